package kms

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/kmsxml"
)

const routeTag = "Keys"

// AddRoutes adds the KMS's part of the administration API.
func (s *Service) AddRoutes(a *admin.API) {
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/kms", ID: "get-kms", Tag: routeTag,
		Summary: "Show the key periods and our certificates"}, s.getState)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/kms/certificate", ID: "get-kms-certificate", Tag: routeTag,
		Summary: "Show our certificate", Description: "A partner that runs csc posts this to its /kms/partners."}, s.getCertificate)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/kms/certificate.xml", ID: "get-kms-certificate-xml", Tag: routeTag, Produces: "application/xml",
		Summary: "Download our certificate as a KmsCertificate"}, s.getCertificateXML)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/kms/master-change", ID: "change-master-secrets", Tag: routeTag,
		Summary: "Change the master secrets at a period boundary",
		Description: "New secrets take over with the first key period for which no keys have been issued. " +
			"Radios follow by themselves; give partners the new certificate before then."}, s.postMasterChange)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/kms/master-change", ID: "cancel-master-change", Tag: routeTag,
		Summary: "Call off a change of the master secrets"}, s.deleteMasterChange)
	s.addPartnerRoutes(a)
	s.addTransportRoutes(a)
}

func (s *Service) getState(ctx context.Context, _ admin.Call, _ *admin.None) (*admin.Body[api.KMS], error) {
	all, err := s.reload(ctx)
	if err != nil {
		return nil, err
	}
	d, now := s.calendar(), s.config.Now()
	out := api.KMS{KMSURI: d.KMSURI, URL: s.config.URL, KeyPeriod: d.KeyPeriod, KeyOffset: d.KeyOffset,
		Identities: s.config.Identities, Partners: len(all.partners)}
	for _, m := range all.masters {
		out.Certificates = append(out.Certificates, certificateBody(&m.certificate))
		if m.certificate.ValidFrom.After(now) && out.MasterChange.IsZero() {
			out.MasterChange = m.certificate.ValidFrom
		}
	}
	first, last := s.periodsOnOffer(now, false)
	for i, p := range []*api.KeyPeriod{&out.Previous, &out.Current, &out.Next} {
		n := d.PeriodAt(now) - 1 + uint64(i)
		*p = api.KeyPeriod{Number: n, From: d.PeriodStart(n), To: d.PeriodStart(n + 1).Add(-time.Second), Open: first <= n && n <= last}
		if err := s.config.DB.QueryRow(ctx, `SELECT count(*) FROM kms_issued WHERE period = $1`, n).Scan(&p.Holders); err != nil {
			return nil, err
		}
	}
	return &admin.Body[api.KMS]{Body: out}, nil
}

func certificateBody(c *kmsxml.Certificate) api.KMSCertificate {
	return api.KMSCertificate{
		KMSURI: c.KMSURI, CertURI: c.CertURI, Issuer: c.Issuer, ValidFrom: c.ValidFrom, ValidTo: c.ValidTo,
		Revoked: c.Revoked, Gateway: c.Gateway, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset, Domains: c.Domains,
		PubEncKey: fmt.Sprintf("%X", c.PubEncKey), PubAuthKey: fmt.Sprintf("%X", c.PubAuthKey), Fingerprint: fingerprint(c),
	}
}

type certificateQuery struct {
	At time.Time `query:"at" doc:"The certificate in force at this time; by default now"`
}

func (s *Service) ownCertificate(ctx context.Context, in *certificateQuery) (*kmsxml.Certificate, error) {
	all, err := s.load(ctx)
	if err != nil {
		return nil, err
	}
	if in.At.IsZero() {
		in.At = s.config.Now()
	}
	return &all.masterAt(in.At).certificate, nil
}

func (s *Service) getCertificate(ctx context.Context, _ admin.Call, in *certificateQuery) (*admin.Body[api.KMSCertificate], error) {
	c, err := s.ownCertificate(ctx, in)
	if err != nil {
		return nil, err
	}
	return &admin.Body[api.KMSCertificate]{Body: certificateBody(c)}, nil
}

type certificateFile struct {
	ContentType string `header:"Content-Type"`
	Body        []byte
}

func (s *Service) getCertificateXML(ctx context.Context, _ admin.Call, in *certificateQuery) (*certificateFile, error) {
	c, err := s.ownCertificate(ctx, in)
	if err != nil {
		return nil, err
	}
	return &certificateFile{kmsxml.MediaType, c.Document()}, nil
}

func (s *Service) postMasterChange(ctx context.Context, call admin.Call, none *admin.None) (*admin.Body[api.KMS], error) {
	if err := s.changeMaster(ctx, call.By); err != nil {
		return nil, err
	}
	return s.getState(ctx, call, none)
}

func (s *Service) deleteMasterChange(ctx context.Context, call admin.Call, _ *admin.None) (*admin.None, error) {
	return &admin.None{}, s.cancelChange(ctx, call.By)
}
