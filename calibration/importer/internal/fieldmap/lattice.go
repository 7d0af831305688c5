package fieldmap

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const gridAdvice = "Export the potential on a regular three-dimensional grid around the ion's path " +
	"(COMSOL: Export > Data, with Points to evaluate in set to Grid or Regular grid; Ansys: Export on a grid)"

// A lattice places a file's points, in whatever order they come, on a grid.
type lattice struct {
	axes    [3][]float64
	points  int
	place   []int32 // of each point, with x fastest; nil if they are in that order
	scratch []float64
}

// newLattice finds the grid that the points fill.
func newLattice(coords [3][]float64) (*lattice, error) {
	l := &lattice{points: len(coords[0])}
	var extent float64
	for a, c := range coords {
		if i := slices.IndexFunc(c, func(x float64) bool { return !(math.Abs(x) < 1e100) }); i >= 0 {
			return nil, failf(0, "point %d has %c = %g", i+1, "xyz"[a], c[i])
		}
		if len(c) > 0 {
			extent = max(extent, floats.Max(c)-floats.Min(c))
		}
	}
	l.place = make([]int32, l.points)
	stride := 1
	for a, c := range coords {
		var index map[float64]int32
		l.axes[a], index = cluster(c, extent)
		last, step := math.NaN(), int32(0)
		for i, x := range c {
			if x != last {
				last, step = x, index[x]*int32(stride)
			}
			l.place[i] += step // overflows only if the grid is refused below
		}
		stride *= len(l.axes[a])
	}
	if err := checkSolid(l.axes); err != nil {
		return nil, err
	}
	nx, ny, nz := len(l.axes[0]), len(l.axes[1]), len(l.axes[2])
	if float64(nx)*float64(ny)*float64(nz) > 4*float64(l.points) {
		return nil, failf(0, "the %d points are not on a grid: they have %d values of x, %d of y and %d of z, as on a mesh or a line cut. %s",
			l.points, nx, ny, nz, gridAdvice)
	}
	seen, inOrder := make([]bool, nx*ny*nz), l.points == nx*ny*nz
	for i, p := range l.place {
		seen[p], inOrder = true, inOrder && int(p) == i
	}
	if p := slices.Index(seen, false); p >= 0 {
		return nil, failf(0, "the grid of %d x %d x %d has no point at (%.6g, %.6g, %.6g); the file is truncated, or leaves out points that should be NaN",
			nx, ny, nz, l.axes[0][p%nx], l.axes[1][p/nx%ny], l.axes[2][p/(nx*ny)])
	}
	if inOrder {
		l.place = nil
	}
	return l, nil
}

// checkSolid refuses a grid that is too thin to give curvatures in every direction.
func checkSolid(axes [3][]float64) error {
	nx, ny, nz := len(axes[0]), len(axes[1]), len(axes[2])
	flat := 0
	for _, axis := range axes {
		if len(axis) <= 1 {
			flat++
		}
	}
	switch {
	case flat > 0:
		return failf(0, "this is %s, not a grid: it has %d x %d x %d points. %s",
			[]string{1: "a plane cut", 2: "a line cut", 3: "a single point"}[flat], nx, ny, nz, gridAdvice)
	case min(nx, ny, nz) < 3:
		return failf(0, "the grid has %d x %d x %d points; curvatures need at least 3 along each axis, and 9 or more are better", nx, ny, nz)
	}
	return nil
}

// cluster returns the distinct coordinates, counting as one those that differ
// by round-off, and the index of each spelling among them.
func cluster(coords []float64, extent float64) ([]float64, map[float64]int32) {
	index := make(map[float64]int32)
	var distinct []float64
	last := math.NaN()
	for _, x := range coords {
		if x == last {
			continue
		}
		if _, ok := index[x]; !ok {
			index[x], distinct = 0, append(distinct, x)
		}
		last = x
	}
	slices.Sort(distinct)
	roundOff := 1e-7 * extent
	for i := 1; i < len(distinct); i++ {
		roundOff = max(roundOff, 1e-3*(distinct[i]-distinct[i-1]))
	}
	var axis []float64
	for i, x := range distinct {
		if i == 0 || x-distinct[i-1] > roundOff {
			axis = append(axis, x)
		}
		index[x] = int32(len(axis) - 1)
	}
	return straighten(axis), index
}

