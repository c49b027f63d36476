package settings

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcx-csc/csc/internal/testenv"
)

func TestCoordinatesStayWhereTheyAre(t *testing.T) {
	testenv.Check(t, func(t *rapid.T) {
		for _, axis := range []struct {
			limit  float64
			encode func(float64) int
			decode func(int) float64
		}{{90, encodeLatitude, decodeLatitude}, {180, encodeLongitude, decodeLongitude}} {
			degrees := rapid.Float64Range(-axis.limit, axis.limit).Draw(t, "degrees")
			n := axis.encode(degrees)
			back := axis.decode(n)
			if n < 0 || n >= turn || axis.encode(back) != n || math.Abs(back-degrees) > axis.limit/sign || math.Abs(back) > axis.limit {
				t.Fatalf("%v is %d, which reads as %v", degrees, n, back)
			}
		}
	})
}
