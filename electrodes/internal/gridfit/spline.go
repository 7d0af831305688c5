package gridfit

import (
	"math"
	"sync"
	"sync/atomic"
)

const (
	brickCells = 4
	brickNodes = brickCells + 5
)

// splineBrick holds the coefficients of all B-splines over a cube of cells, by
// z, y and x. NaN marks one for which there is no data.
type splineBrick [brickNodes][brickNodes][brickNodes]float64

// Spline is the smooth function that stands for one array of samples: a
// quintic spline whose coefficients come from local fits. They are worked out a
// brick at a time on first use, since an ion visits a tiny part of a grid.
type Spline struct {
	count  [3]int // of bricks
	bricks []atomic.Pointer[splineBrick]

	mu     sync.Mutex
	fitter fitter
}

// NewSpline returns the spline of values, which it keeps, with x running fastest
// and NaN where there is no data. harmonic says that they obey Laplace's equation.
func NewSpline(g *Grid, values []float64, harmonic bool) *Spline {
	s := &Spline{fitter: fitter{grid: g, values: values, harmonic: harmonic}}
	for a, n := range g.Counts() {
		s.count[a] = (n-2)/brickCells + 1
	}
	s.bricks = make([]atomic.Pointer[splineBrick], s.count[0]*s.count[1]*s.count[2])
	return s
}

// Samples returns the values that the spline was made from.
func (s *Spline) Samples() []float64 { return s.fitter.values }

// Jet holds derivatives by how often they are taken along x, y and z.
type Jet [4][4][4]float64

// JetTo stores the derivatives up to order, at most 3. They are NaN near a NaN sample.
func (s *Spline) JetTo(dst *Jet, at *Stencil, order int) {
	cell, w := &at.cell, &at.weights
	brick := s.brick(cell)
	i0, j0, k0 := cell[0]%brickCells, cell[1]%brickCells, cell[2]%brickCells
	dot := func(u, v *[6]float64) float64 {
		return (u[0]*v[0] + u[1]*v[1]) + (u[2]*v[2] + u[3]*v[3]) + (u[4]*v[4] + u[5]*v[5])
	}
	var (
		plane [6][6]float64
		line  [6]float64
	)
	for a := range order + 1 {
		w0, w1, w2, w3, w4, w5 := w[0][a][0], w[0][a][1], w[0][a][2], w[0][a][3], w[0][a][4], w[0][a][5]
		for k := range plane {
			rows := (*[6][brickNodes]float64)(brick[k0+k][j0:])
			for j := range rows {
				c := (*[6]float64)(rows[j][i0:])
				plane[k][j] = (w0*c[0] + w1*c[1]) + (w2*c[2] + w3*c[3]) + (w4*c[4] + w5*c[5])
			}
		}
		for b := range order + 1 - a {
			for k := range line {
				line[k] = dot(&plane[k], &w[1][b])
			}
			for c := range order + 1 - a - b {
				dst[a][b][c] = dot(&line, &w[2][c])
			}
		}
	}
}