// straighten makes an axis exactly even if it is so within a hundredth of a step.
// Coordinates printed to six digits would otherwise be noisier than the values.
func straighten(axis []float64) []float64 {
	if len(axis) < 3 {
		return axis
	}
	even := floats.Span(make([]float64, len(axis)), axis[0], axis[len(axis)-1])
	step := even[1] - even[0]
	switch worst := floats.Distance(axis, even, math.Inf(1)); {
	case !(worst < 0.01*step):
		return axis
	case worst > 1e-9*step: // the ends are rounded too
		shift, scale := stat.LinearRegression(even, axis, nil, false)
		floats.Span(even, shift+scale*even[0], shift+scale*even[len(even)-1])
	}
	return even
}

// arrange returns the points' values in the grid's order. It takes over values.
func (l *lattice) arrange(values []float64) ([]float64, error) {
	if l.place == nil {
		return values, nil
	}
	nx, ny := len(l.axes[0]), len(l.axes[1])
	n := nx * ny * len(l.axes[2])
	if l.scratch == nil {
		l.scratch = make([]float64, n)
	}
	out := l.scratch[:n]
	for i, p := range l.place {
		out[p] = values[i]
	}
	for i := 0; l.points > n && i < l.points; i++ { // some points come twice
		if p := int(l.place[i]); math.Float64bits(out[p]) != math.Float64bits(values[i]) {
			return nil, failf(0, "the point (%.6g, %.6g, %.6g) has two values, %g and %g; give each electrode its own column or file",
				l.axes[0][p%nx], l.axes[1][p/nx%ny], l.axes[2][p/(nx*ny)], values[i], out[p])
		}
	}
	l.scratch = values
	return out, nil
}

// settle puts the file's arrays, which have a value for each of the points, on
// the grid that the points fill.
func (f *File) settle(coords [3][]float64) error {
	l, err := newLattice(coords)
	if err != nil {
		return err
	}
	f.Axes = l.axes
	for _, a := range f.Arrays {
		for c, values := range a.Components {
			if a.Components[c], err = l.arrange(values); err != nil {
				return err
			}
		}
	}
	return nil
}

// settleOn is settle for arrays that run through all points of the given axes,
// with order[0] the fastest axis and order[2] the slowest.
func (f *File) settleOn(axes [3][]float64, order [3]int) error {
	if err := checkSolid(axes); err != nil {
		return err
	}
	var coords [3][]float64
	n, run := len(axes[0])*len(axes[1])*len(axes[2]), 1
	for _, a := range order {
		coords[a] = make([]float64, 0, n)
		for len(coords[a]) < n {
			for _, x := range axes[a] {
				for range run {
					coords[a] = append(coords[a], x)
				}
			}
		}
		run *= len(axes[a])
	}
	return f.settle(coords)
}

var xFastest, zFastest = [3]int{0, 1, 2}, [3]int{2, 1, 0}

// evenAxis returns n coordinates from origin.
func evenAxis(origin, step float64, n int) []float64 {
	axis := make([]float64, n)
	for i := range axis {
		axis[i] = origin + float64(i)*step
	}
	return axis
}

// unzip parts values that come in groups of n.
func unzip(values []float64, n int) [][]float64 {
	if n == 1 {
		return [][]float64{values}
	}
	parts := make([][]float64, n)
	for c := range parts {
		parts[c] = make([]float64, len(values)/n)
		for i := range parts[c] {
			parts[c][i] = values[i*n+c]
		}
	}
	return parts
}
