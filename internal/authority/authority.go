// Package authority reads files of certificate authorities.
package authority

import (
	"crypto/x509"
	"fmt"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Read reads certificates in PEM, as any editor saves it, or in DER,
// as Windows exports them.
func Read(path string) (*x509.CertPool, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate(content); err == nil {
		pool.AddCert(certificate)
		return pool, nil
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	if err != nil || !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM or DER", path)
	}
	return pool, nil
}
