package console

import (
	"bytes"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
)

// screen is what a page's template is given.
type screen[T any] struct {
	*visit
	P T
}

// frame is what goes around every page.
type frame struct {
	Title  string
	Body   template.HTML
	Notice *notice
}

// render answers with a template inside the frame.
func render[T any](v *visit, name, title string, data T) error {
	var body, whole bytes.Buffer
	if err := v.templates.ExecuteTemplate(&body, name, screen[T]{v, data}); err != nil {
		return err
	}
	around := frame{Title: title, Body: template.HTML(body.String()), Notice: v.takeNotice()}
	if err := v.templates.ExecuteTemplate(&whole, "frame", screen[frame]{v, around}); err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if v.refused != nil {
		v.w.WriteHeader(v.refused.Status)
	}
	v.w.Write(whole.Bytes())
	return nil
}

func problem(status int, format string, args ...any) *api.Problem {
	return &api.Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) *api.Problem {
	return problem(http.StatusUnprocessableEntity, format, args...)
}

// fail answers with a page that has only the error, or sends a stranger to log in.
func (v *visit) fail(err error) {
	p, ok := errors.AsType[*api.Problem](err)
	switch {
	case ok:
	case db.Unavailable(err) || v.ctx.Err() != nil:
		v.w.Header().Set("Retry-After", "1")
		p = problem(http.StatusServiceUnavailable, "%v", db.ErrUnavailable)
	default:
		v.config.Log.ErrorContext(v.ctx, "a console request failed", "path", v.r.URL.Path, "error", err)
		p = problem(http.StatusInternalServerError, "the server failed; its log says why")
	}
	if p.Status == http.StatusUnauthorized {
		if v.r.Method != http.MethodPost && !v.background() {
			v.redirect(v.LoginURL())
			return
		}
		v.Me, p = nil, problem(p.Status, "your log-in has ended, so nothing was changed")
	}
	v.refused, v.explained = p, true
	if err := render(v, "failure", p.Title, p); err != nil {
		http.Error(v.w, p.Detail, p.Status)
	}
}

func (v *visit) redirect(to string) {
	v.w.Header().Set("Location", to)
	v.w.WriteHeader(http.StatusSeeOther)
}

// notice tells, on the next page, what an action did.
type notice struct {
	Text string
	// Watch names what subscribers are now being told of.
	Watch watch
}

const (
	noticeCookie   = "notice"
	noticeLifetime = time.Minute
	// maxNotice keeps the cookie within the 4 KiB that browsers store.
	maxNotice = 2500
)

// done ends an action that succeeded.
func (v *visit) done(to string, w watch, format string, args ...any) error {
	n := notice{Text: fmt.Sprintf(format, args...), Watch: w}
	if len(jsonOf(n)) > maxNotice {
		n = notice{Text: "Done."}
	}
	setCookie(v, noticeCookie, "/", noticeLifetime, n)
	v.redirect(to)
	return nil
}

func (v *visit) takeNotice() *notice {
	n, ok := readCookie[notice](v, noticeCookie)
	if !ok || v.background() || v.Me == nil {
		return nil
	}
	v.dropCookie(noticeCookie, "/")
	return &n
}

// question is asked before an action that destroys something.
type question struct {
	Title, Text, Button string
	Items               []string
	Changes             comparison
	// Form is sent again with the answer.
	Form url.Values
}

func (v *visit) confirmed() bool { return v.form.Has("confirmed") }

func (v *visit) ask(q question) error {
	q.Form = v.form
	return render(v, "question", q.Title, q)
}
