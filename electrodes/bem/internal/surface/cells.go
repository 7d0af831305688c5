package surface

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/spatial/r3"
)

// piece is what lies of a segment inside a cell.
type piece struct {
	segment
	line plane // of the whole segment
	// across is the normal of a good cut through the segment's end. It is zero
	// once a cut has passed through that end, or has taken it off.
	across r3.Vec
}

// partition cuts a rectangle around a face by straight lines, until no cell has outline inside it.
type partition struct {
	*face
	ctx    context.Context
	axes   [2]r3.Vec // in the plane
	inside [][]r3.Vec
}

// cells returns convex polygons that cover what the outline encloses, once.
func (f *face) cells(ctx context.Context, outline []segment) [][]r3.Vec {
	if len(outline) < 3 {
		return nil
	}
	flat := func(x r3.Vec) r3.Vec { return r3.Sub(x, r3.Scale(f.height(x), f.normal)) }
	next := make(map[r3.Vec]segment, len(outline))
	for _, s := range outline {
		next[s.from] = s
	}
	pieces := make([]piece, len(outline))
	for i, s := range outline {
		pieces[i] = piece{segment: segment{flat(s.from), flat(s.to)}, across: f.cutThrough(s, next[s.to])}
		pieces[i].line = f.line(pieces[i].segment)
	}
	u := unit(slices.MaxFunc(pieces, byLength).vector())
	p := partition{face: f, ctx: ctx, axes: [2]r3.Vec{u, r3.Cross(f.normal, u)}}
	u0, u1 := extent(ends(pieces), plane{f.origin, p.axes[0]})
	v0, v1 := extent(ends(pieces), plane{f.origin, p.axes[1]})
	margin := max(u1-u0, v1-v0) / 1000 // so that every side of the outline makes a cut of its own
	at := func(u, v float64) r3.Vec {
		return r3.Add(f.origin, r3.Add(r3.Scale(u, p.axes[0]), r3.Scale(v, p.axes[1])))
	}
	u0, u1, v0, v1 = u0-margin, u1+margin, v0-margin, v1+margin
	p.divide([]r3.Vec{at(u0, v0), at(u1, v0), at(u1, v1), at(u0, v1)}, pieces, outline)
	return p.inside
}

func byLength(a, b piece) int { return cmp.Compare(r3.Norm2(a.vector()), r3.Norm2(b.vector())) }

func ends(pieces []piece) []r3.Vec {
	points := make([]r3.Vec, 0, 2*len(pieces))
	for _, s := range pieces {
		points = append(points, s.from, s.to)
	}
	return points
}

// extent returns the least and the greatest height of the points.
func extent(points []r3.Vec, over plane) (lo, hi float64) {
	lo, hi = math.Inf(1), math.Inf(-1)
	for _, x := range points {
		lo, hi = min(lo, over.height(x)), max(hi, over.height(x))
	}
	return lo, hi
}

// cutThrough returns the normal of a cut through the corner between two segments:
// square to a curve, and at a true corner along the longer side.
func (f *face) cutThrough(s, next segment) r3.Vec {
	const gentle = 0.7 // the cosine of the greatest turn within a curve, just over 45°
	if a, b := unit(s.vector()), unit(next.vector()); r3.Dot(a, b) > gentle {
		return unit(r3.Add(a, b))
	} else if next.length() > s.length() {
		s = next
	}
	return f.line(s).normal
}

// divide goes on with one cell. The outline need hold only the segments that a ray along the first axis can meet.
func (p *partition) divide(cell []r3.Vec, pieces []piece, outline []segment) {
	if len(cell) < 3 || p.ctx.Err() != nil {
		return
	}
	level := plane{p.origin, p.axes[1]}
	lo, hi := extent(cell, level)
	outline = slices.DeleteFunc(slices.Clone(outline), func(s segment) bool {
		a, b := level.height(s.from), level.height(s.to)
		return max(a, b) < lo || min(a, b) > hi
	})
	if len(pieces) == 0 {
		if cell = p.corners(cell); len(cell) > 2 && p.encloses(outline, centroid(cell)) {
			p.inside = append(p.inside, cell)
		}
		return
	}
	cut, used := p.choose(cell, pieces)
	if used >= 0 {
		pieces = slices.Delete(pieces, used, used+1)
	}
	for _, side := range [2]int{1, -1} {
		p.divide(p.clip(cell, cut, side), p.clipPieces(pieces, cut, side), outline)
	}
}

func centroid(ring []r3.Vec) (c r3.Vec) {
	for _, x := range ring {
		c = r3.Add(c, r3.Scale(1/float64(len(ring)), x))
	}
	return c
}

// encloses reports whether the outline winds around x.
func (p *partition) encloses(outline []segment, x r3.Vec) bool {
	winding := 0
	for _, s := range outline {
		a, b := r3.Sub(s.from, x), r3.Sub(s.to, x)
		above, turn := r3.Dot(b, p.axes[1]) > 0, r3.Dot(r3.Cross(a, b), p.normal)
		if above != (r3.Dot(a, p.axes[1]) > 0) && above == (turn > 0) {
			winding += cmp.Compare(turn, 0)
		}
	}
	return winding != 0
}

