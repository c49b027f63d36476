package server_test

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/pgtest"
	"github.com/mcx-csc/csc/internal/server"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestABadStartNamesItsCause(t *testing.T) {
	t.Parallel()
	running := csctest.Start(t)
	for want, change := range map[string]csctest.Option{
		"clear text":             func(c *server.Config) { c.HTTP = ":0" },
		"is not an address":      func(c *server.Config) { c.HTTP = "8080" },
		"address already in use": func(c *server.Config) { c.HTTP = running.HTTPAddr },
		"--public-url must":      func(c *server.Config) { c.PublicURL = "csc.example.org" },
		"not a domain name":      func(c *server.Config) { c.Domain = "a@b" },
		"belongs to the domain":  func(c *server.Config) { c.Domain = "other.example.org" },
		"go together":            func(c *server.Config) { c.TLSCert = "x" },
		"no such file":           func(c *server.Config) { c.TLSCert, c.TLSKey = "x", "y" },
		"is missing":             func(c *server.Config) { c.Storage.SealKeyFile += ".absent" },
		"--http-proxies":         func(c *server.Config) { c.HTTPProxies = []string{"proxy"} },
	} {
		config := running.Config
		change(&config)
		if node, err := server.Start(t.Context(), config, pgtest.Log(t)); err == nil {
			node.Close()
			t.Errorf("the server started, want %q", want)
		} else if !strings.Contains(err.Error(), want) {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

func TestAPathPrefixMayBeStrippedOrNot(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.PublicURL = "https://example.org/mc/" })
	for _, target := range []string{"/healthz", "/mc/healthz", "https://example.org/mc/healthz", "http://example.org/healthz?x"} {
		conn, err := net.Dial("tcp", s.HTTPAddr)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(conn, "GET "+target+" HTTP/1.0\r\n\r\n")
		if answer, _ := io.ReadAll(conn); !strings.HasSuffix(string(answer), "alive\n") {
			t.Errorf("%s: %s", target, answer)
		}
		conn.Close()
	}
	s.Do(t, "", "GET", "/mc/api/v1/openapi.json", "").Want(http.StatusOK).Has("https://example.org/mc/api/v1")
	s.Do(t, "", "GET", "/mchealthz", "").Lacks("alive")
}

func TestANodeServesOnlyItsServices(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t).Node(t, func(c *server.Config) { c.Services = []server.Service{server.ServeXCAP} })
	s.XCAP(t, "", "GET", "xcap-caps/global/index", "").Want(http.StatusForbidden)
	for _, path := range []string{"/", "/api/v1/openapi.json", "/idms/jwks", "/keymanagement/identity/v1/init"} {
		s.Do(t, "", "GET", path, "").Want(http.StatusNotFound)
	}
}

func TestTooHighARateIsRefused(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.RateLimitAnonymous = 0.001 })
	s.XCAP(t, "", "GET", "xcap-caps/global/index", "").Want(http.StatusForbidden)
	if r := s.XCAP(t, "", "GET", "xcap-caps/global/index", "").Want(http.StatusTooManyRequests); r.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
}

func TestReadinessFailsBeforeAPlannedStop(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t, func(c *server.Config) { c.DrainDelay = 3 * time.Second })
	go s.Close()
	csctest.Eventually(t, "/readyz fails", func() bool { return s.Do(t, "", "GET", "/readyz", "").Status == http.StatusServiceUnavailable })
}

func TestTheCertificateFollowsItsFiles(t *testing.T) {
	t.Parallel()
	first, second, client := csctest.NewCertificate(t, "first"), csctest.NewCertificate(t, "second"), csctest.NewCertificate(t, "client")
	s := csctest.Start(t, func(c *server.Config) {
		c.TLSCert, c.TLSKey, c.TLSClientCA, c.TLSClientRequired = first.CertFile, first.KeyFile, client.CertFile, true
	})
	serves := func(server *csctest.Certificate, own ...tls.Certificate) bool {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: server.Pool, Certificates: own}}
		defer transport.CloseIdleConnections()
		resp, err := (&http.Client{Transport: transport}).Get(s.Config.PublicURL + "/healthz")
		return err == nil && resp.Body.Close() == nil
	}
	if !serves(first, client.Pair) || serves(first) || serves(first, second.Pair) {
		t.Fatal("only the client with the right certificate should get in")
	}
	for _, file := range []string{second.CertFile, second.KeyFile} {
		if !serves(first, client.Pair) {
			t.Fatal("half a new pair replaced the old one")
		}
		if err := os.Rename(file, filepath.Join(filepath.Dir(first.CertFile), filepath.Base(file))); err != nil {
			t.Fatal(err)
		}
		time.Sleep(1100 * time.Millisecond) // until the files are looked at again
	}
	if !serves(second, client.Pair) {
		t.Error("the new certificate is not in use")
	}
}
