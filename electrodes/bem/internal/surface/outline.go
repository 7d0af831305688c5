package surface

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
)

// segment is a part of a face's outline, with the face on its left.
type segment struct{ from, to r3.Vec }

func (s segment) vector() r3.Vec  { return r3.Sub(s.to, s.from) }
func (s segment) length() float64 { return norm(s.vector()) }

// line returns the plane through a segment that stands upright on the face.
func (f *face) line(s segment) plane { return plane{s.from, unit(r3.Cross(f.normal, s.vector()))} }

// vectorArea returns twice the area of a ring, along its normal.
func vectorArea(ring []r3.Vec) (sum r3.Vec) {
	for i := 2; i < len(ring); i++ {
		sum = r3.Add(sum, r3.Cross(r3.Sub(ring[i-1], ring[0]), r3.Sub(ring[i], ring[0])))
	}
	return sum
}

// outline returns the sides of the rings that do not lie between two of them, with straight runs joined.
func (f *face) outline(rings [][]r3.Vec) []segment {
	var sides []segment
	for _, ring := range rings {
		backwards := r3.Dot(vectorArea(ring), f.normal) < 0
		for i, a := range ring {
			b := ring[(i+1)%len(ring)]
			if backwards {
				a, b = b, a
			}
			sides = append(sides, segment{a, b})
		}
	}
	const simplest = 4 // sides, which cannot overlap
	if sides = cancel(sides); len(sides) > simplest {
		sides = f.straighten(cancel(f.splitAtCorners(sides)))
	}
	return sides
}

// cancel removes pairs of sides that join the same points in opposite directions.
func cancel(sides []segment) []segment {
	net := make(map[segment]int, len(sides))
	for _, s := range sides {
		if back := (segment{s.to, s.from}); net[back] > 0 {
			net[back]--
		} else if s.from != s.to {
			net[s]++
		}
	}
	return slices.DeleteFunc(sides, func(s segment) bool {
		net[s]--
		return net[s] < 0
	})
}

// splitAtCorners moves corners that differ by round-off together, and cuts each
// side where another's corner lies on it, so that overlapping sides can cancel.
func (f *face) splitAtCorners(sides []segment) []segment {
	const leaf = 8
	boxes := make([]cluster.Box, len(sides))
	for i, s := range sides {
		boxes[i] = cluster.Around(s.from)
	}
	tree := cluster.New(boxes, leaf)
	near := func(box cluster.Box, visit func(corner r3.Vec)) {
		margin := f.around(box)
		tree.Search(func(b *cluster.Box) bool { return box.Distance(b) <= margin }, func(i int) { visit(sides[i].from) })
	}
	welded := make(map[r3.Vec]r3.Vec, len(sides))
	for i, s := range sides {
		if _, done := welded[s.from]; !done {
			near(boxes[i], func(c r3.Vec) {
				if _, done := welded[c]; !done && f.same(c, s.from) {
					welded[c] = s.from
				}
			})
		}
	}
	var pieces []segment
	for _, s := range sides {
		a, b := welded[s.from], welded[s.to]
		stops := []r3.Vec{a, b}
		near(cluster.Around(a, b), func(c r3.Vec) {
			if t := fraction(a, b, c); t > 0 && t < 1 && welded[c] == c && f.same(c, between(a, b, t)) {
				stops = append(stops, c)
			}
		})
		slices.SortStableFunc(stops, func(p, q r3.Vec) int { return cmp.Compare(fraction(a, b, p), fraction(a, b, q)) })
		for i := 1; i < len(stops); i++ {
			pieces = append(pieces, segment{stops[i-1], stops[i]})
		}
	}
	return pieces
}

// loops chains the sides into closed lists of corners.
func loops(sides []segment) (all [][]r3.Vec) {
	next := make(map[r3.Vec][]r3.Vec, len(sides))
	for _, s := range sides {
		next[s.from] = append(next[s.from], s.to)
	}
	for _, s := range sides {
		var loop []r3.Vec
		for at := s.from; len(next[at]) > 0; {
			loop = append(loop, at)
			to := next[at]
			next[at], at = to[1:], to[0]
		}
		if len(loop) > 2 {
			all = append(all, loop)
		}
	}
	return all
}

// straighten drops the corners at which the outline does not turn.
func (f *face) straighten(sides []segment) []segment {
	var kept []segment
	for _, loop := range loops(sides) {
		if loop = f.corners(loop); len(loop) < 3 {
			continue // no wider than round-off
		}
		for i, a := range loop {
			kept = append(kept, segment{a, loop[(i+1)%len(loop)]})
		}
	}
	return kept
}

// corners returns the points of a closed loop that lie off the lines between the
// rest by more than round-off, by the Douglas-Peucker method.
func (e precision) corners(loop []r3.Vec) []r3.Vec {
	start := 0 // the point farthest from any other is a true corner
	for i, p := range loop {
		if distance(p, loop[0]) > distance(loop[start], loop[0]) {
			start = i
		}
	}
	var kept []r3.Vec
	var simplify func(run []r3.Vec)
	simplify = func(run []r3.Vec) {
		a, b := run[0], run[len(run)-1]
		farthest, most := 0, 0.0
		for i := 1; i < len(run)-1; i++ {
			foot := between(a, b, fraction(a, b, run[i]))
			if d := distance(run[i], foot); d > most && !e.same(run[i], foot) {
				farthest, most = i, d
			}
		}
		if farthest == 0 {
			kept = append(kept, a)
			return
		}
		simplify(run[:farthest+1])
		simplify(run[farthest:])
	}
	simplify(slices.Concat(loop[start:], loop[:start+1]))
	// The farthest point may have been the middle of a side parallel to the chord.
	for i := len(kept) - 1; i > 0 && len(kept) > 3; i-- {
		if a, b := kept[i-1], kept[(i+1)%len(kept)]; e.same(kept[i], between(a, b, fraction(a, b, kept[i]))) {
			kept = slices.Delete(kept, i, i+1)
		}
	}
	return kept
}
