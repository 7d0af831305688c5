package surface

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
)

// Panel is a flat, convex quadrilateral, or a triangle with its last corner
// repeated. Its coordinate u runs from 0 at corner 0 to 1 at corner 1, and v from
// corner 0 to corner 3.
type Panel struct {
	Corner [4]r3.Vec
	// Sharp says where the surface ends or folds, so that the charge may be
	// singular: Sharp[0] at u = 0 and 1, and Sharp[1] at v = 0 and 1.
	Sharp     [2][2]bool
	Conductor int32
}

// sideCorners gives the ends of each side, indexed as Panel.Sharp.
var sideCorners = [2][2][2]int{{{3, 0}, {1, 2}}, {{0, 1}, {2, 3}}}

func norm(v r3.Vec) float64 { return math.Sqrt(r3.Norm2(v)) }

func unit(v r3.Vec) r3.Vec { return r3.Scale(1/norm(v), v) }

func distance(a, b r3.Vec) float64 { return norm(r3.Sub(a, b)) }

func between(a, b r3.Vec, t float64) r3.Vec { return r3.Add(a, r3.Scale(t, r3.Sub(b, a))) }

// At returns the point with the coordinates u and v.
func (p *Panel) At(u, v float64) r3.Vec {
	if v == 1 { // keeps the tip of a triangle exact
		return between(p.Corner[3], p.Corner[2], u)
	}
	return between(between(p.Corner[0], p.Corner[1], u), between(p.Corner[3], p.Corner[2], u), v)
}

// Normal returns the vector area.
func (p *Panel) Normal() r3.Vec {
	return r3.Scale(0.5, r3.Cross(r3.Sub(p.Corner[2], p.Corner[0]), r3.Sub(p.Corner[3], p.Corner[1])))
}

// Area returns the area.
func (p *Panel) Area() float64 { return norm(p.Normal()) }

// Box returns the box around the panel.
func (p *Panel) Box() cluster.Box { return cluster.Around(p.Corner[:]...) }

// Lengths returns the length of the longer side along u, and along v.
func (p *Panel) Lengths() [2]float64 {
	c := &p.Corner
	return [2]float64{max(distance(c[0], c[1]), distance(c[3], c[2])), max(distance(c[0], c[3]), distance(c[1], c[2]))}
}

// Width returns the area over the greater length.
func (p *Panel) Width() float64 {
	l := p.Lengths()
	return p.Area() / max(l[0], l[1])
}

// Part returns the panel between two values of u and two of v.
func (p *Panel) Part(u0, u1, v0, v1 float64) Panel {
	return Panel{
		Corner:    [4]r3.Vec{p.At(u0, v0), p.At(u1, v0), p.At(u1, v1), p.At(u0, v1)},
		Sharp:     [2][2]bool{{p.Sharp[0][0] && u0 == 0, p.Sharp[0][1] && u1 == 1}, {p.Sharp[1][0] && v0 == 0, p.Sharp[1][1] && v1 == 1}},
		Conductor: p.Conductor,
	}
}

// Nearest returns the point of the panel that is nearest to x.
func (p *Panel) Nearest(x r3.Vec) r3.Vec {
	n := p.Normal()
	nearest, least := r3.Sub(x, r3.Scale(r3.Dot(r3.Sub(x, p.Corner[0]), n)/r3.Norm2(n), n)), math.Inf(1)
	for i, a := range &p.Corner {
		b := p.Corner[(i+1)%4]
		if r3.Dot(r3.Cross(r3.Sub(b, a), r3.Sub(x, a)), n) < 0 {
			q := between(a, b, fraction(a, b, x))
			if d := r3.Norm2(r3.Sub(q, x)); d < least {
				nearest, least = q, d
			}
		}
	}
	return nearest
}

// fraction returns where the segment from a to b comes nearest to x, from 0 to 1.
func fraction(a, b, x r3.Vec) float64 {
	ab := r3.Sub(b, a)
	return clamped(r3.Dot(r3.Sub(x, a), ab), r3.Norm2(ab))
}

// clamped returns the quotient within [0, 1], even for a divisor of 0.
func clamped(top, bottom float64) float64 {
	if top <= 0 {
		return 0
	} else if top >= bottom {
		return 1
	}
	return top / bottom
}

// Approach returns the points at which the segments ab and cd come nearest.
func Approach(a, b, c, d r3.Vec) (r3.Vec, r3.Vec) {
	ab, cd := r3.Sub(b, a), r3.Sub(d, c)
	n := r3.Cross(ab, cd)
	p := between(a, b, clamped(r3.Dot(r3.Cross(r3.Sub(c, a), cd), n), r3.Norm2(n)))
	q := between(c, d, fraction(c, d, p))
	return between(a, b, fraction(a, b, q)), q
}

// Set is a list of panels that can be searched. It is safe for concurrent use.
type Set struct {
	Panels []Panel
	boxes  []cluster.Box
	tree   *cluster.Tree
}

// NewSet keeps the panels, of which there is at least one.
func NewSet(panels []Panel) *Set {
	const leaf = 8
	s := &Set{Panels: panels, boxes: make([]cluster.Box, len(panels))}
	for i := range panels {
		s.boxes[i] = panels[i].Box()
	}
	s.tree = cluster.New(s.boxes, leaf)
	return s
}

// Box returns the box around all panels.
func (s *Set) Box() cluster.Box { return s.tree.Root.Box }

// Distance returns the distance from x to the nearest panel, or limit if that is less.
func (s *Set) Distance(x r3.Vec, limit float64) float64 { return s.distanceTo(x, limit, anyConductor) }

const anyConductor = -1

func (s *Set) distanceTo(x r3.Vec, limit float64, conductor int32) float64 {
	from := cluster.Box{Lo: x, Hi: x}
	return s.tree.Least(from, limit, func(i int) float64 {
		if p := &s.Panels[i]; from.Distance(&s.boxes[i]) < limit && (conductor == anyConductor || p.Conductor == conductor) {
			limit = min(limit, distance(x, p.Nearest(x)))
		}
		return limit
	})
}
