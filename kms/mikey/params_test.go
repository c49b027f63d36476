package mikey

import (
	"reflect"
	"testing"
	"time"
	"unicode/utf8"
)

// FuzzParams reaches the code that FuzzParse cannot, behind the signature and
// the cipher. Whatever is read must survive being sent on.
func FuzzParams(f *testing.F) {
	key := GenerateKey(GMK)
	seed := Params{Expiry: time.Unix(1<<33, 0), Text: "north", Groups: []string{"sip:a@x", "sip:b@x"}}
	content, err := seed.encode(GMK)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(content)
	f.Add(append([]byte{defaultMessageType, 11: algorithmAESGCM, 34: byte(len(content))}, content...))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := openParams(data, key, key.id)
		if err != nil || !utf8.ValidString(p.Text) || len(data) > MaxMessageSize/2 {
			return
		}
		sent, err := p.protect(key, key.id, time.Unix(1, 0), Options{InnerIdentifier: 0x79})
		if err != nil {
			t.Fatal(err)
		}
		if again, err := openParams(sent, key, key.id); !reflect.DeepEqual(again, p) {
			t.Fatalf("%+v became %+v, %v", p, again, err)
		}
	})
}
