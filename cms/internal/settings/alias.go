package settings

import (
	"slices"
	"strconv"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/cms/internal/kind"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/org"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

const (
	aliasList = onNetwork + "anyExt/functional-alias-list"
	aliasItem = "functional-alias-entry"
	priority  = "functional-alias-priority"

	activation   = "LocationCriteriaForActivation"
	deactivation = "LocationCriteriaForDeactivation"
	heldInArea   = "manual-deactivation-not-allowed-if-location-criteria-met"
)

// Alias is the definition of a functional alias in a service configuration.
type Alias struct {
	ID string

	kind  *kind.Kind
	entry *xmltree.Element
}

// Aliases returns those that a service configuration defines.
func Aliases(k *kind.Kind, doc *xmltree.Document) []Alias {
	var aliases []Alias
	for _, e := range draft.All(draft.Find(doc.Root, aliasList), aliasItem) {
		aliases = append(aliases, Alias{draft.TextAt(e, "functional-alias"), k, e})
	}
	return aliases
}

func findAlias(k *kind.Kind, doc *xmltree.Document, id string) (Alias, bool) {
	for _, a := range Aliases(k, doc) {
		if a.ID == id {
			return a, true
		}
	}
	return Alias{}, false
}

func (a Alias) userList() *xmltree.Element {
	return draft.Find(a.entry, string(a.kind.Service)+"-user-list")
}

// Users returns the IDs of those who may activate a.
func (a Alias) Users() []string { return draft.Entries.Keys(a.userList()) }

func (a Alias) profileNamespace() string { return kind.Of(a.kind.Service, kind.UserProfile).Namespace }

// Criteria returns what each user's profile says about a. The standard has them
// only in profiles; we keep them once, in the definition's anyExt, where they
// stand in the profile's namespace and radios ignore them.
func (a Alias) Criteria() (criteria []*xmltree.Element) {
	for _, name := range []string{activation, deactivation, heldInArea} {
		if e := a.criterion(name); e != nil {
			criteria = append(criteria, e)
		}
	}
	return criteria
}

func (a Alias) criterion(name string) *xmltree.Element {
	return draft.Find(a.entry, "anyExt").Child(xmltree.Name{Space: a.profileNamespace(), Local: name})
}

// Settings returns all of a but its services and users.
func (a Alias) Settings() api.FunctionalAliasChange {
	activations, _ := draft.Int(draft.TextAt(a.entry, "max-simultaneous-activations"))
	s := api.FunctionalAliasChange{
		MaxActivations: &activations,
		AllowTakeover:  new(draft.True(draft.TextAt(a.entry, "allow-takeover"))),
		Activation:     readCrossing(a.criterion(activation)),
		Deactivation:   readCrossing(a.criterion(deactivation)),
		HeldInArea:     new(draft.True(draft.Text(a.criterion(heldInArea)))),
	}
	for _, path := range []string{priority, "anyExt/" + priority} {
		if n, ok := draft.Int(draft.TextAt(a.entry, path)); ok {
			s.Priority = &n
		}
	}
	return s
}

// WriteAlias returns a service configuration in which an alias is defined and
// has these settings. s.Users are IDs of this service; s.Services is not read.
func WriteAlias(k *kind.Kind, doc *xmltree.Document, id string, s api.FunctionalAliasChange) (*xmltree.Document, error) {
	b := writing(doc)
	if b.checkURIs("id", id); b.err != nil {
		return nil, b.err
	}
	if _, defined := findAlias(k, doc, id); !defined {
		b.Add(b.Ensure(aliasList), newAlias(k, id))
	}
	// edit applies one change, to the alias as the changes before have left it.
	edit := func(change func(Alias)) {
		if doc, err := b.Document(); err == nil {
			a, _ := findAlias(k, doc, id)
			change(a)
		}
	}
	edit(func(a Alias) {
		if s.MaxActivations != nil {
			b.SetChild(a.entry, "max-simultaneous-activations", strconv.Itoa(*s.MaxActivations))
		}
		if s.AllowTakeover != nil {
			b.SetChild(a.entry, "allow-takeover", strconv.FormatBool(*s.AllowTakeover))
		}
		if s.Users != nil {
			b.checkURIs("users", *s.Users...)
			b.SetList(a.userList(), draft.Entries, *s.Users)
		}
	})
	if s.Priority != nil {
		edit(func(a Alias) {
			if text := strconv.Itoa(*s.Priority); k.Service == org.MCData {
				b.SetChild(a.entry, priority, text)
			} else {
				b.extend(a, draft.Find(a.entry, "anyExt/"+priority), draft.Leaf(priority, text), true)
			}
		})
	}
	criterion := func(name string, n draft.Node, wanted bool) {
		edit(func(a Alias) { b.extend(a, a.criterion(name), n.In(a.profileNamespace()), wanted) })
	}
	if c := s.Activation; c != nil {
		criterion(activation, crossing(activation, c), len(c.Enter)+len(c.Exit) > 0)
	}
	if c := s.Deactivation; c != nil {
		criterion(deactivation, crossing(deactivation, c), len(c.Enter)+len(c.Exit) > 0)
	}
	if s.HeldInArea != nil {
		criterion(heldInArea, draft.Leaf(heldInArea, "true"), *s.HeldInArea)
	}
	return b.result()
}

// DefineAliases returns a service configuration with more aliases, which one user may activate.
func DefineAliases(k *kind.Kind, doc *xmltree.Document, ids []string, user string) (*xmltree.Document, error) {
	b := writing(doc)
	var nodes []draft.Node
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		nodes = append(nodes, newAlias(k, id, draft.Entries.New(user).With("index", "1")))
	}
	b.Add(b.Ensure(aliasList), nodes...)
	return b.result()
}

