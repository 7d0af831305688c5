package kernel

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"
)

// Lanes is the number of panels in a Pack, and the multiple to which vectors are padded.
const Lanes = 8

// Pack holds convex, flat quadrilaterals side by side, each with a unit charge
// spread evenly over it. A lane that is not set has no charge. The program in gen
// relies on the order of the fields.
type Pack struct {
	origin  [3][Lanes]float64
	axes    [3][3][Lanes]float64 // two in the plane, then the normal
	corner  [4][2][Lanes]float64 // in the plane, anticlockwise
	tangent [4][2][Lanes]float64 // of the edge from each corner
	length  [4][Lanes]float64
	twice   [2][Lanes]float64 // the areas on either side of the diagonal 0-2, doubled
	density [Lanes]float64
}

// Set stores a panel. A triangle repeats one corner.
func (p *Pack) Set(lane int, c *[4]r3.Vec) {
	normal := r3.Cross(r3.Sub(c[2], c[0]), r3.Sub(c[3], c[1]))
	p.density[lane] = 2 / r3.Norm(normal)
	u, n := r3.Unit(r3.Sub(c[2], c[0])), r3.Unit(normal)
	v := r3.Cross(n, u)
	p.origin[0][lane], p.origin[1][lane], p.origin[2][lane] = c[0].X, c[0].Y, c[0].Z
	for a, e := range [3]r3.Vec{u, v, n} {
		p.axes[a][0][lane], p.axes[a][1][lane], p.axes[a][2][lane] = e.X, e.Y, e.Z
	}
	var x, y [4]float64
	for i := range c {
		x[i], y[i] = r3.Dot(r3.Sub(c[i], c[0]), u), r3.Dot(r3.Sub(c[i], c[0]), v)
		p.corner[i][0][lane], p.corner[i][1][lane] = x[i], y[i]
	}
	for i := range c {
		dx, dy := x[(i+1)%4]-x[i], y[(i+1)%4]-y[i]
		length := math.Sqrt(dx*dx + dy*dy)
		p.length[i][lane] = length
		p.tangent[i][0][lane], p.tangent[i][1][lane] = dx/(length+tiny), dy/(length+tiny)
	}
	p.twice[0][lane], p.twice[1][lane] = math.Abs(x[2]*y[1]), math.Abs(x[2]*y[3])
}

// tiny keeps a quotient finite on a panel's edge, where its factor is zero.
const tiny = 1e-100

// Points holds coordinates by axis, in slices whose length is a multiple of Lanes.
type Points struct{ X, Y, Z []float64 }

// Slice returns the points from lo to hi-1.
func (p Points) Slice(lo, hi int) Points { return Points{p.X[lo:hi], p.Y[lo:hi], p.Z[lo:hi]} }

// Node is a point of a quadrature rule, with its weight.
type Node struct {
	At     r3.Vec
	Weight float64
}

// Width is the number of right-hand sides that are multiplied at once.
const Width = 16

// Row holds one number for each right-hand side.
type Row [Width]float32

// instructions names a form of the kernels.
type instructions int

const (
	portable instructions = iota
	avx2
	avx512
)

// PotentialsTo stores in dst the mean of 1/r over one panel, from each point.
func (p *Pack) PotentialsTo(dst []float64, lane int, at Points) {
	if n := len(at.X); n > 0 {
		if n%Lanes != 0 {
			panic("kernel: the points are not padded")
		}
		potentials(dst[:n], p, lane, Points{at.X, at.Y[:n], at.Z[:n]})
	}
}

// IntegralsTo stores in dst, for each panel of the packs, the weighted sum of its
// potentials at the nodes, of which there is at least one.
func IntegralsTo(dst []float64, packs []Pack, nodes []Node) {
	integrals(dst[:Lanes*len(packs)], packs, nodes)
}

// Combine adds to dst the sum over k of coefs[k] rows[k*len(dst):]. The length of
// dst is a multiple of Lanes.
func Combine(dst, coefs, rows []float64) {
	if len(dst)%Lanes != 0 {
		panic("kernel: the vector is not padded")
	}
	if len(dst) > 0 && len(coefs) > 0 {
		combine(dst, coefs, rows[:len(dst)*len(coefs)])
	}
}

// MulAdd adds A x to dst, where A[i][k] = a[i*rowStride + k*columnStride].
func MulAdd(dst []Row, a []float32, rowStride, columnStride int, x []Row) {
	if len(dst) > 0 && len(x) > 0 {
		mulAdd(dst, a[:(len(dst)-1)*rowStride+(len(x)-1)*columnStride+1], rowStride, columnStride, x)
	}
}
