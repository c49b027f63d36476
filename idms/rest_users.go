package idms

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/mcx-csc/csc/idms/internal/throttle"
	"github.com/mcx-csc/csc/internal/admin"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/internal/refusal"
)

// AddRoutes adds the IdMS's part of the administration API.
func (s *Service) AddRoutes(a *admin.API) {
	s.addUserRoutes(a)
	s.addLoginRoutes(a)
	s.addClientRoutes(a)
	s.addTrustRoutes(a)
}

func (s *Service) addUserRoutes(a *admin.API) {
	const tag, one = "Users", "/users/{username}"
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/users", ID: "list-users", Tag: tag, Summary: "List users",
		Description: "The search looks in names and IDs for each of its words, and ignores accents."}, s.listUsers)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/user-counts", ID: "count-users", Tag: tag, Summary: "Count users"}, s.countUsers)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/users", ID: "create-user", Tag: tag, Summary: "Create a user", Status: http.StatusCreated}, s.createUser)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: one, ID: "get-user", Tag: tag, Summary: "Read a user"}, s.getUser)
	admin.Handle(a, admin.Op{Method: http.MethodPatch, Path: one, ID: "change-user", Tag: tag, Summary: "Change a user"}, s.patchUser)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one, ID: "delete-user", Tag: tag, Summary: "Delete a user",
		Description: "Does all that disabling does, and removes the user's memberships and documents."}, s.deleteUser)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: one + "/lost-radio", ID: "report-lost-radio", Tag: tag, Summary: "Shut out a lost radio",
		Description: "Disables the user, which ends their log-ins and subscriptions and gives their groups new keys, " +
			"and removes their password, which the radio may have stored. To bring the user back, PATCH them with " +
			"disabled false, a new password and, if the answer has an exposure, its suggested_id as id."}, s.lostRadio)
	admin.Handle(a, admin.Op{Method: http.MethodDelete, Path: one + "/upstream-links", ID: "unlink-user", Tag: tag,
		Summary:     "Forget who a user is at upstream providers",
		Description: "Ends the log-ins made through them. The next one links the account again by its claims."}, s.unlinkUser)
	admin.Handle(a, admin.Op{Method: http.MethodGet, Path: "/me", ID: "get-me", Tag: tag, Summary: "Read your own account", Access: admin.TokenHolders}, s.getMe)
	admin.Handle(a, admin.Op{Method: http.MethodPost, Path: "/me/password", ID: "change-my-password", Tag: tag, Summary: "Change your own password",
		Description: "Ends all your other log-ins.", Access: admin.TokenHolders}, s.changeMyPassword)
}

type userPath struct {
	Username string `path:"username"`
}

type userWrite struct {
	Username string `path:"username"`
	admin.IfMatch
}

// created is the output of a POST that makes something.
type created[T any] struct {
	Location string `header:"Location"`
	ETag     string `header:"ETag" doc:"The version, for If-Match"`
	Body     T
}

func createdAt[T any](s *Service, collection, name string, out *admin.Tagged[T]) *created[T] {
	return &created[T]{Location: s.config.PublicURL + api.Prefix + collection + url.PathEscape(name), ETag: out.ETag, Body: out.Body}
}

// etag holds part of the subject, so that a namesake made later has other ETags.
func etag(subject string, version int64) string {
	return subject[:8] + "-" + strconv.FormatInt(version, 10)
}

func (a *Account) view() api.User {
	return api.User{Username: a.Username, DisplayName: a.DisplayName, Subject: a.Subject,
		MCPTTID: a.IDs.MCPTT, MCVideoID: a.IDs.MCVideo, MCDataID: a.IDs.MCData,
		Roles: a.Roles, Disabled: a.Disabled, HasPassword: a.HasPassword()}
}

func (s *Service) userOutput(ctx context.Context, a *Account) *admin.Tagged[api.User] {
	user := a.view()
	var err error
	// A change has been committed by now, and must not seem to have failed.
	if user.Exposure, err = s.exposure(ctx, a); err != nil {
		s.config.Log.WarnContext(ctx, "cannot tell whether an ID's keys are exposed", "user", a.Username, "error", err)
	}
	return admin.Tag(etag(a.Subject, a.version), user)
}

func views[From, To any](items []From, view func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = view(item)
	}
	return out
}

