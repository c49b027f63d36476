package e2e

import (
	"errors"
	"net/http"
	"testing"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
)

// The administrator uses one node, and the radios another.
func TestLostRadioFromReportToReplacement(t *testing.T) {
	office := csctest.Start(t)
	field := office.Node(t)
	admin := office.Token(t, "admin")
	spare, bob, lost := field.Radio(t, "alice"), field.Radio(t, "bob"), field.Radio(t, "alice")
	key := bob.AwaitKey(csctest.North, nil)
	token, err := lost.AccessToken(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	everywhere := func(status int) {
		t.Helper()
		field.XCAP(t, token, http.MethodGet, "org.openmobilealliance.groups/global/byGroupID/"+csctest.North, "").Want(status)
		field.XCAP(t, token, http.MethodGet, lost.Profile(client.MCPTT).Path, "").Want(status)
		field.Do(t, token, http.MethodPost, "/keymanagement/identity/v1/keyprov", "").Want(status)
		field.Do(t, token, http.MethodGet, "/idms/userinfo", "").Want(status)
		field.REST(t, token, http.MethodGet, "/me", "").Want(status)
	}
	stops := func(r *csctest.Radio) {
		t.Helper()
		if err := r.AwaitStop(); !errors.Is(err, client.ErrRevoked) {
			t.Errorf("the radio stopped with %v", err)
		}
	}

	logins := csctest.JSON[api.Page[api.Login]](office.REST(t, admin, http.MethodGet, "/users/alice/logins", "").Want(http.StatusOK)).Items
	office.REST(t, admin, http.MethodDelete, "/users/alice/logins/"+logins[1].ID, "").Want(http.StatusNoContent)
	stops(spare)
	everywhere(http.StatusOK)

	alice := csctest.JSON[api.User](office.REST(t, admin, http.MethodPost, "/users/alice/lost-radio", "").Want(http.StatusOK))
	everywhere(http.StatusUnauthorized)
	stops(lost)
	key = bob.AwaitKey(csctest.North, key)
	if g, _ := lost.Group(csctest.North); g.Keys[0].Key.Equal(key) {
		t.Error("the lost radio got the new key")
	}

	office.REST(t, admin, http.MethodPatch, "/users/alice",
		`{"disabled":false,"password":"`+csctest.Password+`","id":"`+alice.Exposure.SuggestedID+`"}`).Want(http.StatusOK).Lacks("exposure")
	everywhere(http.StatusUnauthorized)
	replacement := field.Radio(t, "alice")
	key = replacement.AwaitKey(csctest.North, nil)
	bob.AwaitGroup(csctest.North, func(g client.Group) bool { return g.Key(field.Config.Now()).Equal(key) })
	if replacement.ID() != csctest.ID("alice-2") {
		t.Errorf("the replacement is %s", replacement.ID())
	}
}
