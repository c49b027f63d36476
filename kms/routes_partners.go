package kms

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/keyring"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/internal/upload"
)

const (
	// maxPartners bounds the certificate cache, which every radio may fetch whole.
	maxPartners = 1000
	// maxName bounds each text in a certificate.
	maxName = 1000
)

func (s *Service) addPartnerRoutes(a *admin.API) {
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/kms/partners", ID: "list-partner-certificates", Tag: routeTag,
		Summary: "List the certificates of other key servers"}, s.listPartners)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/kms/partners", ID: "add-partner-certificate", Tag: routeTag,
		Summary: "Trust another key server's certificate", Status: http.StatusCreated}, s.postPartner)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/kms/partner-import", ID: "import-partner-certificates", Tag: routeTag,
		Summary: "Trust the certificates in an XML file", Status: http.StatusCreated, MaxBody: 4 << 20,
		Description: "The file is a KmsCertificate, or a KMS's response that holds some. Signatures in it are not checked: compare the fingerprints."}, s.importPartners)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: "/kms/partners/{kms_uri}", ID: "remove-partner-certificates", Tag: routeTag,
		Summary: "Stop trusting another key server"}, s.deletePartner)
}

type certificatePage = admin.Body[api.Page[api.KMSCertificate]]

func (s *Service) listPartners(ctx context.Context, _ admin.Call, in *admin.Paging) (*certificatePage, error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	all, err := s.load(ctx)
	if err != nil {
		return nil, err
	}
	// A line feed sorts before all that a URI may hold.
	key := func(c api.KMSCertificate) string { return c.KMSURI + "\n" + c.CertURI }
	var found []api.KMSCertificate
	for i := range all.partners {
		c := certificateBody(&all.partners[i])
		if text := key(c) + "\n" + strings.Join(c.Domains, "\n"); key(c) > after && strings.Contains(strings.ToLower(text), strings.ToLower(in.Search)) {
			found = append(found, c)
		}
	}
	return admin.Page(*in, found, key), nil
}

func (s *Service) postPartner(ctx context.Context, call admin.Call, in *admin.Body[api.KMSCertificate]) (*admin.Body[api.KMSCertificate], error) {
	b := &in.Body
	c := kmsxml.Certificate{KMSURI: b.KMSURI, CertURI: b.CertURI, Issuer: b.Issuer, Revoked: b.Revoked, Gateway: b.Gateway,
		ValidFrom: b.ValidFrom.Truncate(time.Second), ValidTo: b.ValidTo.Truncate(time.Second),
		KeyPeriod: b.KeyPeriod, KeyOffset: b.KeyOffset, Domains: b.Domains}
	var err error
	if c.PubEncKey, err = keyring.ParseHex("pub_enc_key", b.PubEncKey); err != nil {
		return nil, err
	}
	if c.PubAuthKey, err = keyring.ParseHex("pub_auth_key", b.PubAuthKey); err != nil {
		return nil, err
	}
	if b.Fingerprint != "" && !strings.EqualFold(b.Fingerprint, fingerprint(&c)) {
		return nil, refusal.Invalid.Errorf("the keys do not have that fingerprint").In("fingerprint")
	}
	if err := s.trust(ctx, call.By, c); err != nil {
		return nil, err
	}
	return &admin.Body[api.KMSCertificate]{Body: certificateBody(&c)}, nil
}

func (s *Service) importPartners(ctx context.Context, call admin.Call, in *upload.XML) (*certificatePage, error) {
	doc, _, err := in.Document() // a guessed encoding can touch only names, which the answer shows
	if err != nil {
		return nil, err
	}
	certificates, err := kmsxml.ParseCertificates(doc.Bytes())
	if err != nil {
		return nil, refusal.Invalid.Errorf("the file is no KMS certificate: %v", err)
	}
	if err := s.trust(ctx, call.By, certificates...); err != nil {
		return nil, err
	}
	out := &certificatePage{}
	for i := range certificates {
		out.Body.Items = append(out.Body.Items, certificateBody(&certificates[i]))
	}
	return out, nil
}

var errTooManyPartners = refusal.Conflict.Errorf("at most %d certificates of other key servers can be held", maxPartners)

// trust stores all the certificates, or none.
func (s *Service) trust(ctx context.Context, by db.Actor, certificates ...kmsxml.Certificate) error {
	if len(certificates) > maxPartners {
		return errTooManyPartners
	}
	for i := range certificates {
		if err := s.checkPartner(&certificates[i]); err != nil {
			return err
		}
	}
	return s.changeCertificates(ctx, by, func(tx *db.Tx, _ uint64) error {
		for _, c := range certificates {
			c.External = true
			tx.Queue(`INSERT INTO kms_partners VALUES ($1, $2, $3) ON CONFLICT (kms_uri, cert_uri) DO UPDATE SET certificate = $3`, c.KMSURI, c.CertURI, c)
			tx.Audit(db.Event{Kind: db.KindKey, Subject: c.KMSURI, Action: "trust",
				Detail: fmt.Sprintf("certificate %q with the fingerprint %s; revoked: %t", c.CertURI, fingerprint(&c), c.Revoked)})
		}
		var count int
		if err := tx.QueryRow(ctx, `SELECT count(*) FROM kms_partners`).Scan(&count); err != nil || count <= maxPartners {
			return err
		}
		return errTooManyPartners
	})
}

func (s *Service) checkPartner(c *kmsxml.Certificate) error {
	for _, uri := range append([]string{c.KMSURI}, c.Domains...) {
		if err := keyring.CheckURI(uri); err != nil {
			return err
		}
	}
	if c.CertURI != "" {
		if err := keyring.CheckURI(c.CertURI); err != nil {
			return err
		}
	}
	switch {
	case c.KMSURI == s.config.URI:
		return refusal.Conflict.Errorf("%q is this KMS's own URI, so it cannot be a partner's", c.KMSURI)
	case len(c.Issuer) > maxName || !db.IsText(c.Issuer):
		return refusal.Invalid.Errorf("the issuer of %q is not text of at most %d bytes", c.KMSURI, maxName)
	case !c.ValidTo.IsZero() && c.ValidTo.Before(c.ValidFrom):
		return refusal.Invalid.Errorf("the certificate of %q ends before it begins", c.KMSURI)
	}
	if _, err := c.Domain(); err != nil {
		return refusal.Invalid.Errorf("the certificate of %q is unusable: %v", c.KMSURI, err)
	}
	return nil
}

type partnerPath struct {
	KMSURI  string `path:"kms_uri"`
	CertURI string `query:"cert_uri" doc:"Only the certificate of this name"`
}

func (s *Service) deletePartner(ctx context.Context, call admin.Call, in *partnerPath) (*admin.None, error) {
	return &admin.None{}, s.changeCertificates(ctx, call.By, func(tx *db.Tx, _ uint64) error {
		tag, err := tx.Exec(ctx, `DELETE FROM kms_partners WHERE kms_uri = $1 AND $2 IN ('', cert_uri)`, in.KMSURI, in.CertURI)
		if err == nil && tag.RowsAffected() == 0 {
			return refusal.NotFound.Errorf("no such certificate of the KMS %q is held", in.KMSURI)
		}
		tx.Audit(db.Event{Kind: db.KindKey, Subject: in.KMSURI, Action: "delete", Detail: fmt.Sprintf("certificates removed: %d", tag.RowsAffected())})
		return err
	})
}