// choose returns the next cut, and the piece that it runs along or -1. Each cut uses
// up a piece or a corner, or takes an empty part off the cell, so the cutting ends.
func (p *partition) choose(cell []r3.Vec, pieces []piece) (plane, int) {
	const (
		tried    = 7   // cuts of each kind
		spanning = 0.6 // a side that is this share of its cut leaves little of the cut to waste
	)
	slices.SortStableFunc(pieces, func(a, b piece) int { return byLength(b, a) })
	best, most := 0, 0.0
	for i, s := range pieces[:min(tried, len(pieces))] {
		if share := s.length() / p.chord(cell, s.line); share > most {
			best, most = i, share
		}
	}
	open := slices.DeleteFunc(slices.Clone(pieces), func(s piece) bool { return s.across == r3.Vec{} })
	if most >= spanning || len(open) == 0 {
		return pieces[best].line, best
	}
	along := direction(pieces)
	if cut, ok := p.trim(cell, pieces, along); ok {
		return cut, -1
	}
	slices.SortStableFunc(open, func(a, b piece) int { return cmp.Compare(r3.Dot(a.to, along), r3.Dot(b.to, along)) })
	var cut plane
	least := math.MaxInt
	for k := range min(tried, len(open)) {
		s := open[(k+1)*len(open)/(min(tried, len(open))+1)]
		if cost := p.imbalance(pieces, plane{s.to, s.across}); cost < least {
			cut, least = plane{s.to, s.across}, cost
		}
	}
	return cut, -1
}

// direction returns that of the chord if the pieces form an arc, or else that of the first.
func direction(pieces []piece) r3.Vec {
	var sum r3.Vec
	total := 0.0
	for _, s := range pieces {
		sum, total = r3.Add(sum, s.vector()), total+s.length()
	}
	if norm(sum) < total/2 {
		sum = pieces[0].vector()
	}
	return unit(sum)
}

// trim returns a cut that keeps small detail from sending cuts across a far larger cell.
func (p *partition) trim(cell []r3.Vec, pieces []piece, along r3.Vec) (plane, bool) {
	const fewest = 4 // pieces, for which a cell more is worth while
	points, across := ends(pieces), r3.Cross(p.normal, along)
	u0, u1 := extent(points, plane{p.origin, along})
	v0, v1 := extent(points, plane{p.origin, across})
	size := max(u1-u0, v1-v0)
	for _, out := range [4]r3.Vec{across, r3.Scale(-1, across), along, r3.Scale(-1, along)} {
		_, detail := extent(points, plane{p.origin, out})
		cut := plane{r3.Add(p.origin, r3.Scale(detail+size, out)), out}
		if _, beyond := extent(cell, cut); len(pieces) >= fewest && beyond > size && len(p.clip(cell, cut, 1)) > 2 {
			return cut, true
		}
	}
	return plane{}, false
}

// imbalance counts the pieces on the fuller side of a cut, and those that it splits once more.
func (p *partition) imbalance(pieces []piece, cut plane) int {
	var above, below, split int
	for _, s := range pieces {
		switch a, b := p.side(cut, s.from), p.side(cut, s.to); {
		case a*b < 0:
			split++
		case a+b > 0:
			above++
		case a+b < 0:
			below++
		}
	}
	return max(above, below) + 2*split
}

// chord returns the length of a cut within a cell.
func (p *partition) chord(cell []r3.Vec, cut plane) float64 {
	on := slices.DeleteFunc(slices.Concat(p.clip(cell, cut, 1), p.clip(cell, cut, -1)), func(x r3.Vec) bool { return p.side(cut, x) != 0 })
	lo, hi := extent(on, plane{cut.origin, r3.Cross(p.normal, cut.normal)})
	return max(hi-lo, p.floor)
}

func crossing(a, b r3.Vec, cut plane) r3.Vec {
	return between(a, b, cut.height(a)/(cut.height(a)-cut.height(b)))
}

// clip returns the part of a cell on one side of a cut, or nil.
func (p *partition) clip(cell []r3.Vec, cut plane, side int) []r3.Vec {
	var part []r3.Vec
	beyond := false
	for i, a := range cell {
		b := cell[(i+1)%len(cell)]
		sa, sb := p.side(cut, a), p.side(cut, b)
		if beyond = beyond || sa == side; sa != -side {
			part = append(part, a)
		}
		if sa*sb < 0 {
			part = append(part, crossing(a, b, cut))
		}
	}
	if !beyond {
		return nil
	}
	return part
}

// clipPieces returns what lies of the pieces on one side of a cut.
func (p *partition) clipPieces(pieces []piece, cut plane, side int) []piece {
	var part []piece
	for _, s := range pieces {
		a, b := p.side(cut, s.from), p.side(cut, s.to)
		if a != side && b != side {
			continue
		}
		if a == -side {
			s.from = crossing(s.from, s.to, cut)
		} else if b == -side {
			s.to = crossing(s.from, s.to, cut)
		}
		if b != side {
			s.across = r3.Vec{}
		}
		part = append(part, s)
	}
	return part
}
