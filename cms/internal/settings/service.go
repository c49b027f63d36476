package settings

import (
	"strings"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const onNetwork = "service-configuration-params/on-network/"

// ReadService returns the settings in a service configuration.
func ReadService(k *kind.Kind, doc *xmltree.Document) (s api.ServiceSettings) {
	reading(doc).service(k, &s)
	for _, protection := range []**bool{&s.IntegrityProtection, &s.ConfidentialityProtection, &s.ServerProtection} {
		if *protection == nil {
			*protection = new(true) // the standard's default
		}
	}
	return s
}

// WriteService returns doc with these settings. It refuses those of another service.
func WriteService(k *kind.Kind, doc *xmltree.Document, s api.ServiceSettings) (*xmltree.Document, error) {
	b := writing(doc)
	b.service(k, &s)
	return b.result()
}

func (b *binding) service(k *kind.Kind, s *api.ServiceSettings) {
	b.protection(&s.ConfidentialityProtection, "signalling-protection/confidentiality-protection")
	b.protection(&s.IntegrityProtection, "signalling-protection/integrity-protection")
	b.protection(&s.ServerProtection, "protection-between-"+string(k.Service)+"-servers/allow-signalling-protection")
	b.number(&s.MaxLogins, onNetwork+"anyExt/max-simultaneous-authorizations")
	priorities := onNetwork
	if k.Service == org.MCData {
		priorities += "anyExt/"
	}
	b.resourcePriority(&s.EmergencyPriority, priorities+"emergency-resource-priority")
	b.resourcePriority(&s.ImminentPerilPriority, priorities+"imminent-peril-resource-priority")
	b.resourcePriority(&s.NormalPriority, priorities+"normal-resource-priority")

	if k.Service == org.MCPTT {
		b.seconds(&s.TalkLimit, onNetwork+"transmit-time/time-limit")
		b.seconds(&s.TalkWarning, onNetwork+"transmit-time/time-warning")
		b.seconds(&s.PrivateHangTime, onNetwork+"private-call/hang-time")
		b.seconds(&s.EmergencyTimeLimit, onNetwork+"emergency-call/group-time-limit")
		b.number(&s.QueueDepth, onNetwork+"floor-control-queue/depth")
	} else if s.TalkLimit != nil || s.TalkWarning != nil || s.PrivateHangTime != nil || s.EmergencyTimeLimit != nil || s.QueueDepth != nil {
		b.refuse("talk_limit, talk_warning, private_hang_time, emergency_time_limit and queue_depth are settings of mcptt alone")
	}
	if k.Service == org.MCData {
		b.number(&s.MaxMessageBytes, onNetwork+"tx-and-rx-control/max-data-size-sds-bytes")
		b.number(&s.MaxFileBytes, onNetwork+"tx-and-rx-control/max-data-size-fd-bytes")
		b.number(&s.FileAvailability, onNetwork+"file-availability/default-file-availability")
		if s.MinAliasLength != nil {
			b.refuse("mcdata has no min_alias_length")
		}
		return
	}
	b.number(&s.MinAliasLength, "service-configuration-params/common/min-length-alias")
	if s.MaxMessageBytes != nil || s.MaxFileBytes != nil || s.FileAvailability != nil {
		b.refuse("max_message_bytes, max_file_bytes and file_availability are settings of mcdata alone")
	}
}

// protection binds a flag whose element is true when it is empty.
func (b *binding) protection(field **bool, path string) {
	if b.writing || draft.Text(b.Find(onNetwork+path)) != "" {
		b.flag(field, onNetwork+path)
	}
}

func (b *binding) resourcePriority(field **string, path string) {
	namespacePath, priorityPath := path+"/resource-priority-namespace", path+"/resource-priority-priority"
	if b.writing && *field != nil {
		namespace, priority, _ := strings.Cut(**field, ".")
		b.set(namespacePath, namespace)
		b.set(priorityPath, priority)
	} else if !b.writing && b.Find(path) != nil {
		*field = new(draft.Text(b.Find(namespacePath)) + "." + draft.Text(b.Find(priorityPath)))
	}
}
