package importer

import (
	"cmp"
	"math"
	"slices"

	"ionglide/calibration/importer/internal/gds"
	"ionglide/electrodes"
	"ionglide/internal/units"
)

// warnOfGaps tells of a layout that is drawn as a mask, with a gap around its rf. The
// gapless model takes that for ground, where half of it belongs to the electrode.
func (im *Imported) warnOfGaps(parts, all []importedPart) {
	const (
		touching = 10e-9 // m: what snapping to a layout's grid leaves
		drawn    = 0.5   // of the rail's width; a wider space is meant as ground
	)
	gap, width := math.Inf(1), 0.0
	for _, p := range parts {
		if p.kind != electrodes.RF || p.polygons == nil {
			continue
		}
		middles, w := longestEdges(p.polygons.Rings())
		width = max(width, w)
		for _, other := range all {
			if other.polygons != nil && other.polygons != p.polygons {
				gap = min(gap, distanceTo(other.polygons.Rings(), middles))
			}
		}
	}
	if gap > touching && gap < drawn*width {
		im.warnf("the gaps of %s beside the rf count as ground, which can put the frequencies several percent off; --region solves with the real gaps",
			units.Format(gap, units.Metre))
	}
}

// longestEdges returns the middles of some rings' longest edges, and the width of a rail with their area and perimeter.
func longestEdges(rings [][]gds.Point) (middles []gds.Point, width float64) {
	const most = 32 // which bounds the work, and holds both sides of every rail
	type edge struct {
		middle gds.Point
		length float64
	}
	var edges []edge
	var area, perimeter float64
	for _, ring := range rings {
		area += gds.Area(ring)
		for i, b := range ring {
			a := ring[(i+1)%len(ring)]
			e := edge{gds.Point{(a[0] + b[0]) / 2, (a[1] + b[1]) / 2}, math.Hypot(a[0]-b[0], a[1]-b[1])}
			edges, perimeter = append(edges, e), perimeter+e.length
		}
	}
	slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Compare(b.length, a.length) })
	for _, e := range edges[:min(most, len(edges))] {
		middles = append(middles, e.middle)
	}
	return middles, 2 * area / perimeter
}

// distanceTo returns the least distance from any of the points to the rings' edges.
func distanceTo(rings [][]gds.Point, points []gds.Point) float64 {
	least := math.Inf(1)
	for _, ring := range rings {
		for i, b := range ring {
			for _, p := range points {
				least = min(least, gds.SquaredDistance(p, ring[(i+1)%len(ring)], b))
			}
		}
	}
	return math.Sqrt(least)
}
