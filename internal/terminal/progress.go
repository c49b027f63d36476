package terminal

import (
	"fmt"
	"io"
	"time"
)

// logInterval is the time between lines where they cannot be redrawn, as in a log.
const logInterval = 10 * time.Second

// Progress shows how far long work has got. Quick work shows nothing.
type Progress struct {
	out     io.Writer
	redraws bool
	now     func() time.Time

	due   time.Time
	drawn bool
	// The stage in hand, and where it was first seen.
	stage     string
	since     time.Time
	doneSince int
}

// NewProgress begins work. If redraws is set, out is a terminal.
func NewProgress(out io.Writer, redraws bool, now func() time.Time) *Progress {
	p := &Progress{out: out, redraws: redraws, now: now, due: now().Add(logInterval)}
	if redraws {
		p.due = now().Add(time.Second / 3)
	}
	return p
}

// Show reports a stage, and its steps unless total is 0.
func (p *Progress) Show(stage string, done, total int) {
	now := p.now()
	if stage != p.stage {
		p.stage, p.since, p.doneSince = stage, now, done
	}
	if now.Before(p.due) {
		return
	}
	text := Line(stage)
	if total > 0 {
		text += fmt.Sprintf(": %d of %d", done, total)
	}
	if steps := done - p.doneSince; steps > 0 && done < total {
		left := now.Sub(p.since) / time.Duration(steps) * time.Duration(total-done)
		text += fmt.Sprintf(", about %s left", max(time.Second, left.Round(time.Second)))
	}
	if p.drawn = p.redraws; p.redraws {
		fmt.Fprintf(p.out, "\r\x1b[K%s", text)
	} else {
		p.due = now.Add(logInterval)
		fmt.Fprintln(p.out, text)
	}
}

// End clears the line.
func (p *Progress) End() {
	if p.drawn {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
}
