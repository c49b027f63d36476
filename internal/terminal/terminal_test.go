package terminal

import (
	"encoding/json"
	"strings"
	"testing"
	"time"
)

const hostile = "a\x1b[2J\u009b\u202e\nb"

func TestTable(t *testing.T) {
	var out strings.Builder
	if err := Table(&out, [][]string{{"NAME", "ID"}, {"山田", "1"}, {"Zoe\u0308", ""}, {hostile, "3"}}); err != nil {
		t.Fatal(err)
	}
	if want := "NAME       ID\n山田       1\nZoe\u0308\na [2J   b  3\n"; out.String() != want {
		t.Errorf("got %q", out.String())
	}
}

func TestJSONEscapesWhatATerminalObeys(t *testing.T) {
	var out strings.Builder
	var back string
	if err := JSON(&out, hostile); err != nil || json.Unmarshal([]byte(out.String()), &back) != nil || back != hostile {
		t.Fatalf("got %q, %v", back, err)
	}
	if want := `"a\u001b[2J\u009b\u202e\nb"` + "\n"; out.String() != want {
		t.Errorf("got %q", out.String())
	}
}

func TestProgress(t *testing.T) {
	for redraws, want := range map[bool]string{
		false: "hashing: 20 of 100, about 48s left\n",
		true:  "\r\x1b[Khashing: 10 of 100, about 54s left\r\x1b[Khashing: 20 of 100, about 48s left\r\x1b[K",
	} {
		var out strings.Builder
		var now time.Time
		p := NewProgress(&out, redraws, func() time.Time { return now })
		for done := 0; done <= 20; done += 10 {
			p.Show("hashing", done, 100)
			now = now.Add(6 * time.Second)
		}
		if p.End(); out.String() != want {
			t.Errorf("got %q", out.String())
		}
	}
}
