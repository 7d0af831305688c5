package gridfit

import (
	"math"
	"slices"
	"sort"
	"sync"

	"ionglide/internal/input"
)

// Grid is a rectilinear lattice of points, on which a solver has sampled
// fields. Splines made from one Grid share the work of setting up their fits.
// It is safe for concurrent use.
type Grid struct {
	axes   [3]axis
	levels []windowLevel

	mu     sync.Mutex
	shapes map[string]*windowShape
}

// NewGrid returns the grid of all points (x[i], y[j], z[k]), in metres. Each
// axis ascends, evenly or not, and has at least 3 points.
func NewGrid(x, y, z []float64) (*Grid, error) {
	g := &Grid{shapes: make(map[string]*windowShape)}
	for a, nodes := range [3][]float64{x, y, z} {
		if len(nodes) < 3 {
			return nil, input.Errorf("", 0, "the grid has %d points along %c; curvatures need at least 3", len(nodes), "xyz"[a])
		}
		for i := 1; i < len(nodes); i++ {
			// The limits keep powers of the spacing within range, and catch a slip of the unit.
			if step := nodes[i] - nodes[i-1]; !(step >= 1e-12 && step <= 1e3) {
				return nil, input.Errorf("", 0, "%c goes from %g m to %g m; a grid ascends in steps of 1 pm to 1 km", "xyz"[a], nodes[i-1], nodes[i])
			}
		}
		g.axes[a] = newAxis(slices.Clone(nodes))
	}
	g.levels = windowLevels(&g.axes)
	return g, nil
}

// Axes returns copies of the coordinates along x, y and z.
func (g *Grid) Axes() [3][]float64 {
	return [3][]float64{slices.Clone(g.axes[0].nodes), slices.Clone(g.axes[1].nodes), slices.Clone(g.axes[2].nodes)}
}

// Has reports whether the grid has exactly these axes.
func (g *Grid) Has(x, y, z []float64) bool {
	return slices.Equal(g.axes[0].nodes, x) && slices.Equal(g.axes[1].nodes, y) && slices.Equal(g.axes[2].nodes, z)
}

// Bounds returns the grid's lowest and highest corner.
func (g *Grid) Bounds() (lo, hi [3]float64) {
	for a := range g.axes {
		nodes := g.axes[a].nodes
		lo[a], hi[a] = nodes[0], nodes[len(nodes)-1]
	}
	return lo, hi
}

// Stencil is a point's cell, and the weights there of the B-splines along each
// axis. It serves every Spline on the grid.
type Stencil struct {
	cell    [3]int
	weights [3][4][6]float64
}

// Locate stores in dst the stencil of p for derivatives up to order. It returns
// the first axis along which p is off the grid, or -1 if it is inside.
func (g *Grid) Locate(dst *Stencil, p [3]float64, order int) (outside int) {
	for a := range p {
		if dst.cell[a] = g.axes[a].weights(&dst.weights[a], p[a], order); dst.cell[a] < 0 {
			return a
		}
	}
	return -1
}

// Counts returns the number of points along each axis.
func (g *Grid) Counts() [3]int {
	return [3]int{len(g.axes[0].nodes), len(g.axes[1].nodes), len(g.axes[2].nodes)}
}

// axis is one axis of a grid, with the quintic B-splines that have their
// knots at its nodes. B-spline i peaks at node i; cell i, from node i to node
// i+1, lies under B-splines i-2 to i+3.
type axis struct {
	nodes  []float64
	step   float64       // the median spacing
	pieces []splinePiece // one a cell, or one for all if the spacing is even
}

// splinePiece holds the six B-splines over a cell as polynomials in the
// fraction s of the cell: [m][d] multiplies s^d in B-spline m.
type splinePiece [6][6]float64

func newAxis(nodes []float64) axis {
	steps := make([]float64, len(nodes)-1)
	for i := range steps {
		steps[i] = nodes[i+1] - nodes[i]
	}
	slices.Sort(steps)
	a := axis{nodes: nodes, step: steps[len(steps)/2], pieces: make([]splinePiece, 1)}
	if steps[len(steps)-1]-steps[0] > 1e-10*a.step {
		a.pieces = make([]splinePiece, len(steps))
	}
	for i := range a.pieces {
		a.pieces[i] = a.piece(i)
	}
	return a
}

// knot returns node i, continuing the outermost spacing beyond the ends.
func (a *axis) knot(i int) float64 {
	x, last := a.nodes, len(a.nodes)-1
	switch {
	case i < 0:
		return x[0] + float64(i)*(x[1]-x[0])
	case i > last:
		return x[last] + float64(i-last)*(x[last]-x[last-1])
	}
	return x[i]
}

