package e2e

import (
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/internal/csctest"
)

func TestHealthAndMetrics(t *testing.T) {
	t.Parallel()
	s := csctest.Start(t)
	s.Do(t, "", "GET", "/healthz", "").Want(http.StatusOK)
	s.Do(t, "", "GET", "/readyz", "").Want(http.StatusOK)
	s.REST(t, "", "GET", "/openapi.json", "").Want(http.StatusOK).Has(`"openapi":"3.1.0"`)
	refused := s.XCAP(t, "", "GET", "xcap-caps/global/index", "").Want(http.StatusForbidden)
	if refused.Header.Get("WWW-Authenticate") == "" || refused.Header.Get("X-Request-Id") == "" {
		t.Errorf("the headers are %v", refused.Header)
	}
	s.Do(t, "", "GET", "/metrics", "").Want(http.StatusOK).Has(`csc_http_requests_total{service="xcap",status="403"} 1`)
}
