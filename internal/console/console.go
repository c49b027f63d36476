// Package console is the web console: pages rendered by the server, with a
// little script for what is live.
//
// It is a client of the administration API, which it calls in process with the
// token of whoever is logged in, so it has no power of its own. Each page is a
// row of [pages]: a function that shows it, and the actions that its forms post
// back to the same address. An action that is refused shows its page again,
// with the reason and with what was typed.
package console

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/seal"
)

// Config is what a console needs.
type Config struct {
	// PublicURL has no final slash.
	PublicURL string
	Domain    string
	// API and IdMS serve their paths without the public URL's own.
	API, IdMS http.Handler
	// DB and Seal keep the sessions. All else goes through the API.
	DB   *db.DB
	Seal *seal.Key
	Log  *slog.Logger
	Now  func() time.Time
}

// Console is the handler of all that no other service answers.
type Console struct {
	config    Config
	prefix    string // the public URL's path
	secure    bool
	site      string // tells our cookies from those of another installation on this host
	origins   *http.CrossOriginProtection
	ownID     *regexp.Regexp
	templates *template.Template
	assets    map[string]asset
	// renewing lets one session at a time hold a transaction while it calls the IdMS.
	renewing chan struct{}
}

type (
	handler func(*visit) error
	actions map[string]handler

	page struct {
		// section is the entry of the menu that the page belongs to.
		section string
		show    handler
		// actions go by the form's field "do".
		actions actions
		// maxForm is the most that may be posted, if not [maxForm].
		maxForm int64
	}
)

var pages = map[string]page{
	"/":        {section: "dashboard", show: showDashboard, actions: actions{"log-out": logOut}},
	"/find":    {show: showFind},
	"/live":    {show: showLive},
	"/suggest": {show: showSuggestions},

	"/groups":         {section: "groups", show: showGroups},
	"/groups/new":     {section: "groups", show: showNewGroup, actions: actions{"create": createGroup}},
	"/group":          {section: "groups", show: showMembers, actions: actions{"add": addMembers, "remove": removeMembers, "tear-down": tearDown, "leave": leavePatch}},
	"/group/member":   {section: "groups", show: showMember, actions: actions{"save": saveMember}},
	"/group/settings": {section: "groups", show: showGroupSettings, actions: actions{"save": saveGroup, "delete": deleteGroup}},
	"/group/keys":     {section: "groups", show: showKeys, actions: actions{"rekey": rekey}},
	"/group/history":  {section: "groups", show: showGroupHistory},
	"/patches":        {section: "patches", show: showPatches, actions: actions{"tear-down": tearDown}},
	"/patches/new":    {section: "patches", show: showNewPatch, actions: actions{"form": formPatch}},

	"/users":     {section: "users", show: showUsers},
	"/users/new": {section: "users", show: showNewUser, actions: actions{"create": createUser}},
	"/user": {section: "users", show: showUser, actions: actions{
		"save": saveUser, "join": joinGroup, "leave": leaveGroup, "end-login": endLogin,
		"lost": reportLostRadio, "disable": disableUser, "enable": enableUser, "delete": deleteUser,
	}},
	"/user/profile": {section: "users", show: showProfile, actions: actions{"save": saveProfile}},
	"/user/radio":   {section: "users", show: showRadio},
	"/user/history": {section: "users", show: showUserHistory},
	"/import":       {section: "import", show: showImport, actions: actions{"preview": previewImport, "import": runImport}, maxForm: maxImportForm},
	"/export":       {section: "import", show: export},

	"/history":       {section: "history", show: showHistory},
	"/change":        {section: "history", show: showChange, actions: actions{"restore": restore}},
	"/subscriptions": {section: "subscriptions", show: showSubscriptions},
	"/templates":     {section: "templates", show: showTemplates, actions: actions{"create": createTemplate}},
	"/template":      {section: "templates", show: showTemplate, actions: actions{"save": saveTemplate, "delete": deleteTemplate}},
	"/aliases":       {section: "aliases", show: showAliases, actions: actions{"create": createAlias}},
	"/alias":         {section: "aliases", show: showAlias, actions: actions{"save": saveAlias, "delete": deleteAlias}},
	"/devices":       {section: "devices", show: showMasters, actions: actions{"create": createMaster}},
	"/device":        {section: "devices", show: showMaster, actions: actions{"save": saveMaster, "delete": deleteMaster}},
	"/services":      {section: "services", show: showService, actions: actions{"save": saveService}},
}

