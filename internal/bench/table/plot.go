package main

import (
	"bytes"
	"fmt"
	"math"
	"time"

	"github.com/mcx-csc/csc/internal/bench"
)

// panel is one plot of time against size, both logarithmic.
type panel struct {
	title, unit string
	// limit names the second curve, if there is one.
	limit  string
	points []point
}

type point struct {
	size        int
	ours, limit time.Duration
}

// A panel's size, and the edges of its axes.
const (
	width, height            = 440, 280
	left, right, top, bottom = 64, 410, 58, 232

	ourColour, limitColour = "#0b5cad", "#b3590a"
)

// axis maps whole decades to a stretch of the picture.
type axis struct {
	low, high int // powers of ten
	from, to  float64
}

func newAxis(least, most, from, to float64) axis {
	low := int(math.Floor(math.Log10(least) + 1e-9))
	return axis{low, max(low+1, int(math.Ceil(math.Log10(most)-1e-9))), from, to}
}

func (a axis) at(value float64) float64 {
	return a.from + (a.to-a.from)*(math.Log10(value)-float64(a.low))/float64(a.high-a.low)
}

// draw returns an SVG with two panels in each row.
func draw(panels []panel) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">`+
		"\n<title>Time against size</title>\n"+`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n", 2*width, (len(panels)+1)/2*height)
	for i, p := range panels {
		fmt.Fprintf(&b, `<g transform="translate(%d %d)">`+"\n", i%2*width, i/2*height)
		p.draw(&b)
		b.WriteString("</g>\n")
	}
	return append(b.Bytes(), "</svg>\n"...)
}

func (p panel) draw(b *bytes.Buffer) {
	least, most := p.points[0].ours, time.Duration(0)
	for _, at := range p.points {
		if least, most = min(least, at.ours), max(most, at.ours, at.limit); at.limit > 0 {
			least = min(least, at.limit)
		}
	}
	x := newAxis(float64(p.points[0].size), float64(p.points[len(p.points)-1].size), left, right)
	y := newAxis(float64(least), float64(most), bottom, top)

	fmt.Fprintf(b, `<text x="%d" y="24" font-size="14" font-weight="bold">%s</text>`+"\n", left, p.title)
	fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="middle">%s</text>`+"\n", (left+right)/2, bottom+36, p.unit)
	for power := x.low; power <= x.high; power++ {
		size := math.Pow10(power)
		fmt.Fprintf(b, `<path d="M%.1f %dV%d" stroke="#ddd"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">%[5]s</text>`+"\n",
			x.at(size), top, bottom, bottom+18, bench.Count(int(size)))
	}
	for power := y.low; power <= y.high; power++ {
		unit := min(power/3, 3)
		fmt.Fprintf(b, `<path d="M%d %.1fH%d" stroke="#ddd"/><text x="%d" y="%.1[2]f" dy="4" text-anchor="end">%.0[5]f %[6]s</text>`+"\n",
			left, y.at(math.Pow10(power)), right, left-8, math.Pow10(power-3*unit), []string{"ns", "µs", "ms", "s"}[unit])
	}
	curve := func(name, colour, dashes string, legend int, of func(point) time.Duration) {
		fmt.Fprintf(b, `<g fill="%s">`, colour)
		path := fmt.Sprintf("M%d 40h24", legend)
		for i, at := range p.points {
			px, py := x.at(float64(at.size)), y.at(float64(of(at)))
			path += fmt.Sprintf("%c%.1f %.1f", "ML"[min(i, 1)], px, py)
			fmt.Fprintf(b, `<circle cx="%.1f" cy="%.1f" r="3"><title>%s: %s</title></circle>`, px, py, bench.Count(at.size), bench.Time(of(at)))
		}
		fmt.Fprintf(b, `<path d="%s" fill="none" stroke="%s" stroke-width="2" stroke-dasharray="%s"/><text x="%d" y="44">%s</text></g>`+"\n",
			path, colour, dashes, legend+30, name)
	}
	if p.limit != "" {
		curve(p.limit, limitColour, "5 4", left+80, func(at point) time.Duration { return at.limit })
	}
	curve("csc", ourColour, "none", left, func(at point) time.Duration { return at.ours })
}
