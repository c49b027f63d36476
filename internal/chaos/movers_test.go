//go:build chaos && linux

package chaos

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcx-csc/csc/client"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/csctest"
)

var moverGroups = []string{csctest.North, csctest.South, everyone}

// movers are users with whole radios, who are put into groups and taken out.
type movers struct {
	c      *cluster
	users  []user
	radios []*csctest.Radio
	// decided holds the memberships whose last change was acknowledged.
	decided map[membership]bool
}

type membership struct{ user, group string }

func (m membership) path() string { return "/groups/" + m.group + "/members/" + csctest.ID(m.user) }

func newMovers(c *cluster, count int) *movers {
	m := &movers{c: c, users: c.enrol("mover", count, csctest.North+";"+everyone), decided: map[membership]bool{}}
	for i, u := range m.users {
		config := client.Config{Server: "http://" + c.nodes[0].http, SIP: c.sipAddresses(i), HTTP: c}
		m.radios = append(m.radios, csctest.StartRadio(c.t, config, csctest.Login(u.name), client.Options{Protect: i%2 == 0}))
	}
	return m
}

func (m *movers) work(crowd *crowd) {
	random := random(2)
	crowd.every(300*time.Millisecond, func() {
		group := moverGroups[random.IntN(2)]
		if random.IntN(20) == 0 { // seldom, since it costs a key for each member
			group = everyone
		}
		change, join := membership{m.users[random.IntN(len(m.users))].name, group}, random.IntN(2) == 0
		var a answer
		if join {
			a = m.c.rest("PUT", change.path(), "{}")
		} else {
			a = m.c.rest("DELETE", change.path(), "")
		}
		if delete(m.decided, change); a.ok() {
			m.decided[change] = join
		}
	})
}

// check compares the group documents with what was acknowledged, with the
// profiles that each of the nodes serves, and with what the radios hold.
func (m *movers) check(nodes []*node) {
	t := m.c.t
	t.Helper()
	for i, u := range m.users {
		for _, id := range moverGroups {
			group := decode[api.Group](t, m.c.insist("GET", "/groups/"+id, ""))
			member := slices.ContainsFunc(group.Members, func(each api.Member) bool { return each.ID == csctest.ID(u.name) })
			if want, ok := m.decided[membership{u.name, id}]; ok && want != member {
				t.Errorf("%s is a member of %s: %t, though the opposite was acknowledged", u.name, id, member)
			}
			for _, n := range nodes {
				for _, service := range []client.Service{client.MCPTT, client.MCVideo, client.MCData} {
					path := fmt.Sprintf("/xcap-root/org.3gpp.%s.user-profile/users/%s/%[1]s-user-profile-1.xml", service, csctest.ID(u.name))
					var profile answer
					settle(t, func() error { profile = m.c.ask(n, u.token, "GET", path, ""); return profile.failure() })
					if strings.Contains(profile.body, id) != member {
						t.Errorf("%s is a member of %s: %t, but the %s profile at %s differs", u.name, id, member, service, n.http)
					}
				}
			}
			key := m.c.currentKey(id)
			settle(t, func() error {
				must(t, m.radios[i].Err())
				held, follows := m.radios[i].Group(id)
				if follows != member {
					return fmt.Errorf("%s is a member of %s: %t, but the radio differs", u.name, id, member)
				}
				if has := held.Key(time.Now()); member && (has == nil || has.ID().String() != key || len(held.Members()) != len(group.Members)) {
					return fmt.Errorf("the radio of %s lacks the last key or members of %s", u.name, id)
				}
				return nil
			})
		}
	}
}