// piece runs the Cox-de Boor recurrence on polynomials.
func (a *axis) piece(cell int) splinePiece {
	t := func(i int) float64 { return (a.knot(cell+i) - a.nodes[cell]) / (a.nodes[cell+1] - a.nodes[cell]) }
	b := splinePiece{{1}}
	for degree := 1; degree <= 5; degree++ {
		var next splinePiece
		for m := range degree {
			lo, hi := t(m+1-degree), t(m+1)
			for d := range degree {
				c := b[m][d] / (hi - lo)
				next[m][d] += hi * c
				next[m][d+1] -= c
				next[m+1][d] -= lo * c
				next[m+1][d+1] += c
			}
		}
		b = next
	}
	return b
}

// weights stores in w[r] the r-th derivatives at x of the six B-splines over
// x's cell, for r up to order. It returns the cell, or -1 if x is off the axis.
func (a *axis) weights(w *[4][6]float64, x float64, order int) int {
	const slack = 1e-9 // of a cell, so that round-off does not shut out the faces
	nodes, last := a.nodes, len(a.nodes)-1
	if !(x >= nodes[0]-slack*a.step && x <= nodes[last]+slack*a.step) {
		return -1
	}
	cell, piece := 0, &a.pieces[0]
	if len(a.pieces) == 1 {
		cell = min(int((x-nodes[0])/a.step), last-1)
	} else {
		cell = sort.SearchFloat64s(nodes[1:last], x)
		piece = &a.pieces[cell]
	}
	r := 1 / (nodes[cell+1] - nodes[cell])
	s := (x - nodes[cell]) * r
	for m := range piece {
		c := &piece[m]
		w[0][m] = c[0] + s*(c[1]+s*(c[2]+s*(c[3]+s*(c[4]+s*c[5]))))
		w[1][m] = r * (c[1] + s*(2*c[2]+s*(3*c[3]+s*(4*c[4]+s*5*c[5]))))
		w[2][m] = r * r * (2*c[2] + s*(6*c[3]+s*(12*c[4]+s*20*c[5])))
		if order == 3 {
			w[3][m] = r * r * r * (6*c[3] + s*(24*c[4]+s*60*c[5]))
		}
	}
	return cell
}

// dual returns the coefficient of B-spline i in each power of
// u = (x - centre)/half. Up to the fifth it is exact: the power's blossom at the
// B-spline's inner knots. The two terms beyond that make an even spline pass
// through the higher powers at the nodes too.
func (a *axis) dual(i int, centre, half float64) (c fitRow) {
	c[0] = 1
	for k := i - 2; k <= i+2; k++ { // elementary symmetric polynomials
		for r := 5; r > 0; r-- {
			c[r] += c[r-1] * (a.knot(k) - a.knot(i)) / half
		}
	}
	for r, binomial := range [6]float64{1, 5, 10, 10, 5, 1} {
		c[r] /= binomial
	}
	h := (a.knot(i+2) - a.knot(i-2)) / (4 * half)
	h2 := h * h
	c[6], c[8] = -191.0/84*h2*h2*h2, 289.0/30*h2*h2*h2*h2
	u := (a.knot(i) - centre) / half
	for done := range fitDegree { // from powers of (x - knot)/half to powers of u
		for d := fitDegree; d > done; d-- {
			c[d] += u * c[d-1]
		}
	}
	return c
}

// windowLevel is one size of window for the local fits. Windows are centred on
// every stride-th node, and pushed inwards where they would cross a face.
type windowLevel struct {
	size   [3]int // in nodes
	stride [3]int // 0 if the window spans the whole axis
}

// windowLevels returns windows that are near cubes in space: the smallest that
// can carry a fit, then each about twice as wide as the last.
func windowLevels(axes *[3]axis) []windowLevel {
	const maxPoints = 16_000
	finest := min(axes[0].step, axes[1].step, axes[2].step)
	var levels []windowLevel
	for _, radius := range []float64{0, 3, 6, 12, 24, 48} {
		var l windowLevel
		for a := range axes {
			half := max(2, int(math.Round(radius*finest/axes[a].step)))
			if radius > 0 {
				half = max(3, half)
			}
			l.size[a], l.stride[a] = min(2*half+1, len(axes[a].nodes)), 2*half/3
			if radius > 0 && l.size[a] == len(axes[a].nodes) {
				l.stride[a] = 0
			}
		}
		if l.size[0]*l.size[1]*l.size[2] > maxPoints {
			break
		}
		if len(levels) == 0 || l.size != levels[len(levels)-1].size {
			levels = append(levels, l)
		}
	}
	return levels
}

// start returns the first node of the level's window for the centre nearest to node.
func (g *Grid) start(level int, node [3]int) (start [3]int) {
	l := &g.levels[level]
	for a, stride := range l.stride {
		if stride > 0 {
			centre := (node[a] + stride/2) / stride * stride
			start[a] = max(0, min(centre-l.size[a]/2, len(g.axes[a].nodes)-l.size[a]))
		}
	}
	return start
}
