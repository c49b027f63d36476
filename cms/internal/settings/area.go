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

func encodePoint(p api.Point) (latitude, longitude int) {
	latitude = min(int(math.Abs(p.Latitude)*sign/90), sign-1)
	if p.Latitude < 0 {
		latitude |= sign
	}
	return latitude, min(int(math.Floor(p.Longitude*turn/360)), sign-1) & (turn - 1)
}

// decodePoint returns the middle of the cell, so that encoding it again gives the same.
func decodePoint(latitude, longitude int) api.Point {
	if longitude >= sign {
		longitude -= turn
	}
	degrees := func(n int, step float64) float64 { return math.Round((float64(n)+0.5)*step*1e6) / 1e6 }
	p := api.Point{Latitude: degrees(latitude&^sign, 90.0/sign), Longitude: degrees(longitude, 360.0/turn)}
	if latitude >= sign {
		p.Latitude = -p.Latitude
	}
	return p
}

func crossing(name string, c *api.Crossing) draft.Node {
	return draft.Element(name, append(areas("EnterSpecificArea", c.Enter), areas("ExitSpecificArea", c.Exit)...)...)
}

func areas(name string, all []api.Area) (nodes []draft.Node) {
	for _, area := range all {
		polygon := draft.Element("PolygonArea")
		for _, p := range area.Corners {
			latitude, longitude := encodePoint(p)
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
			area.Corners = append(area.Corners, decodePoint(latitude, longitude))
		}
		if area.Corners != nil {
			all = append(all, area)
		}
	}
	return all
}