func newAlias(k *kind.Kind, id string, users ...draft.Node) draft.Node {
	n := draft.Element(aliasItem,
		draft.Leaf("functional-alias", id),
		draft.Leaf("max-simultaneous-activations", "1"),
		draft.Leaf("allow-takeover", "false"),
		draft.Element(string(k.Service)+"-user-list", users...))
	if k.Service == org.MCData {
		return n.Holding(draft.Leaf(priority, "1"))
	}
	return n
}

// extend takes old out of the alias's anyExt, and puts n there if it is wanted.
func (b *binding) extend(a Alias, old *xmltree.Element, n draft.Node, wanted bool) {
	b.Remove(old)
	if ext := draft.Find(a.entry, "anyExt"); wanted && ext != nil {
		b.Add(ext, n)
	} else if wanted {
		b.Add(a.entry, draft.Element("anyExt", n))
	}
}

// RemoveAlias returns a service configuration without an alias.
func RemoveAlias(k *kind.Kind, doc *xmltree.Document, id string) (*xmltree.Document, error) {
	b := writing(doc)
	if a, defined := findAlias(k, doc, id); defined {
		b.Remove(a.entry)
	}
	return b.result()
}

// CopyAliases returns to, which defines no aliases, with those of from as they are written.
func CopyAliases(from, to *xmltree.Document) (*xmltree.Document, error) {
	b := writing(to)
	b.Replace(b.Ensure(aliasList), draft.Find(from.Root, aliasList))
	return b.result()
}

// WriteHolder returns a service configuration in which a user may activate just
// those aliases for which holds reports true. It is told how things stand now.
func WriteHolder(k *kind.Kind, doc *xmltree.Document, user string, holds func(alias string, now bool) bool) (*xmltree.Document, error) {
	b := writing(doc)
	for _, a := range Aliases(k, doc) {
		users := a.Users()
		now := slices.Contains(users, user)
		if next := holds(a.ID, now); next && !now {
			b.SetList(a.userList(), draft.Entries, append(users, user))
		} else if now && !next {
			b.SetList(a.userList(), draft.Entries, slices.DeleteFunc(users, func(id string) bool { return id == user }))
		}
	}
	return b.result()
}
