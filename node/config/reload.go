package config

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"feedgate/internal/yamlconf"
)

// deliverySettings are those for which a reload begins delivery anew. A section stands for all that is in it.
func deliverySettings() []string {
	return []string{"aggregator", "outputDir", "forwardHttpDestinations", "forwardFileDestinations", "forwardTopicDestinations"}
}

// Reloadable lists the settings and sections that a running node can change.
func Reloadable() []string {
	names := append(deliverySettings(), "log.level")
	for name := range strings.FieldsSeq(`authenticationRequired x509CertificateDnHeader x509CertificateHeader x509CertificateDnFormat
		allowedCertificateProviders trustedProxies proxyProtocol trustedForwarders uploadUserPrefix metaTypes feedNameGenerationEnabled
		feedNameTemplate feedNameGenerationMandatoryHeaders maxRequestSize maxEventSize maxMetaSize maxMetaEntries maxZipEntries
		maxZipDirectorySize maxZstdWindow bodyIdleTimeout unprovenBodyTimeout receiptCheckMode fallbackReceiveAction`) {
		names = append(names, "receive."+name)
	}
	return names
}

func among(names []string, path string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return path == name || strings.HasPrefix(path, name+".") })
}

// Change is the step from a running node's settings toward others.
type Change struct {
	Config      Config   // what to put in force
	Changed     []string // the settings in which that differs
	NeedRestart []string // the settings that stay as they are
}

// Delivery reports whether the destinations or the aggregation change.
func (c Change) Delivery() bool {
	return slices.ContainsFunc(c.Changed, func(path string) bool { return among(deliverySettings(), path) })
}

// Toward returns c with the reloadable settings of next. It fails if next could not start a node, or if the mixture is not valid.
func (c Config) Toward(next Config) (Change, error) {
	if err := next.Validate(); err != nil {
		return Change{}, err
	}
	if c.namesADestination() && !next.namesADestination() { // as a file that was cut off would
		return Change{}, errors.New("it names no destination, so data would go to the data directory; if that is meant, restart the node")
	}
	change := Change{Config: c}
	change.take("", reflect.ValueOf(&change.Config).Elem(), reflect.ValueOf(next))
	if err := change.Config.Validate(); err != nil {
		return Change{}, fmt.Errorf("it needs a restart, since %s cannot change without one: %w", strings.Join(change.NeedRestart, ", "), err)
	}
	return change, nil
}

func (c *Change) take(prefix string, section, next reflect.Value) {
	for _, field := range yamlconf.Fields(section.Type()) {
		path, value, wanted := prefix+field.Key, section.FieldByIndex(field.Index), next.FieldByIndex(field.Index)
		switch {
		case value.Kind() == reflect.Struct && !yamlconf.IsScalar(value.Type()):
			c.take(path+".", value, wanted)
		case reflect.DeepEqual(value.Interface(), wanted.Interface()), value.Kind() == reflect.Slice && value.Len()+wanted.Len() == 0:
		case among(Reloadable(), path):
			value.Set(wanted)
			c.Changed = append(c.Changed, path)
		default:
			c.NeedRestart = append(c.NeedRestart, path)
		}
	}
}