func (s *Spline) brick(cell *[3]int) *splineBrick {
	i, j, k := cell[0]/brickCells, cell[1]/brickCells, cell[2]/brickCells
	slot := &s.bricks[i+s.count[0]*(j+s.count[1]*k)]
	if b := slot.Load(); b != nil {
		return b
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if slot.Load() == nil {
		slot.Store(s.build([3]int{i*brickCells - 2, j*brickCells - 2, k*brickCells - 2}))
	}
	return slot.Load()
}

// blendWeight is the share that the windows centred on one node of an axis have
// in the coefficients lo to hi-1 of a brick.
type blendWeight struct {
	centre, lo, hi int
	share          [brickNodes]float64
}

// blendWeights returns shares that add up to 1, and pass smoothly from each
// centre to the next, for the coefficients from first on an axis of n nodes.
func blendWeights(first, n, stride int) []blendWeight {
	var list []blendWeight
	add := func(centre, i int, share float64) {
		if share == 0 {
			return
		}
		k := len(list) - 1
		for k >= 0 && list[k].centre != centre {
			k--
		}
		if k < 0 {
			k, list = len(list), append(list, blendWeight{centre: centre, lo: i})
		}
		list[k].hi, list[k].share[i] = i+1, share
	}
	for i := range min(brickNodes, n+2-first) {
		if stride == 0 {
			add(0, i, 1)
			continue
		}
		node := max(0, min(first+i, n-1))
		t := float64(node%stride) / float64(stride)
		next := t * t * (3 - 2*t)
		add(node-node%stride, i, 1-next)
		add(node-node%stride+stride, i, next)
	}
	return list
}

// build blends the widest trusted fits into a brick's coefficients. The share of
// a window that is not trusted falls to the narrower ones.
func (s *Spline) build(first [3]int) *splineBrick {
	g := s.fitter.grid
	brick := new(splineBrick)
	var open splineBrick // the share of each coefficient that is yet to be given
	for i := range brickNodes * brickNodes * brickNodes {
		open[i/(brickNodes*brickNodes)][i/brickNodes%brickNodes][i%brickNodes] = 1
	}
	for level := len(g.levels) - 1; level >= 0; level-- {
		var weights [3][]blendWeight
		for a, n := range g.Counts() {
			weights[a] = blendWeights(first[a], n, g.levels[level].stride[a])
		}
		var passed splineBrick
		for n := range len(weights[0]) * len(weights[1]) * len(weights[2]) {
			nx, ny := len(weights[0]), len(weights[1])
			w := [3]*blendWeight{&weights[0][n%nx], &weights[1][n/nx%ny], &weights[2][n/(nx*ny)]}
			wanted := false
			open.eachShare(w, func(_, _, _ int, _ float64) { wanted = true })
			if !wanted {
				continue
			}
			if fit := s.fitter.trusted(level, [3]int{w[0].centre, w[1].centre, w[2].centre}); fit != nil {
				brick.addFit(fit, g, first, w, &open)
			} else if level > 0 {
				open.eachShare(w, func(i, j, k int, share float64) { passed[k][j][i] += share })
			} else {
				open.eachShare(w, func(i, j, k int, _ float64) { brick[k][j][i] = math.NaN() })
			}
		}
		open = passed
	}
	return brick
}

// eachShare visits the coefficients in which a window has a part of the open share.
func (open *splineBrick) eachShare(w [3]*blendWeight, visit func(i, j, k int, share float64)) {
	for k := w[2].lo; k < w[2].hi; k++ {
		for j := w[1].lo; j < w[1].hi; j++ {
			for i := w[0].lo; i < w[0].hi; i++ {
				if share := open[k][j][i]; share != 0 {
					visit(i, j, k, share*w[0].share[i]*w[1].share[j]*w[2].share[k])
				}
			}
		}
	}
}

// addFit adds a window's share of the B-spline coefficients of its polynomial.
func (brick *splineBrick) addFit(fit *windowFit, g *Grid, first [3]int, w [3]*blendWeight, open *splineBrick) {
	var duals [3][brickNodes]fitRow
	for a := range duals {
		for i := w[a].lo; i < w[a].hi; i++ {
			duals[a][i] = g.axes[a].dual(first[a]+i, fit.centre[a], fit.half[a])
		}
	}
	for k := w[2].lo; k < w[2].hi; k++ {
		var plane [fitDegree + 1]fitRow
		t := 0
		for c, dual := range &duals[2][k] {
			for b := range fitDegree + 1 - c {
				for a := range fitDegree + 1 - c - b {
					plane[b][a] += dual * fit.poly[t]
					t++
				}
			}
		}
		for j := w[1].lo; j < w[1].hi; j++ {
			var row fitRow
			for b, dual := range &duals[1][j] {
				for a, c := range plane[b][:fitDegree+1-b] {
					row[a] += dual * c
				}
			}
			for i := w[0].lo; i < w[0].hi; i++ {
				sum := 0.0
				for a, dual := range &duals[0][i] {
					sum += dual * row[a]
				}
				brick[k][j][i] += sum * open[k][j][i] * w[0].share[i] * w[1].share[j] * w[2].share[k]
			}
		}
	}
}
