package idms

import (
	"bytes"
	"cmp"
	"context"
	_ "embed"
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
)

var (
	//go:embed pages.html
	pagesHTML string
	//go:embed pages.css
	pagesCSS string

	pages = template.Must(template.New("").Parse(pagesHTML))
	// There is no form-action, because browsers apply it to the redirect that follows.
	pagePolicy = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src data:; style-src 'sha256-" +
		base64.StdEncoding.EncodeToString(digest(pagesCSS)) + "'"
)

// page is what the templates show.
type page struct {
	Style            template.CSS
	Title, Lead      string
	Domain           string
	Problem          string
	Action, Username string
	Providers        []link
	PasswordPage     string
}

type link struct{ Text, URL string }

func writePage(w http.ResponseWriter, name string, p page, problem *oauthError) error {
	status := http.StatusOK
	if problem != nil {
		problem.setHeaders(w.Header())
		status, p.Problem = problem.status, strings.ToUpper(problem.Description[:1])+problem.Description[1:]+"."
	}
	p.Style = template.CSS(pagesCSS)
	var body bytes.Buffer
	if err := pages.ExecuteTemplate(&body, name, p); err != nil {
		return err
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", pagePolicy)
	h.Set("X-Frame-Options", "DENY")
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	w.Write(body.Bytes())
	return nil
}

func writeErrorPage(w http.ResponseWriter, e *oauthError) {
	if writePage(w, "message", page{Title: "Cannot log in"}, e) != nil {
		http.Error(w, e.Description, e.status)
	}
}

// writeLoginPage shows the one form of TS 24.482 §6.3.1. Clients without a
// browser parse it, and need exactly one text input and one password input.
func (s *Service) writeLoginPage(ctx context.Context, w http.ResponseWriter, req *loginRequest, username string, problem *oauthError) error {
	all, err := s.issuers.Get(ctx, "")
	if err != nil {
		return err
	}
	p := page{Title: "Log in", Lead: cmp.Or(req.client.name, req.client.id), Domain: s.config.Domain,
		Action: s.path + "/userauth?request=" + req.handle, Username: username, PasswordPage: s.path + "/password"}
	for _, i := range all {
		if i.Kind == api.IssuerUpstream {
			p.Providers = append(p.Providers, link{cmp.Or(i.DisplayName, i.Name), s.path + "/upstream/" + i.Name + "?request=" + req.handle})
		}
	}
	return writePage(w, "login", p, problem)
}

// servePasswordPage lets users change their password. It takes the present one
// and no cookie, so another site can forge nothing that it could not do itself.
func (s *Service) servePasswordPage(w http.ResponseWriter, r *http.Request) error {
	p := page{Title: "Change your password", Lead: "Every device will have to log in again.", Domain: s.config.Domain, Action: s.path + "/password"}
	if r.Method != http.MethodPost {
		return writePage(w, "password", p, nil)
	}
	form, err := readForm(r)
	if err != nil {
		return err
	}
	p.Username = clip(form.Get("user"), maxName)
	if form.Get("new_password") != form.Get("again") {
		return writePage(w, "password", p, invalidRequest("the two new passwords differ"))
	}
	err = s.changePassword(r.Context(), db.RouteIdMS, form.Get("user"), form.Get("password"), form.Get("new_password"), s.source(r), "")
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		err = invalidRequest(refused.Detail)
	}
	if err != nil {
		return writePage(w, "password", p, s.explain(r.Context(), err))
	}
	p.Title, p.Lead = "Password changed", "Go back to the application and log in with the new one."
	return writePage(w, "message", p, nil)
}
