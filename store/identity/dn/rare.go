package dn

import "strings"

// rareKinds has, by the arc above them, the other attribute types that OpenSSL prints by name. It calls
// uniqueIdentifier uid, which here is UID, since names ignore case.
var rareKinds = map[string]string{
	"0.9.2342.19200300.100.1": `2=textEncodedORAddress 4=info 5=favouriteDrink 6=roomNumber 7=photo 8=userClass 9=host 10=manager
		11=documentIdentifier 12=documentTitle 13=documentVersion 14=documentAuthor 15=documentLocation
		20=homeTelephoneNumber 21=secretary 22=otherMailbox 23=lastModifiedTime 24=lastModifiedBy 26=aRecord
		27=pilotAttributeType27 28=mXRecord 29=nSRecord 30=sOARecord 31=cNAMERecord 37=associatedDomain
		38=associatedName 39=homePostalAddress 40=personalTitle 41=mobileTelephoneNumber 42=pagerTelephoneNumber
		43=friendlyCountryName 44=uniqueIdentifier 45=organizationalStatus 46=janetMailbox 47=mailPreferenceOption
		48=buildingName 49=dSAQuality 50=singleLevelQuality 51=subtreeMinimumQuality 52=subtreeMaximumQuality
		53=personalSignature 54=dITRedirect 55=audio 56=documentPublisher`,
	"1.2.643.100":     `1=OGRN 3=SNILS 4=INNLE 5=OGRNIP`,
	"1.2.643.3.131.1": `1=INN`,
	"1.2.840.113549.1.9": `3=contentType 4=messageDigest 5=signingTime 6=countersignature 7=challengePassword
		9=extendedCertificateAttributes 20=friendlyName 21=localKeyID`,
	"1.3.6.1.5.5.7.9": `1=id-pda-dateOfBirth 2=id-pda-placeOfBirth 3=id-pda-gender 4=id-pda-countryOfCitizenship
		5=id-pda-countryOfResidence`,
	"2.5.4": `14=searchGuide 21=telexNumber 22=teletexTerminalIdentifier 23=facsimileTelephoneNumber 24=x121Address
		25=internationaliSDNNumber 26=registeredAddress 27=destinationIndicator 28=preferredDeliveryMethod
		29=presentationAddress 30=supportedApplicationContext 31=member 32=owner 33=roleOccupant 34=seeAlso
		35=userPassword 36=userCertificate 37=cACertificate 38=authorityRevocationList 39=certificateRevocationList
		40=crossCertificatePair 47=enhancedSearchGuide 48=protocolInformation 49=distinguishedName 50=uniqueMember
		52=supportedAlgorithms 53=deltaRevocationList 98=c3/countryCode3c 99=n3/countryCode3n 100=dnsName`,
}

// numberedKinds returns rareKinds as rows for indexKinds. A Name spells them by number, which every reader knows.
func numberedKinds() (rows []string) {
	for arc, list := range rareKinds {
		for kind := range strings.FieldsSeq(list) {
			rows = append(rows, arc+"."+strings.NewReplacer("=", " ", "/", " ").Replace(kind))
		}
	}
	return rows
}
