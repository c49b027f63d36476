package idms_test

import "testing"

func TestLogInAndManageUsers(t *testing.T) {
	s := start(t)
	s.admin(t, "POST", "/users", `{"username":"dave","password":"correct horse battery"}`).Want(201)
	got := s.logIn(t, "dave")
	equal(t, "name", s.accepted(t, got.Access).Name, "dave")
	granted(s.refresh(t, got.Refresh))
	equal(t, "name", s.accepted(t, s.Token(t, "mcx-server")).Name, "mcx-server")
	s.admin(t, "GET", "/users", "").Want(200).Has("dave")
	s.admin(t, "PATCH", "/users/dave", `{"disabled":true}`).Want(200)
	s.rejected(t, got.Access, "ended")
}
