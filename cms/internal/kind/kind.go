// Package kind lists the ten kinds of configuration document (TS 24.484).
package kind

import (
	"strings"

	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/schemas"
	"github.com/mcx-csc/csc/xcap"
)

// Family is what a kind of document configures, whichever the service.
type Family string

// The families, spelt as in AUIDs.
const (
	InitialConfig Family = "ue-init-config"
	UEConfig      Family = "ue-config"
	UserProfile   Family = "user-profile"
	ServiceConfig Family = "service-config"
)

// Kind is one application usage.
type Kind struct {
	Family Family
	// Service is MCPTT for the initial configuration, which serves all three.
	Service org.Service
	AUID    string
	// Schema is nil for the MCData UE configuration, whose schema is not public.
	Schema    *schemas.Schema
	Namespace string
}

func newKind(service org.Service, family Family, schema *schemas.Schema, namespace string) *Kind {
	return &Kind{family, service, "org.3gpp." + string(service) + "." + string(family), schema, namespace}
}

// Initial is the MCS UE initial configuration.
var Initial = newKind(org.MCPTT, InitialConfig, schemas.UEInitConfig, "urn:3gpp:mcptt:mcpttUEinitConfig:1.0")

// All lists the kinds in the order in which a radio fetches them.
var All = []*Kind{
	Initial,
	newKind(org.MCPTT, UEConfig, schemas.MCPTTUEConfig, "urn:3gpp:mcptt:mcpttUEConfig:1.0"),
	newKind(org.MCPTT, UserProfile, schemas.MCPTTUserProfile, "urn:3gpp:mcptt:user-profile:1.0"),
	newKind(org.MCPTT, ServiceConfig, schemas.MCPTTServiceConfig, "urn:3gpp:ns:mcpttServiceConfig:1.0"),
	newKind(org.MCVideo, UEConfig, schemas.MCVideoUEConfig, "urn:3gpp:mcvideo:mcvideoUEConfig:1.0"),
	newKind(org.MCVideo, UserProfile, schemas.MCVideoUserProfile, "urn:3gpp:ns:mcvideo:user-profile:1.0"),
	newKind(org.MCVideo, ServiceConfig, schemas.MCVideoServiceConfig, "urn:3gpp:ns:mcvideoServiceConfig:1.0"),
	newKind(org.MCData, UEConfig, nil, "urn:3gpp:mcdata:mcdataUEConfig:1.0"),
	newKind(org.MCData, UserProfile, schemas.MCDataUserProfile, "urn:3gpp:ns:mcdata:user-profile:1.0"),
	newKind(org.MCData, ServiceConfig, schemas.MCDataServiceConfig, "urn:3gpp:ns:mcdataServiceConfig:1.0"),
}

// Of returns the kind of a family for one service, or nil.
func Of(service org.Service, family Family) *Kind {
	for _, k := range All {
		if k.Service == service && k.Family == family {
			return k
		}
	}
	return nil
}

// Application describes the usage to the XCAP root.
func (k *Kind) Application() xcap.Application {
	const vendor = "application/vnd.3gpp."
	app := xcap.Application{
		AUID: k.AUID, Namespace: k.Namespace,
		MediaType: vendor + string(k.Service) + "-" + string(k.Family) + "+xml",
	}
	if k.Schema != nil {
		app.Namespaces = k.Schema.Namespaces()
	}
	if k.Family == UserProfile { // as some editions print it
		app.OtherMediaTypes = []string{vendor + string(k.Service) + ".user-profile+xml"}
	}
	return app
}

// Label returns the service as the names of elements spell it.
func (k *Kind) Label() string {
	switch {
	case k.Service == org.MCVideo && k.Family != UEConfig:
		return "MCVideo"
	case k.Service == org.MCData:
		return "MCData"
	}
	return strings.ToUpper(string(k.Service))
}

// UEIDElement is the element by which a document names the radios that it is for.
func (k *Kind) UEIDElement() string { return string(k.Service) + "-UE-id" }

// DefaultName is the file name of the default master, or of the service configuration.
func (k *Kind) DefaultName() string {
	switch {
	case k.Family == InitialConfig:
		return "DEFAULT-MCPTT-INITIAL-UE.xml"
	case k.Family == UEConfig:
		return "DEFAULT-" + strings.ToUpper(string(k.Service)) + "-UE.xml"
	case k.Service == org.MCPTT:
		return "service-config.xml"
	}
	return string(k.Service) + "-service-config.xml"
}
