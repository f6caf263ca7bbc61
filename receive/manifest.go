package receive

import (
	"hash/crc32"
	"strings"

	"feedgate/internal/meta"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

// ownKeys are the entries that only a receiver sets, apart from those that say who sent an item.
var ownKeys = strings.Fields(`GUID RemoteAddress RemoteHost ReceiptId ReceiptIdPath ReceivedPath ReceivedTime ReceivedTimeHistory ` + pathKey)

// cleanManifest returns a manifest that Stroom may fill the item's meta from, or nil if the sender's own will do. It is
// filtered as a meta file is, says nothing of who sent the item, and cannot disagree with its meta.
func (x *exchange) cleanManifest(sent payload.Manifest) ([]byte, error) {
	var clean meta.Map
	if err := x.settings.keys.admitAll(&clean, sent.Entries); err != nil {
		return nil, err
	}
	for _, key := range x.settings.stamper.provenKeys {
		clean.Delete(key)
	}
	agrees := clean.Len() == sent.Entries.Len()
	for _, key := range []string{feedKey, typeKey, sizeKey} {
		if value, has := clean.Lookup(key); has && value != x.item.Get(key) {
			setOrDelete(&clean, key, x.item.Get(key))
			agrees = false
		}
	}
	if agrees && sent.Plain {
		return nil, nil
	}
	return append([]byte{}, clean.Encode()...), nil // not nil, even with no entries
}

// manifestOf returns the manifest to store with an item. One that had to be changed is added to the upload.
func (x *exchange) manifestOf(item payload.Item) (*spool.Part, error) {
	if item.Manifest == nil {
		return nil, nil
	}
	clean, err := x.cleanManifest(item.ManifestText)
	if clean == nil {
		return item.Manifest, err
	}
	size := int64(len(clean))
	part := &spool.Part{Offset: x.sink.upload.Size(), Length: size, Size: size, CRC32: crc32.ChecksumIEEE(clean)}
	_, err = x.sink.Write(clean)
	return part, err
}
