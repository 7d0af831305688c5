package electrodes

import (
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes/internal/edges"
	"ionglide/internal/input"
	"ionglide/internal/taylor"
)

// Polygons is an electrode drawn in the gapless grounded plane z = 0. Its field
// is known above the plane.
type Polygons struct {
	rings []edges.Ring
	set   *edges.Set
}

// NewPolygons returns the electrode that covers the given rings of (x, y) in
// metres. A ring may run in either direction, and be closed or not.
func NewPolygons(rings [][][2]float64) (*Polygons, error) {
	if len(rings) == 0 {
		return nil, input.Errorf("", 0, "there is no polygon")
	}
	p := &Polygons{}
	for i, ring := range rings {
		ring = slices.Compact(slices.Clone(ring))
		if n := len(ring); n > 1 && ring[0] == ring[n-1] {
			ring = ring[:n-1]
		}
		n := len(ring)
		if n < 3 {
			return nil, input.Errorf("", 0, "polygon %d has %d distinct vertices; it needs 3 or more", i+1, n)
		}
		area, extent := 0.0, 0.0
		for j, b := range ring {
			a, o := ring[(j+n-1)%n], ring[0]
			area += (a[0]-o[0])*(b[1]-o[1]) - (a[1]-o[1])*(b[0]-o[0])
			extent = max(extent, math.Hypot(b[0]-o[0], b[1]-o[1]))
		}
		if !(math.Abs(area) > 1e-14*extent*extent) {
			return nil, input.Errorf("", 0, "polygon %d encloses no area; list its vertices in order around the edge", i+1)
		}
		if area < 0 {
			slices.Reverse(ring)
		}
		outline := make(edges.Ring, n)
		for j, b := range ring {
			a := ring[(j+n-1)%n]
			length := math.Hypot(b[0]-a[0], b[1]-a[1])
			outline[j] = edges.Edge{X: b[0], Y: b[1], TX: (b[0] - a[0]) / length, TY: (b[1] - a[1]) / length}
		}
		p.rings = append(p.rings, outline)
	}
	p.set = edges.NewSet(p.appendSources(nil, 1, 0))
	return p, nil
}

// Rings returns a copy of the outlines in metres, anticlockwise and not closed.
func (g *Polygons) Rings() [][][2]float64 {
	rings := make([][][2]float64, len(g.rings))
	for i, ring := range g.rings {
		for _, e := range ring {
			rings[i] = append(rings[i], [2]float64{e.X, e.Y})
		}
	}
	return rings
}

var errBelowPlane = fmt.Errorf("at or below the electrodes' plane z = 0, which is %w", ErrOutside)

// DerivativesTo implements Field.
func (g *Polygons) DerivativesTo(dst *Derivatives, p [3]float64, order Order) error {
	if !(p[2] > 0) {
		return errBelowPlane
	}
	if order == Potential {
		dst.Potential = 0
		for _, ring := range g.rings {
			dst.Potential += ring.Potential(&p)
		}
		return nil
	}
	var c taylor.Cubic
	if g.set != nil {
		g.set.AddTo(c[:], &p, order == Third)
	}
	dst.unpack(&c, order)
	return nil
}

// appendSources appends the rings, at the given volts, for one row of an edges.Set.
func (g *Polygons) appendSources(list []edges.Source, volts float64, row int) []edges.Source {
	for _, ring := range g.rings {
		list = append(list, edges.Source{Ring: ring, Volts: volts, Row: row})
	}
	return list
}
