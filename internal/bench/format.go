package bench

import (
	"runtime"
	"strconv"
	"time"
)

// Time writes a duration with three significant digits, or whole seconds.
func Time(d time.Duration) string {
	value, unit := d.Seconds(), " s"
	switch {
	case d == 0:
	case d < time.Millisecond:
		value, unit = value*1e6, " µs"
	case d < time.Second:
		value, unit = value*1e3, " ms"
	}
	decimals := 0
	for limit := 100.0; value < limit && decimals < 2; limit /= 10 {
		decimals++
	}
	return strconv.FormatFloat(value, 'f', decimals, 64) + unit
}

// Count writes a number that is not negative, with commas between the thousands.
func Count(n int) string {
	text := strconv.Itoa(n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// Each writes the share of one among count.
func (c CPU) Each(count int) string {
	n := time.Duration(count)
	text := "server " + Time(c.Server/n)
	if runtime.GOOS == "linux" {
		text += ", database " + Time(c.Database/n)
	}
	return text + ", load " + Time(c.Load/n)
}
