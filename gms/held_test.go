package gms

import (
	"errors"
	"reflect"
	"testing"

	"github.com/mcx-csc/csc/internal/held"
	"github.com/mcx-csc/csc/xcap"
)

func TestKeysThatAMemberHoldsAreNotMadeAgain(t *testing.T) {
	n := newNode(t, Config{})
	n.addGroup(group, alice)
	etag := n.keysView(group, alice).ETag
	read := func(member, has string) (*xcap.View, error) {
		return keysUsage{n.Service}.Read(held.With(t.Context(), has), radio(member), keysKey(group))
	}
	if view := must(read(alice, etag)); view.ETag != etag || view.Doc != nil {
		t.Errorf("the version held was made again, as %s", view.ETag)
	}
	if view := must(read(alice, "older")); view.ETag != etag || view.Doc == nil {
		t.Error("the holder of another version got no keys")
	}
	if _, err := read("sip:stranger@x", etag); !errors.Is(err, xcap.ErrForbidden) {
		t.Errorf("a stranger who names the version got %v", err)
	}
}

func TestEverySettingOfAFormatChangesTheVersion(t *testing.T) {
	n := newNode(t, Config{})
	d := must(n.newDelivery(t.Context(), recipient{id: alice, signer: n.config.Identity}))
	for field, value := range reflect.ValueOf(&d.format).Elem().Fields() {
		before := d.version(keyContent{})
		switch value.Kind() {
		case reflect.Bool:
			value.SetBool(!value.Bool())
		case reflect.Int:
			value.SetInt(value.Int() + 1)
		}
		if d.version(keyContent{}) == before && field.Name != "Member" {
			t.Errorf("%s makes no difference", field.Name)
		}
	}
}
