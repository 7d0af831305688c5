package gds

import (
	"cmp"
	"errors"
	"math"
	"slices"
)

// Area returns the area inside a ring.
func Area(ring []Point) float64 {
	var twice float64
	for i := 2; i < len(ring); i++ {
		o, p, q := ring[0], ring[i-1], ring[i]
		twice += (p[0]-o[0])*(q[1]-o[1]) - (p[1]-o[1])*(q[0]-o[0])
	}
	return math.Abs(twice) / 2
}

// A Box is the smallest upright rectangle around a ring.
type Box struct{ Lo, Hi Point }

// Bounds returns a ring's box.
func Bounds(ring []Point) Box {
	b := Box{ring[0], ring[0]}
	for _, p := range ring {
		b.Lo = Point{min(b.Lo[0], p[0]), min(b.Lo[1], p[1])}
		b.Hi = Point{max(b.Hi[0], p[0]), max(b.Hi[1], p[1])}
	}
	return b
}

// Near reports whether less than margin lies between two boxes.
func (b Box) Near(c Box, margin float64) bool {
	return b.Lo[0] < c.Hi[0]+margin && c.Lo[0] < b.Hi[0]+margin && b.Lo[1] < c.Hi[1]+margin && c.Lo[1] < b.Hi[1]+margin
}

// A Placement says where a point lies with respect to a ring.
type Placement int

// Placements, in the order of how clearly a label there belongs to the ring.
const (
	Outside Placement = iota
	OnEdge            // within one database unit
	OnFirstVertex
	Inside
)

// Locate returns where p lies.
func Locate(ring []Point, p Point) Placement {
	if math.Hypot(p[0]-ring[0][0], p[1]-ring[0][1]) <= 1 {
		return OnFirstVertex
	}
	place := Outside
	a := ring[len(ring)-1]
	for _, b := range ring {
		if SquaredDistance(p, a, b) <= 1 {
			return OnEdge
		}
		if (a[1] > p[1]) != (b[1] > p[1]) && p[0]-a[0] < (p[1]-a[1])*(b[0]-a[0])/(b[1]-a[1]) {
			place = Inside - place
		}
		a = b
	}
	return place
}

// SquaredDistance returns that from p to the segment between a and b.
func SquaredDistance(p, a, b Point) float64 {
	dx, dy, px, py := b[0]-a[0], b[1]-a[1], p[0]-a[0], p[1]-a[1]
	t := min(1, max(0, (px*dx+py*dy)/(dx*dx+dy*dy+math.SmallestNonzeroFloat64)))
	return (px-t*dx)*(px-t*dx) + (py-t*dy)*(py-t*dy)
}

// An edge runs from left to right. Crossing it upwards adds turn to the
// winding number of its ring.
type edge struct {
	from, to   Point
	ring, turn int
}

func (e *edge) at(x float64) float64 {
	if x == e.to[0] {
		return e.to[1]
	}
	return e.from[1] + (x-e.from[0])*(e.to[1]-e.from[1])/(e.to[0]-e.from[0])
}

// ErrIntricate is returned when a Sweeper has used up its work.
var ErrIntricate = errors.New("the shapes are too intricate to check for overlaps; merge them in the layout editor")

// A Sweeper cuts shapes into trapezoids between vertical lines. Work bounds the
// edges that it visits in all, so that no file can keep it busy for long.
type Sweeper struct{ Work int }

