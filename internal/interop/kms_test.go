//go:build interop

package interop

import (
	"crypto/tls"
	"net/http"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/kmsclient"
	"github.com/mcx-csc/csc/internal/kmsxml"
	"github.com/mcx-csc/csc/internal/server"
)

// kmsThroughProxy downloads keys over TLS from nginx, which forwards to the KMS.
func kmsThroughProxy(t *testing.T, name string) (*csctest.Server, *kmsclient.Client) {
	t.Parallel()
	proxy, cert := newNginx(t), csctest.NewCertificate(t, "proxy.example.org")
	proxy.URL = "https://" + proxy.Addr
	proxy.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: cert.Pool}}
	s := csctest.Start(t, func(c *server.Config) { c.PublicURL = proxy.URL })
	proxy.start(t, "ssl", "ssl_certificate "+cert.CertFile+"; ssl_certificate_key "+cert.KeyFile+"; location /keymanagement/ { proxy_pass "+s.URL+"; }")

	c := s.KMSClient(t, name)
	c.URL, c.HTTP = proxy.URL, proxy.Client
	csctest.DownloadKeys(t, c)
	proxy.Do(t, keysMust(c.Token(t.Context())), "POST", kmsxml.Path+"/init", "").Want(http.StatusOK).Has("<ClientReqUrl>" + proxy.URL + kmsxml.Path + "/init<")
	proxy.Do(t, "", "POST", kmsxml.Path+"/keyprov", "").Want(http.StatusUnauthorized)
	return s, c
}

func TestETSI_103564_7_10_1(t *testing.T) { kmsThroughProxy(t, "alice") }
func TestETSI_103564_7_10_2(t *testing.T) { kmsThroughProxy(t, csctest.MCXServer) }

func TestETSI_103564_7_10_3(t *testing.T) {
	s, gms := kmsThroughProxy(t, "gms")
	// The slashes of this identity must survive the proxy.
	keysMust(gms.KeySet(t.Context(), s.Config.PublicURL+"/xcap-root/org.openmobilealliance.groups", time.Now()))
}
