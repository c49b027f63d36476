package admin

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"strings"

	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/internal/db"
	"github.com/mcx-csc/csc/internal/refusal"
	"github.com/mcx-csc/csc/xcap"
)

// None is the input or output of a route that has none.
type None struct{}

// Body is the input or output that is only a JSON body.
type Body[T any] struct{ Body T }

// Tagged is the output that is a JSON body and its version.
type Tagged[T any] struct {
	ETag string `header:"ETag" doc:"The version, for If-Match"`
	Body T
}

// Tag returns body with an ETag, which is given without quotes.
func Tag[T any](etag string, body T) *Tagged[T] {
	return &Tagged[T]{ETag: `"` + etag + `"`, Body: body}
}

// ETagOf derives a version from a value's JSON, for what has no stored one.
func ETagOf[T any](value T) string {
	hash := sha256.New()
	_ = json.NewEncoder(hash).Encode(value) // the API's types all encode
	return hex.EncodeToString(hash.Sum(nil)[:12])
}

// IfMatch is embedded in the input of a conditional write.
type IfMatch struct {
	IfMatch string `header:"If-Match" doc:"Change only the version with this ETag"`
}

// Check refuses unless the write may go ahead. etag is the present version
// without quotes, or empty if there is nothing yet.
func (c IfMatch) Check(etag string) error {
	if (xcap.Conditions{IfMatch: c.IfMatch}).Check(etag) != nil {
		return refusal.Stale.Errorf("it has changed since you read it; read it again")
	}
	return nil
}

// Paging is embedded in the input of a list.
type Paging struct {
	Search string `query:"search" maxLength:"200" doc:"Only what holds this text, in any case"`
	Cursor string `query:"cursor" maxLength:"2048" doc:"The field next of the page before"`
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"100" doc:"The most items on a page"`
}

// After returns the sort key of the last item on the page before, or "".
func (p Paging) After() (string, error) {
	key, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil || !db.IsText(string(key)) {
		return "", refusal.Invalid.Errorf("the cursor is not one that this API gave")
	}
	return string(key), nil
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// Like returns the search as a pattern for ILIKE. With no search it matches everything.
func (p Paging) Like() string { return "%" + likeEscaper.Replace(p.Search) + "%" }

// Page returns the output for items, of which the caller has fetched up to
// Limit+1 in the order of key.
func Page[T any](p Paging, items []T, key func(T) string) *Body[api.Page[T]] {
	page := api.Page[T]{Items: append([]T{}, items[:min(len(items), p.Limit)]...)}
	if len(items) > p.Limit {
		page.Next = base64.RawURLEncoding.EncodeToString([]byte(key(items[p.Limit-1])))
	}
	return &Body[api.Page[T]]{page}
}
