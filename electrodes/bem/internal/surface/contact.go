package surface

import (
	"context"
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
)

// precision says how far round-off may have moved the points of a model.
type precision struct{ floor float64 }

func precisionOf(model cluster.Box) precision {
	const ofSize = 1e-10 // what a CAD program's own arithmetic leaves of a zero
	return precision{ofSize * model.Diameter()}
}

func absolute(v r3.Vec) r3.Vec { return r3.Vec{X: math.Abs(v.X), Y: math.Abs(v.Y), Z: math.Abs(v.Z)} }

// along returns the uncertainty of p along a unit vector.
func (e precision) along(p, direction r3.Vec) float64 {
	const relative = 3e-7 // five times the rounding of a float32, and about that of seven digits
	return e.floor + relative*r3.Dot(absolute(p), absolute(direction))
}

// around returns the greatest uncertainty of any point in a box.
func (e precision) around(b cluster.Box) float64 {
	all := r3.Vec{X: 1, Y: 1, Z: 1}
	return e.along(b.Lo, all) + e.along(b.Hi, all)
}

// same reports whether round-off alone could have parted two points.
func (e precision) same(p, q r3.Vec) bool {
	d := distance(p, q)
	return d <= e.floor || d <= e.along(p, unit(r3.Sub(p, q)))
}

// Contact is a place where two conductors meet.
type Contact struct {
	Conductors [2]int
	At         r3.Vec
}

// Contact returns the first place at which panels of two conductors touch or cross, or nil.
func (s *Set) Contact(ctx context.Context) (*Contact, error) {
	e := precisionOf(s.Box())
	var found *Contact
	for i := 0; i < len(s.Panels) && found == nil && ctx.Err() == nil; i++ {
		p, margin := &s.Panels[i], e.around(s.boxes[i])
		near := func(b *cluster.Box) bool { return found == nil && s.boxes[i].Distance(b) <= margin }
		s.tree.Search(near, func(j int) {
			if q := &s.Panels[j]; p.Conductor < q.Conductor && near(&s.boxes[j]) {
				at, ok := e.reaches(p, q)
				if !ok {
					at, ok = e.reaches(q, p)
				}
				if ok {
					found = &Contact{[2]int{int(p.Conductor), int(q.Conductor)}, at}
				}
			}
		})
	}
	return found, ctx.Err()
}

// reaches returns a point of p's rim that is on q.
func (e precision) reaches(p, q *Panel) (r3.Vec, bool) {
	n := q.Normal()
	for i, a := range &p.Corner {
		b := p.Corner[(i+1)%4]
		if e.same(a, q.Nearest(a)) {
			return a, true
		}
		if ha, hb := r3.Dot(r3.Sub(a, q.Corner[0]), n), r3.Dot(r3.Sub(b, q.Corner[0]), n); ha*hb < 0 {
			if x := between(a, b, ha/(ha-hb)); e.same(x, q.Nearest(x)) {
				return x, true
			}
		}
		for j, c := range &q.Corner {
			if x, y := Approach(a, b, c, q.Corner[(j+1)%4]); e.same(x, y) {
				return x, true
			}
		}
	}
	return r3.Vec{}, false
}

// markSharp sets Sharp on a panel: a side is smooth if its conductor goes on
// just beyond it, in nearly the same plane. A triangle is first turned so that its base
// is its longest sharp side, or else its shortest side, since strips are cut along the base.
func (s *Set) markSharp(p Panel, e precision) Panel {
	const (
		step = 0.02 // of the width
		fold = 0.4  // the sine of the least angle that counts, 24°: a rod of 16 facets is round
	)
	n, width := p.Normal(), p.Width()
	sharp := func(a, b r3.Vec) bool {
		if a == b {
			return false
		}
		mid, out := between(a, b, 0.5), unit(r3.Cross(r3.Sub(b, a), n))
		reach := max(step*width, 10*e.along(mid, out))
		return s.distanceTo(r3.Add(mid, r3.Scale(reach, out)), fold*reach, p.Conductor) >= fold*reach
	}
	if c := p.Corner; c[2] == c[3] {
		best := math.Inf(-1)
		for i := range 3 {
			a, b, tip := c[i], c[(i+1)%3], c[(i+2)%3]
			score := distance(a, b)
			if !sharp(a, b) {
				score = -score
			}
			if score > best {
				best, p.Corner = score, [4]r3.Vec{a, b, tip, tip}
			}
		}
	}
	for d, ends := range sideCorners {
		for k, side := range ends {
			p.Sharp[d][k] = sharp(p.Corner[side[0]], p.Corner[side[1]])
		}
	}
	return p
}
