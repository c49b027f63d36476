package roster

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/mcx-csc/csc/internal/api"
)

const (
	groupSeparators = ";,\r\n"
	// maxPieces is the most pieces into which separators may cut one group's name or ID.
	maxPieces    = 6
	maxGroupName = 256
	maxNewGroups = 20_000
	// maxMentions bounds the groups named in a file, counting every repetition.
	maxMentions = 2_000_000
)

// group is one that is stored, or that the file names first.
type group struct {
	// id is empty for a new group until the GMS has given it one.
	id, name         string
	isNew, temporary bool
	// first is where the file first puts somebody in it.
	first place
}

// directory finds groups by what people call them.
type directory struct {
	domain string
	// byID has IDs as they are; byFoldedID and byName have them as [fold] gives them.
	byID               map[string]*group
	byFoldedID, byName map[string][]*group
	// pieces is the most pieces that a stored name or ID has.
	pieces   int
	created  []*group
	mentions int
}

func newDirectory(stored []api.GroupSummary, domain string) *directory {
	d := &directory{domain: domain, pieces: 1, byID: map[string]*group{}, byFoldedID: map[string][]*group{}, byName: map[string][]*group{}}
	for _, s := range stored {
		g := &group{id: s.ID, name: s.DisplayName, temporary: len(s.Constituents) > 0}
		d.addID(g)
		d.addName(g)
		d.pieces = min(maxPieces, max(d.pieces, len(split(g.id)), len(split(g.name))))
	}
	return d
}

func (d *directory) addID(g *group) {
	d.byID[g.id], d.byFoldedID[fold(g.id)] = g, append(d.byFoldedID[fold(g.id)], g)
}

func (d *directory) addName(g *group) { d.byName[fold(g.name)] = append(d.byName[fold(g.name)], g) }

var plainPunctuation = strings.NewReplacer("’", "'", "‘", "'", "“", `"`, "”", `"`, "–", "-", "—", "-", "‐", "-", ", ", ",", "; ", ";")

// fold is equal for names that differ only in case, spacing, Unicode form, or
// the punctuation that a word processor replaces.
func fold(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		name = cases.Fold().String(norm.NFKC.String(name))
	}
	return plainPunctuation.Replace(strings.ToLower(oneLine(name)))
}

// asID returns the ID that a text would stand for.
func (d *directory) asID(text string) string {
	if uri.MatchString(text) || strings.Contains(text, "@") {
		return withScheme(text)
	}
	return "sip:" + text + "@" + d.domain
}

var (
	uri = regexp.MustCompile(`^(?i:sips?|tel):`)
	// address is an ID without its scheme, and handle a name that can begin an ID as it is.
	address = regexp.MustCompile(`^[^\s@]+@[^\s@]+\.[^\s@]+$`)
	handle  = regexp.MustCompile(`^[a-z0-9]+([._][a-z0-9-]+)+$`)
)

// find returns the groups that a text may mean: by ID, else by display name, else by the name before the "@".
func (d *directory) find(text string) []*group {
	if g := d.byID[text]; g != nil {
		return []*group{g}
	}
	named, own := d.byName[fold(text)], d.byID[d.asID(text)]
	switch {
	case own != nil && (len(named) == 0 || slices.Contains(named, own)):
		return []*group{own}
	case own != nil:
		return append([]*group{own}, named...)
	case len(named) > 0:
		return named
	}
	return d.byFoldedID[fold(d.asID(text))]
}

// piece is a part of a cell between separators, given by its offsets.
type piece struct{ from, to int }

// split cuts a cell at each separator that is not between quotes.
func split(text string) (pieces []piece) {
	from, quoted := 0, false
	paired := strings.Count(text, `"`)%2 == 0
	for at := 0; at <= len(text); at++ {
		if at == len(text) || !quoted && strings.IndexByte(groupSeparators, text[at]) >= 0 {
			pieces, from = append(pieces, piece{from, at}), at+1
		} else if text[at] == '"' && paired {
			quoted = !quoted
		}
	}
	return pieces
}

// read returns the groups that a cell names, and notes those that must be created.
func (d *directory) read(cell place, faults *faults) (groups []*group) {
	if d.mentions > maxMentions {
		return nil
	}
	if d.mentions += 1 + strings.Count(cell.text, ",") + strings.Count(cell.text, ";") + strings.Count(cell.text, "\n") + strings.Count(cell.text, "\r"); d.mentions > maxMentions {
		faults.add(cell.row, cell.column, "the file has more than %d memberships; split it", maxMentions)
		return nil
	}
	for pieces := split(cell.text); len(pieces) > 0; {
		text, found, used := d.longest(cell.text, pieces)
		pieces = pieces[used:]
		switch {
		case len(found) > 1:
			faults.add(cell.row, cell.column, "%.80q may mean %s or %s; write the group's ID", text, found[0].id, found[1].id)
		case len(found) == 1 && found[0].temporary:
			faults.add(cell.row, cell.column, "%s is a temporary group, whose members are those of the groups that it joins", found[0].id)
		case len(found) == 1:
			groups = append(groups, found[0])
		case slices.Contains(noGroups, keyword(text)):
		case utf8.RuneCountInString(text) > maxGroupName || strings.ContainsFunc(text, notInName):
			faults.add(cell.row, cell.column, "a group's name has at most %d characters, and no control characters", maxGroupName)
		case len(d.created) == maxNewGroups:
			faults.add(cell.row, cell.column, "the file would create more than %d groups; split it", maxNewGroups)
		default:
			groups = append(groups, d.create(text))
		}
	}
	for _, g := range groups {
		if g.first.row == 0 {
			g.first = cell
		}
	}
	return groups
}

func notInName(r rune) bool { return unicode.IsControl(r) || r == 0xFFFE || r == 0xFFFF }

// longest takes as many pieces as make up a group's name or ID, such as "Station 4, B shift", or else one.
func (d *directory) longest(cell string, pieces []piece) (text string, found []*group, used int) {
	for used = min(d.pieces, len(pieces)); ; used-- {
		text = oneLine(cell[pieces[0].from:pieces[used-1].to])
		if len(text) > 1 && text[0] == '"' && strings.IndexByte(text[1:], '"') == len(text)-2 {
			text = strings.TrimSpace(text[1 : len(text)-1])
		}
		if text != "" {
			found = d.find(text)
		}
		if len(found) > 0 || used == 1 {
			return text, found, used
		}
	}
}

func (d *directory) create(text string) *group {
	g := &group{name: text, isNew: true}
	if uri.MatchString(text) || address.MatchString(text) || handle.MatchString(text) {
		g.id = d.asID(text)
		g.name, _, _ = strings.Cut(g.id[strings.IndexByte(g.id, ':')+1:], "@")
		// The file may have called it by its bare name before.
		for _, named := range d.byName[fold(g.name)] {
			if named.id == "" && g.id == d.asID(g.name) {
				named.id = g.id
				d.addID(named)
				return named
			}
		}
		d.addID(g)
		if len(d.byName[fold(g.name)]) > 0 { // which must go on meaning that other group
			g.name = g.id
		}
	}
	d.addName(g)
	d.created = append(d.created, g)
	return g
}
