package settings

import (
	"math"
	"strconv"

	"github.com/mcx-csc/csc/cms/internal/draft"
	"github.com/mcx-csc/csc/internal/api"
	"github.com/mcx-csc/csc/xcap/xmltree"
)

// A coordinate has 24 bits (TS 23.032 §6.1): a latitude is a sign and a
// magnitude, and a longitude is in two's complement.
const (
	sign = 1 << 23
	turn = 1 << 24
)

func encodeLatitude(degrees float64) int {
	if degrees < 0 {
		return sign | encodeLatitude(-degrees)
	}
	return min(int(degrees*sign/90), sign-1)
}

func encodeLongitude(degrees float64) int {
	return min(int(math.Floor(degrees*turn/360)), sign-1) & (turn - 1)
}

func decodeLatitude(n int) float64 {
	middle := (float64(n&^sign) + 0.5) * 90 / sign
	if n >= sign {
		middle = -middle
	}
	return shortest(middle, encodeLatitude)
}

func decodeLongitude(n int) float64 {
	if n >= sign {
		n -= turn
	}
	return shortest((float64(n)+0.5)*360/turn, encodeLongitude)
}

// shortest returns the number with the fewest decimals that encodes as degrees does.
func shortest(degrees float64, encode func(float64) int) float64 {
	for scale := 1.0; scale <= 1e6; scale *= 10 {
		if rounded := math.Round(degrees*scale) / scale; encode(rounded) == encode(degrees) {
			return rounded
		}
	}
	return degrees
}

func crossing(name string, c *api.Crossing) draft.Node {
	return draft.Element(name, append(areas("EnterSpecificArea", c.Enter), areas("ExitSpecificArea", c.Exit)...)...)
}

func areas(name string, all []api.Area) (nodes []draft.Node) {
	for _, area := range all {
		polygon := draft.Element("PolygonArea")
		for _, p := range area.Corners {
			latitude, longitude := encodeLatitude(p.Latitude), encodeLongitude(p.Longitude)
			polygon = polygon.Holding(draft.Element("Corner",
				draft.Leaf("Longitude", strconv.Itoa(longitude)), draft.Leaf("Latitude", strconv.Itoa(latitude))))
		}
		nodes = append(nodes, draft.Element(name, polygon))
	}
	return nodes
}

func readCrossing(e *xmltree.Element) *api.Crossing {
	if e == nil {
		return nil
	}
	return &api.Crossing{Enter: readAreas(e, "EnterSpecificArea"), Exit: readAreas(e, "ExitSpecificArea")}
}

// readAreas returns the polygons. Other shapes have no typed form.
func readAreas(parent *xmltree.Element, name string) (all []api.Area) {
	named := func(local string) xmltree.Name { return xmltree.Name{Space: parent.Name.Space, Local: local} }
	for e := range parent.All(named(name)) {
		var area api.Area
		for corner := range e.Child(named("PolygonArea")).All(named("Corner")) {
			latitude, _ := draft.Int(draft.Text(corner.Child(named("Latitude"))))
			longitude, _ := draft.Int(draft.Text(corner.Child(named("Longitude"))))
			area.Corners = append(area.Corners, api.Point{Latitude: decodeLatitude(latitude), Longitude: decodeLongitude(longitude)})
		}
		if area.Corners != nil {
			all = append(all, area)
		}
	}
	return all
}
