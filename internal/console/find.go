package console

import "github.com/mcx-csc/csc/internal/api"

const foundAtMost = 15

type findings struct {
	Users  api.Page[api.User]
	Groups api.Page[api.GroupSummary]
}

func showFind(v *visit) (err error) {
	var f findings
	if f.Groups, err = first[api.GroupSummary](v, "/groups", foundAtMost, v.search()); err != nil {
		return err
	}
	if v.Admin {
		if f.Users, err = first[api.User](v, "/users", foundAtMost, v.search()); err != nil {
			return err
		}
	}
	return render(v, "find", "Search", f)
}