// sweep calls visit for every trapezoid that at least cover rings cover, slab
// by slab from the left.
func (s *Sweeper) sweep(rings [][]Point, cover int, visit func(x0, x1 float64, below, above *edge)) error {
	var edges, active []*edge
	var xs []float64
	for r, ring := range rings {
		a := ring[len(ring)-1]
		for _, b := range ring {
			xs = append(xs, b[0])
			if a[0] < b[0] {
				edges = append(edges, &edge{a, b, r, 1})
			} else if a[0] > b[0] {
				edges = append(edges, &edge{b, a, r, -1})
			}
			a = b
		}
	}
	slices.Sort(xs)
	slices.SortStableFunc(edges, func(a, b *edge) int { return cmp.Compare(a.from[0], b.from[0]) })
	winding := make([]int, len(rings))
	x0 := xs[0]
	for _, next := range xs {
		for x0 < next {
			active = slices.DeleteFunc(active, func(e *edge) bool { return e.to[0] <= x0 })
			for ; len(edges) > 0 && edges[0].from[0] <= x0; edges = edges[1:] {
				active = append(active, edges[0])
			}
			x1, err := s.slab(active, x0, next)
			if err != nil {
				return err
			}
			var below *edge
			covering := 0
			for i, e := range active {
				if winding[e.ring] == 0 {
					covering++
				}
				if winding[e.ring] += e.turn; winding[e.ring] == 0 {
					covering--
				}
				if mid := (x0 + x1) / 2; i+1 < len(active) && active[i+1].at(mid) == e.at(mid) {
					continue // edges that coincide count as one
				}
				if covering >= cover && below == nil {
					below = e
				} else if covering < cover && below != nil {
					visit(x0, x1, below, e)
					below = nil
				}
			}
			x0 = x1
		}
	}
	return nil
}

// slab narrows [x0, x1] until no edges cross inside it, and sorts them upwards.
func (s *Sweeper) slab(active []*edge, x0, x1 float64) (float64, error) {
	const narrowest = 0.01 // database units; well above round-off
	for {
		if s.Work -= len(active) + 1; s.Work < 0 {
			return 0, ErrIntricate
		}
		mid, end := (x0+x1)/2, x1
		slices.SortStableFunc(active, func(a, b *edge) int { return cmp.Compare(a.at(mid), b.at(mid)) })
		for i := 1; i < len(active); i++ {
			left, right := active[i].at(x0)-active[i-1].at(x0), active[i].at(x1)-active[i-1].at(x1)
			if x := x0 + (x1-x0)*left/(left-right); left*right < 0 && x > x0+narrowest && x < x1-narrowest {
				end = min(end, x)
			}
		}
		if end == x1 {
			return x1, nil
		}
		x1 = end
	}
}

// Overlap reports whether two rings share more than the sliver that rounding
// to database units leaves between neighbours.
func (s *Sweeper) Overlap(a, b []Point) (bool, error) {
	const sliver = 2
	overlap := false
	err := s.sweep([][]Point{a, b}, 2, func(x0, x1 float64, below, above *edge) {
		mid := (x0 + x1) / 2
		dx, dy := below.to[0]-below.from[0], below.to[1]-below.from[1]
		thickness := (above.at(mid) - below.at(mid)) * dx / math.Hypot(dx, dy)
		overlap = overlap || thickness > sliver && x1-x0 > sliver
	})
	return overlap, err
}

// Union returns trapezoids that cover what the rings cover, and only once.
func (s *Sweeper) Union(rings [][]Point) ([][]Point, error) {
	var pieces [][]Point
	latest := make(map[[2]*edge][]Point)
	err := s.sweep(rings, 1, func(x0, x1 float64, below, above *edge) {
		piece := latest[[2]*edge{below, above}]
		if piece == nil || piece[1][0] != x0 {
			piece = []Point{{x0, below.at(x0)}, {}, {}, {x0, above.at(x0)}}
			pieces = append(pieces, piece)
			latest[[2]*edge{below, above}] = piece
		}
		piece[1], piece[2] = Point{x1, below.at(x1)}, Point{x1, above.at(x1)}
	})
	for i, piece := range pieces { // a tip of round-off is a point
		if piece[2][1]-piece[1][1] < 0.1 {
			piece = slices.Delete(piece, 2, 3)
		}
		if last := len(piece) - 1; piece[last][1]-piece[0][1] < 0.1 {
			piece = piece[:last]
		}
		pieces[i] = piece
	}
	return slices.DeleteFunc(pieces, func(p []Point) bool { return Area(p) == 0 }), err
}
