package diff

import (
	"regexp"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/xcap/internal/xmltest"
)

var (
	pageBreak = regexp.MustCompile(`\n+Urpalainen .*\[Page \d+\]\n\f\n?RFC 5261 .*\n+`)
	figure    = regexp.MustCompile(`(?s)( *)<\?xml .*?</(?:doc|diff|p:diff)>`)
)

// appendixA returns the target, the diff and the result of each example, as the RFC prints them.
func appendixA(t testing.TB) (examples [][3]string) {
	text := string(testenv.ReadShared(t, "reference/rfc/rfc5261.txt"))
	text = pageBreak.ReplaceAllString(text[strings.LastIndex(text, "Appendix A.  "):], "\n\n")
	figures := figure.FindAllStringSubmatch(text, -1)
	if len(figures) != 3*18 {
		t.Fatalf("found %d figures", len(figures))
	}
	examples = make([][3]string, 18)
	for i, f := range figures {
		examples[i/3][i%3] = strings.ReplaceAll("\n"+f[0], "\n"+f[1], "\n")[1:]
	}
	return examples
}

func TestRFC5261AppendixA(t *testing.T) {
	for i, example := range appendixA(t) {
		if i+1 == 16 {
			// The printed result lacks the white space that §4.5 leaves when there is no ws.
			example[2] = strings.Replace(example[2], "</foo>\n", "</foo>\n  \n", 1)
		}
		got, err := applyText(t, example[0], example[1])
		if err != nil {
			t.Errorf("A.%d: %v", i+1, err)
		} else if forms := xmltest.Canonical(t, got, example[2]); forms[0] != forms[1] {
			t.Errorf("A.%d gives\n%s\nwant\n%s", i+1, forms[0], forms[1])
		}
	}
}
