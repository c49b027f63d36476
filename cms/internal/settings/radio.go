package settings

import (
	"cmp"
	"slices"

	"github.com/mcx-csc/csc/cms/internal/device"
	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// ReadMaster fills the section of m that a master of this kind holds, and its
// radios if they are still nil.
func ReadMaster(k *kind.Kind, doc *xmltree.Document, m *api.DeviceMasterChange) {
	reading(doc).master(k, m)
}

// WriteMaster returns doc with the radios of m and the section for its kind.
func WriteMaster(k *kind.Kind, doc *xmltree.Document, m api.DeviceMasterChange) (*xmltree.Document, error) {
	b := writing(doc)
	b.master(k, &m)
	return b.result()
}

// HasSection reports whether m has settings for a master of this kind.
func HasSection(k *kind.Kind, m api.DeviceMasterChange) bool {
	if k == kind.Initial {
		return m.Initial != nil
	}
	return k.Service == org.MCPTT && m.MCPTT != nil || k.Service == org.MCVideo && m.MCVideo != nil
}

func (b *binding) master(k *kind.Kind, m *api.DeviceMasterChange) {
	b.radios(&m.Radios, k)
	switch {
	case b.writing && !HasSection(k, *m):
	case k == kind.Initial:
		b.initial(section(&m.Initial))
	case k.Service == org.MCPTT:
		b.radio(section(&m.MCPTT), "private-call/Max-Simul-Call-N10", "MCPTT-Group-Call/Max-Simul-Call-N4", "MCPTT-Group-Call/Max-Simul-Trans-N5")
	case k.Service == org.MCVideo:
		b.radio(section(&m.MCVideo), "MCVIDEO-Private-Call/Max-Simul-Call-Nc10", "MCVIDEO-Group-Call/Max-Simul-Call-Nc4", "MCVIDEO-Group-Call/Max-Simul-Trans-Nc5")
	}
}

func section[T any](field **T) *T {
	if *field == nil {
		*field = new(T)
	}
	return *field
}

func (b *binding) radio(s *api.RadioSettings, privateCalls, groupCalls, transmissions string) {
	b.number(&s.MaxPrivateCalls, "common/"+privateCalls)
	b.number(&s.MaxGroupCalls, "common/"+groupCalls)
	b.number(&s.MaxTransmissions, "common/"+transmissions)
	b.flag(&s.PreferIPv6, "on-network/IPv6Preferred")
	b.flag(&s.Relay, "on-network/Relay-Service")
}

func (b *binding) initial(s *api.InitialSettings) {
	const on = "on-network/"
	if b.writing && s.PLMN != nil {
		b.checkText(*s.PLMN)
		b.SetAttr(b.Ensure(on+"HPLMN"), "PLMN", *s.PLMN)
	} else if e := b.Find(on + "HPLMN"); !b.writing && e != nil {
		s.PLMN = new(draft.Attr(e, "PLMN"))
	}
	b.text(&s.APN, on+"HPLMN/service/MCPTT-to-con-ref")
	b.text(&s.CoreAPN, on+"HPLMN/service/MC-common-core-to-con-ref")
	b.text(&s.IdentityAPN, on+"HPLMN/service/MC-ID-to-con-ref")
	b.text(&s.AuthorizationEndpoint, on+"App-Server-Info/idms-auth-endpoint")
	b.text(&s.TokenEndpoint, on+"App-Server-Info/idms-token-endpoint")
	b.text(&s.HTTPProxy, on+"App-Server-Info/http-proxy")
	b.text(&s.GMS, on+"App-Server-Info/gms")
	b.text(&s.CMS, on+"App-Server-Info/cms")
	b.text(&s.KMS, on+"App-Server-Info/kms")
	b.text(&s.GMSSubscriptionURI, on+"GMS-URI")
	b.text(&s.GMSRoot, on+"GMS-XCAP-root-URI")
	b.text(&s.CMSRoot, on+"CMS-XCAP-root-URI")
	b.server(&s.MCPTTServer, on+"anyExt/MCPTT-Service-Details")
	b.server(&s.MCVideoServer, on+"anyExt/MCVideo-Service-Details")
	b.server(&s.MCDataServer, on+"anyExt/MCData-Service-Details")
	b.flag(&s.IntegrityProtection, on+"integrity-protection-enabled")
	b.flag(&s.ConfidentialityProtection, on+"confidentiality-protection-enabled")
	b.number(&s.T100, on+"Timers/T100")
	b.number(&s.T101, on+"Timers/T101")
	b.number(&s.T103, on+"Timers/T103")
	b.number(&s.T104, on+"Timers/T104")
	b.number(&s.T132, on+"Timers/T132")
}

func (b *binding) server(field **string, path string) {
	if b.writing && *field != nil && b.Find(path) == nil {
		b.set(path+"/IPv6-Required", "false")
	}
	b.text(field, path+"/Server-URI")
}

func (b *binding) radios(field **[]api.Radios, k *kind.Kind) {
	present := []api.Radios{}
	for _, s := range device.Selectors(k, b.Root()) {
		present = append(present, api.Radios{InstanceID: s.Instance, TAC: s.TAC, FirstSerial: s.Low, LastSerial: s.High})
	}
	if !b.writing && *field == nil {
		*field = &present
	}
	if !b.writing || *field == nil || slices.Equal(present, **field) {
		return
	}
	var nodes []draft.Node
	for i, r := range **field {
		b.checkText(r.InstanceID)
		model := draft.Element("IMEI-range", draft.Leaf("TAC", r.TAC))
		switch last := cmp.Or(r.LastSerial, r.FirstSerial); {
		case (r.InstanceID == "") == (r.TAC == ""), r.TAC == "" && last != "", r.FirstSerial == "" && last != "":
			b.refuse("radios[%d] must have an instance_id, a tac, or a tac and a first_serial", i)
		case r.InstanceID != "":
			nodes = append(nodes, draft.Leaf("Instance-ID-URN", device.ID(r.InstanceID)))
		case last == "":
			nodes = append(nodes, model)
		case last == r.FirstSerial:
			nodes = append(nodes, model.Holding(draft.Leaf("SNR", last)))
		default:
			nodes = append(nodes, model.Holding(draft.Element("SNR-range", draft.Leaf("Low-SNR", r.FirstSerial), draft.Leaf("High-SNR", last))))
		}
	}
	b.Remove(draft.All(b.Root(), k.UEIDElement())...)
	if len(nodes) > 0 {
		b.Add(b.Root(), draft.Element(k.UEIDElement(), nodes...))
	}
	b.Flush()
}
