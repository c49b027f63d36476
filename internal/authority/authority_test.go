package authority_test

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcx-csc/csc/internal/authority"
)

func TestAuthoritiesAsPeopleSaveThem(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	want := x509.NewCertPool()
	want.AddCert(server.Certificate())
	clean := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	for name, content := range map[string]string{
		"PEM": clean, "BOM and CRLF": "\ufeff" + windows, "UTF-16": wide, "DER": string(server.Certificate().Raw),
		"a title and no last line break": "Our CA\n" + strings.TrimSpace(clean), "none": "text",
	} {
		path := filepath.Join(t.TempDir(), "ca")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := authority.Read(path); want.Equal(got) == (name == "none") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