type userList struct {
	admin.Paging
	Role  org.Role `query:"role" enum:"admin,dispatcher,server" doc:"Only users with this role"`
	State string   `query:"state" enum:"enabled,disabled"`
	ID    string   `query:"id" doc:"Only the user with this MC service ID"`
}

func (s *Service) listUsers(ctx context.Context, _ admin.Call, in *userList) (*admin.Body[api.Page[api.User]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	byID := `$6 = ''`
	if in.ID != "" {
		byID = `subject = (SELECT subject FROM service_ids WHERE id = $6)`
	}
	found, err := queryAccounts(ctx, s.db, `WHERE folded > $1 AND search LIKE ALL ($2) AND ($3 = '' OR $3 = ANY (roles))
		AND ($4 = '' OR disabled = ($4 = 'disabled')) AND `+byID+` ORDER BY folded LIMIT $5`,
		after, searchPatterns(in.Search), in.Role, in.State, in.Limit+1, in.ID)
	return admin.Page(in.Paging, views(found, (*Account).view), func(u api.User) string { return FoldUsername(u.Username) }), err
}

func searchPatterns(search string) []string {
	return views(strings.Fields(searchable(search)), func(word string) string { return admin.Paging{Search: word}.Like() })
}

func (s *Service) countUsers(ctx context.Context, _ admin.Call, _ *admin.None) (*admin.Body[api.UserCounts], error) {
	var n api.UserCounts
	err := s.db.QueryRow(ctx, `SELECT count(*), count(*) FILTER (WHERE disabled),
		(SELECT count(DISTINCT subject) FROM logins WHERE family IS NOT NULL AND expires > $1) FROM users`, s.now()).Scan(&n.Total, &n.Disabled, &n.LoggedIn)
	return &admin.Body[api.UserCounts]{Body: n}, err
}

func set[T any](field, given *T) {
	if given != nil {
		*field = *given
	}
}

// apply makes all of a patch's changes but that of the password.
func (s *Service) apply(a *Account, p api.UserPatch) {
	set(&a.Username, p.Username)
	set(&a.DisplayName, p.DisplayName)
	set(&a.Roles, p.Roles)
	set(&a.Disabled, p.Disabled)
	held := a.IDs
	usual := cmp.Or(held.MCPTT, held.MCVideo, held.MCData, org.DefaultID(tidy(a.Username), s.config.Domain))
	for _, service := range []struct {
		name      org.Service
		id, given *string
	}{{org.MCPTT, &a.IDs.MCPTT, p.MCPTTID}, {org.MCVideo, &a.IDs.MCVideo, p.MCVideoID}, {org.MCData, &a.IDs.MCData, p.MCDataID}} {
		if p.Services != nil && slices.Contains(*p.Services, service.name) {
			*service.id = cmp.Or(*service.id, usual)
		} else if p.Services != nil {
			*service.id = ""
		}
		if p.ID != nil && *service.id != "" {
			*service.id = cmp.Or(*p.ID, *service.id)
		}
		set(service.id, service.given)
	}
}

func (s *Service) createUser(ctx context.Context, call admin.Call, in *admin.Body[api.NewUser]) (*created[api.User], error) {
	u := &in.Body
	a := s.NewAccount(u.Username)
	patch := api.UserPatch{DisplayName: &u.DisplayName, ID: &u.ID, MCPTTID: u.MCPTTID, MCVideoID: u.MCVideoID, MCDataID: u.MCDataID,
		Roles: &u.Roles, Disabled: &u.Disabled}
	if u.Services != nil {
		patch.Services = &u.Services
	}
	s.apply(a, patch)
	if err := s.SetPassword(ctx, a, u.Password); err != nil {
		return nil, err
	}
	if err := s.db.Write(ctx, call.By, func(tx *db.Tx) error { return s.SaveAccounts(ctx, tx, a) }); err != nil {
		return nil, err
	}
	return createdAt(s, "/users/", a.Username, s.userOutput(ctx, a)), nil
}

func (s *Service) getUser(ctx context.Context, _ admin.Call, in *userPath) (*admin.Tagged[api.User], error) {
	a, err := findAccount(ctx, s.db, in.Username)
	if err != nil {
		return nil, err
	}
	return s.userOutput(ctx, a), nil
}

// writeUser runs work on a locked account that meets the request's condition.
func (s *Service) writeUser(ctx context.Context, call admin.Call, in userWrite, work func(*db.Tx, *Account) error) (a *Account, err error) {
	err = s.db.Write(ctx, call.By, func(tx *db.Tx) (err error) {
		if a, err = lockAccount(ctx, tx, in.Username); err != nil {
			return err
		}
		if err := in.Check(etag(a.Subject, a.version)); err != nil {
			return err
		}
		return work(tx, a)
	})
	return a, err
}

type userPatch struct {
	Username string `path:"username"`
	admin.IfMatch
	Body api.UserPatch
}

func (s *Service) patchUser(ctx context.Context, call admin.Call, in *userPatch) (*admin.Tagged[api.User], error) {
	var hashed Account
	if in.Body.Password != nil {
		if err := s.SetPassword(ctx, &hashed, *in.Body.Password); err != nil {
			return nil, err
		}
	}
	a, err := s.writeUser(ctx, call, userWrite{in.Username, in.IfMatch}, func(tx *db.Tx, a *Account) error {
		s.apply(a, in.Body)
		if in.Body.Password != nil {
			a.CopyPassword(&hashed)
			a.spared = call.Login // administrators may set their own
		}
		return s.SaveAccounts(ctx, tx, a)
	})
	if err != nil {
		return nil, err
	}
	return s.userOutput(ctx, a), nil
}

func (s *Service) deleteUser(ctx context.Context, call admin.Call, in *userWrite) (*admin.None, error) {
	_, err := s.writeUser(ctx, call, *in, func(tx *db.Tx, a *Account) error { return s.DeleteAccount(ctx, tx, a) })
	return nil, err
}

func (s *Service) lostRadio(ctx context.Context, call admin.Call, in *userWrite) (*admin.Tagged[api.User], error) {
	a, err := s.writeUser(ctx, call, *in, func(tx *db.Tx, a *Account) error {
		a.Disabled, a.passwordHash = true, ""
		tx.Audit(db.Event{Kind: db.KindUser, Subject: a.Username, Action: "report", Detail: "lost radio"})
		return s.SaveAccounts(ctx, tx, a)
	})
	if err != nil {
		return nil, err
	}
	return s.userOutput(ctx, a), nil
}

func (s *Service) unlinkUser(ctx context.Context, call admin.Call, in *userWrite) (*admin.None, error) {
	_, err := s.writeUser(ctx, call, *in, func(tx *db.Tx, a *Account) error {
		tx.Queue(`DELETE FROM upstream_links WHERE subject = $1`, a.Subject)
		tx.Audit(db.Event{Kind: db.KindUser, Subject: a.Username, Action: "unlink", Detail: "from all upstream providers"})
		_, err := s.revoke(ctx, tx, `subject = $1 AND kind = $2`, a.Subject, loginUpstream)
		return err
	})
	return nil, err
}

func (s *Service) callersAccount(ctx context.Context, call admin.Call) (*Account, error) {
	a, err := s.bySubject.Get(ctx, call.Subject)
	if a == nil && err == nil {
		return nil, refusal.NotFound.Errorf("the token is not that of a user of this system")
	}
	return a, err
}

func (s *Service) getMe(ctx context.Context, call admin.Call, _ *admin.None) (*admin.Tagged[api.User], error) {
	a, err := s.callersAccount(ctx, call)
	if err != nil {
		return nil, err
	}
	return admin.Tag(etag(a.Subject, a.version), a.view()), nil
}

func (s *Service) changeMyPassword(ctx context.Context, call admin.Call, in *admin.Body[api.PasswordChange]) (*admin.None, error) {
	a, err := s.callersAccount(ctx, call)
	if err != nil {
		return nil, err
	}
	// Here the guesser is known by their log-in, wherever they are.
	err = s.changePassword(ctx, call.By.Route, a.Username, in.Body.Password, in.Body.NewPassword, "log-in/"+call.Login+"/"+a.Subject, call.Login)
	if errors.Is(err, errWrongPassword) {
		return nil, refusal.Forbidden.Errorf("the present password is wrong").In("password")
	}
	if wait, ok := errors.AsType[*throttle.Error](err); ok {
		return nil, &api.Problem{Status: http.StatusTooManyRequests, Title: http.StatusText(http.StatusTooManyRequests), Detail: wait.Error()}
	}
	return nil, busy(err)
}