// openPages need no session.
var openPages = map[string]handler{
	loginPath:    beginLogin,
	callbackPath: finishLogin,
	goodbyePath:  showGoodbye,
}

const (
	maxForm = 1 << 20
	policy  = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// New returns a console.
func New(config Config) (*Console, error) {
	public, err := url.Parse(config.PublicURL)
	if err != nil {
		return nil, err
	}
	site := sha256.Sum256([]byte(config.PublicURL))
	c := &Console{
		config: config, prefix: public.EscapedPath(), secure: public.Scheme == "https", site: hex.EncodeToString(site[:4]),
		origins: http.NewCrossOriginProtection(), renewing: make(chan struct{}, 1),
		ownID: regexp.MustCompile(`\bsip:([^@\s]+)@` + regexp.QuoteMeta(config.Domain) + `($|[\s,;:)])`),
	}
	// A reverse proxy may have replaced the Host that the Origin is compared with.
	if err := c.origins.AddTrustedOrigin(public.Scheme + "://" + public.Host); err != nil {
		return nil, err
	}
	return c, c.loadFiles()
}

func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	if name, ok := strings.CutPrefix(r.URL.Path, assetPath); ok {
		c.serveAsset(w, r, name)
		return
	}
	h.Set("Cache-Control", "no-store")
	v := newVisit(c, w, r)
	if err := c.serve(v); err != nil {
		v.fail(err)
	}
}

func (c *Console) serve(v *visit) error {
	open, isOpen := openPages[v.r.URL.Path]
	p, isPage := pages[v.r.URL.Path]
	reads := v.r.Method == http.MethodGet || v.r.Method == http.MethodHead
	switch {
	case !isOpen && !isPage:
		return problem(http.StatusNotFound, "this node serves nothing at that path")
	case !reads && p.actions == nil:
		v.w.Header().Set("Allow", "GET, HEAD")
		return problem(http.StatusMethodNotAllowed, "this page can only be read")
	case !reads && v.r.Method != http.MethodPost:
		v.w.Header().Set("Allow", "GET, HEAD, POST")
		return problem(http.StatusMethodNotAllowed, "this page takes only its own forms")
	case isOpen:
		return open(v)
	case c.origins.Check(v.r) != nil:
		return problem(http.StatusForbidden, "the form was sent by another site, so nothing was changed")
	}
	v.Section = p.section
	if err := v.identify(); err != nil {
		return err
	}
	if reads {
		return p.show(v)
	}
	return act(v, p)
}

func act(v *visit, p page) error {
	if err := v.readForm(max(p.maxForm, maxForm)); err != nil {
		return err
	}
	if subtle.ConstantTimeCompare([]byte(v.form.Get("csrf")), []byte(v.csrf)) != 1 {
		return problem(http.StatusForbidden, "the form is from an earlier log-in, so nothing was changed; load its page again")
	}
	action, ok := p.actions[v.form.Get("do")]
	if !ok {
		return problem(http.StatusBadRequest, "this page has no such action")
	}
	err := action(v)
	refused, ok := errors.AsType[*api.Problem](err)
	if !ok || refused.Status == http.StatusUnauthorized {
		return err
	}
	if refused.Status == http.StatusPreconditionFailed {
		refused.Detail = "somebody else changed this in the meantime, so nothing was saved. " +
			"The page now shows their version, with what you typed; look it over and try again"
	}
	v.refused = refused
	if err := v.config.DB.Sync(v.ctx); err != nil {
		return err
	}
	return p.show(v)
}
