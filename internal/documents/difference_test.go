package documents

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcx-csc/csc/internal/api"
)

func mustCompare(t *testing.T, from, to string) api.Difference {
	t.Helper()
	d, err := compare([]byte(from), []byte(to))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestDifferenceShowsContentAndNotLayout(t *testing.T) {
	const from = `<g xmlns:p="u"><n>A &amp; B</n><a/><b/><c/><d/><e/><f/><h/><i/><list><m p:uri="1"/></list></g>`
	to := strings.NewReplacer("A &amp; B", "A\r\nC", `"`, "'", "<a/>", "\r\n\t<a></a>", "></list>", "><!-- new --><m uri='2'/></list>").Replace(from)
	var got string
	for _, line := range mustCompare(t, from, to).Lines {
		got += fmt.Sprintf("%-7s|%s\n", line.Kind, line.Text)
	}
	const want = `same   |<g xmlns:p="u">
removed|  <n>A &amp; B</n>
added  |  <n>A C</n>
same   |  <a/>
same   |  <b/>
same   |  <c/>
gap    |
same   |  <i/>
same   |  <list>
same   |    <m p:uri="1"/>
added  |    <!-- new -->
added  |    <m uri="2"/>
same   |  </list>
same   |</g>
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if d := mustCompare(t, "<a><b/></a>", "<a>\n <b />\n</a>"); len(d.Lines) != 0 {
		t.Errorf("indentation alone: %+v", d)
	}
}

func TestLargeDifferences(t *testing.T) {
	var from, to strings.Builder
	for i := range 20_000 {
		entry := fmt.Sprintf(`<entry uri="%d"><priority>1</priority></entry>`, i)
		if from.WriteString(entry); i%10 != 0 {
			to.WriteString(entry)
		}
	}
	d := mustCompare(t, "<list>"+from.String()+"</list>", "<list>"+to.String()+"</list>")
	if d.Added != 0 || d.Removed != 3*2000 || !d.Truncated || len(d.Lines) != maxLines {
		t.Errorf("%d added, %d removed, %d lines", d.Added, d.Removed, len(d.Lines))
	}
	if text := mustCompare(t, "<a/>", "<a>"+strings.Repeat("é", maxLineBytes)+"</a>").Lines[1].Text; !strings.HasSuffix(text, "é…") || len(text) > maxLineBytes+3 {
		t.Errorf("a long line is %q", text)
	}
}
