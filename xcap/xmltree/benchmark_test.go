package xmltree

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"testing"
)

// BenchmarkParse sets a whole tree beside the standard library's bare tokens.
func BenchmarkParse(b *testing.B) {
	for _, entries := range []int{100, 50_000} {
		data := []byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` +
			numbered("\n  <entry uri=\"sip:user%[1]d@mcx.example.org\"><display-name>User %[1]d</display-name></entry>", 0, entries) +
			"\n</list></resource-lists>")
		b.Run(fmt.Sprint(entries, "/xmltree"), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if _, err := Parse(data); err != nil {
					b.Fatal(err)
				}
			}
		})
		b.Run(fmt.Sprint(entries, "/encoding-xml"), func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				for d, err := xml.NewDecoder(bytes.NewReader(data)), error(nil); err == nil; {
					_, err = d.Token()
				}
			}
		})
	}
}
