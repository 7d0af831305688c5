package cluster

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"
)

// Box has its faces along the axes. It may be flat, or a point.
type Box struct{ Lo, Hi r3.Vec }

// Around returns the smallest box that holds the points, of which there is at least one.
func Around(points ...r3.Vec) Box {
	b := Box{points[0], points[0]}
	for _, p := range points[1:] {
		b = b.Union(Box{p, p})
	}
	return b
}

// Union returns the smallest box that holds both.
func (b Box) Union(c Box) Box {
	return Box{
		r3.Vec{X: min(b.Lo.X, c.Lo.X), Y: min(b.Lo.Y, c.Lo.Y), Z: min(b.Lo.Z, c.Lo.Z)},
		r3.Vec{X: max(b.Hi.X, c.Hi.X), Y: max(b.Hi.Y, c.Hi.Y), Z: max(b.Hi.Z, c.Hi.Z)},
	}
}

// Centre returns the middle of the box.
func (b *Box) Centre() r3.Vec { return r3.Scale(0.5, r3.Add(b.Lo, b.Hi)) }

// Size returns the lengths of the sides.
func (b *Box) Size() r3.Vec { return r3.Sub(b.Hi, b.Lo) }

// Diameter returns the length of the diagonal.
func (b *Box) Diameter() float64 { return math.Sqrt(r3.Norm2(b.Size())) }

// Distance returns the least distance between two boxes, 0 if they meet.
func (b *Box) Distance(c *Box) float64 {
	x, y, z := gap(b.Lo.X-c.Hi.X, c.Lo.X-b.Hi.X), gap(b.Lo.Y-c.Hi.Y, c.Lo.Y-b.Hi.Y), gap(b.Lo.Z-c.Hi.Z, c.Lo.Z-b.Hi.Z)
	return math.Sqrt(x*x+y*y+z*z) / 2
}

// gap returns twice the positive one of a and b, or 0, without a branch.
func gap(a, b float64) float64 { return a + math.Abs(a) + (b + math.Abs(b)) }

// Halves cuts the box across its longest side.
func (b Box) Halves() (Box, Box) {
	low, high, size, mid := b, b, b.Size(), b.Centre()
	switch max(size.X, size.Y, size.Z) {
	case size.X:
		low.Hi.X, high.Lo.X = mid.X, mid.X
	case size.Y:
		low.Hi.Y, high.Lo.Y = mid.Y, mid.Y
	default:
		low.Hi.Z, high.Lo.Z = mid.Z, mid.Z
	}
	return low, high
}
