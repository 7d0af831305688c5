package gridfit

import (
	"math"
	"slices"
)

// fitter fits polynomials to windows of one array of samples, and chooses
// how wide a window the data bear. It is not safe for concurrent use.
type fitter struct {
	grid     *Grid
	values   []float64
	harmonic bool

	fits     map[fitPlace]*windowFit
	typical  float64 // a residual that is usual for this array
	surveyed bool
}

type fitPlace struct {
	level int
	start [3]int
}

// windowFit is the least-squares polynomial of one window, in the coordinates
// (x - centre)/half.
type windowFit struct {
	poly         fitPoly
	centre, half [3]float64
	spread       float64 // mean square of the data about their mean
	residual     float64 // the variance that the misfit implies for one sample
	// converged says that the misfit is noise: the highest degrees took up no
	// more than they left, so higher ones would take up next to nothing.
	converged bool
}

// fit returns the fit to a window, or nil if the window holds a NaN.
func (f *fitter) fit(level int, start [3]int) *windowFit {
	const maxFits = 2048
	place := fitPlace{level, start}
	w, ok := f.fits[place]
	if !ok {
		if f.fits == nil || len(f.fits) >= maxFits {
			f.fits = make(map[fitPlace]*windowFit)
		}
		w = f.solve(start, f.grid.levels[level].size)
		f.fits[place] = w
	}
	return w
}

func (f *fitter) solve(start, size [3]int) *windowFit {
	const (
		roundOff    = 3e-14 // of the mean square, in the difference that gives the misfit
		significant = 2.5   // times the energy that noise alone would give a degree
	)
	n := f.grid.Counts()
	values := f.values[start[0]+n[0]*(start[1]+n[1]*start[2]):]
	offset := values[size[0]/2+n[0]*(size[1]/2+n[1]*(size[2]/2))]
	if !finite(offset) {
		return nil
	}
	shape := f.grid.shape(start, size, f.harmonic)
	var moments fitPoly
	points := float64(size[0] * size[1] * size[2])
	square := shape.momentsTo(&moments, values, n[0], n[0]*n[1], offset) / points
	if !finite(square) {
		return nil
	}

	var (
		amplitudes    fitPoly
		energy, count fitRow
	)
	misfit := square
	for i, mode := range shape.modes {
		c := 0.0
		for j, t := range mode.terms {
			c += mode.moments[j] * moments[t]
		}
		amplitudes[i] = c
		energy[mode.degree] += c * c
		count[mode.degree]++
		misfit -= c * c
	}
	misfit = max(misfit, roundOff*square)
	degree := shape.modes[len(shape.modes)-1].degree
	w := &windowFit{
		spread:    square - energy[0],
		residual:  misfit * points / (points - float64(len(shape.modes))),
		converged: energy[degree]+energy[max(0, degree-1)] <= 2*misfit,
	}
	for degree > 2 && energy[degree] <= significant*count[degree]*w.residual/points {
		degree--
	}
	for i, mode := range shape.modes {
		if mode.degree > degree {
			break
		}
		for j, t := range mode.terms {
			w.poly[t] += amplitudes[i] * mode.coefs[j]
		}
	}
	w.poly[0] += offset
	for a := range start {
		w.centre[a], w.half[a] = f.grid.axes[a].span(start[a], size[a])
	}
	return w
}

// momentsTo adds to dst the moments of a window's values less offset, one axis
// at a time, and returns the sum of their squares.
func (s *windowShape) momentsTo(dst *fitPoly, values []float64, strideY, strideZ int, offset float64) (square float64) {
	for k := range s.tests[2] {
		var plane [fitDegree + 1]fitRow
		for j := range s.tests[1] {
			var row fitRow
			square += rowMoments(&row, s.tests[0], values[j*strideY+k*strideZ:], offset)
			for b, q := range &s.tests[1][j] {
				to := &plane[b]
				for a, m := range row[:fitDegree+1-b] {
					to[a] += q * m
				}
			}
		}
		t := 0
		for c, q := range &s.tests[2][k] {
			for b := range fitDegree + 1 - c {
				for _, m := range plane[b][:fitDegree+1-c-b] {
					dst[t] += q * m
					t++
				}
			}
		}
	}
	return square
}

// rowMoments is the inner loop of every fit, spelt out so that its sums stay in registers.
func rowMoments(dst *fitRow, tests []fitRow, values []float64, offset float64) (square float64) {
	var m0, m1, m2, m3, m4, m5, m6, m7, m8, m9, m10 float64
	for i, v := range values[:len(tests)] {
		v -= offset
		q := &tests[i]
		square += v * v
		m0, m1, m2, m3 = m0+v*q[0], m1+v*q[1], m2+v*q[2], m3+v*q[3]
		m4, m5, m6, m7 = m4+v*q[4], m5+v*q[5], m6+v*q[6], m7+v*q[7]
		m8, m9, m10 = m8+v*q[8], m9+v*q[9], m10+v*q[10]
	}
	*dst = fitRow{m0, m1, m2, m3, m4, m5, m6, m7, m8, m9, m10}
	return square
}

// trusted returns the level's fit around a node, or nil if a narrower window
// serves better there. A wider window averages more noise away, until the
// polynomial cannot follow the field across it or it reaches an electrode.
func (f *fitter) trusted(level int, node [3]int) *windowFit {
	const (
		// Mesh noise is correlated, so a wider window sees more of it. An
		// electrode inside the window adds far more than this.
		maxGrowth = 36
		// No misfit beyond this share of the data's spread passes as usual.
		maxUsual = 1e-6
	)
	if level == 0 {
		return f.narrowest(node)
	}
	for a, stride := range f.grid.levels[level].stride { // judge a window at its own centre
		if last := len(f.grid.axes[a].nodes) - 1; stride == 0 {
			node[a] = last / 2
		} else {
			node[a] = min((node[a]+stride/2)/stride*stride, last+stride)
		}
	}
	narrower := f.trusted(level-1, node)
	if narrower == nil {
		return nil
	}
	w := f.fit(level, f.grid.start(level, node))
	switch {
	case w == nil:
		return nil
	case !w.converged:
		if w.residual <= narrower.residual {
			return w
		}
	case w.residual <= maxGrowth*narrower.residual || w.residual <= min(maxGrowth*f.usualResidual(), maxUsual*w.spread):
		return w
	}
	return nil
}

// narrowest returns the fit to the smallest window that holds the node and no
// NaN, with the node as near its middle as can be; or nil if there is none.
func (f *fitter) narrowest(node [3]int) *windowFit {
	n, size := f.grid.Counts(), f.grid.levels[0].size
	for a := range node {
		node[a] = min(node[a], n[a]-1)
	}
	if !finite(f.values[node[0]+n[0]*(node[1]+n[1]*node[2])]) {
		return nil
	}
	for _, shift := range windowShifts {
		var start [3]int
		for a := range start {
			start[a] = max(0, min(node[a]+shift[a]-size[a]/2, n[a]-size[a]))
		}
		if w := f.fit(0, start); w != nil {
			return w
		}
	}
	return nil
}

// windowShifts lists the moves of up to two nodes along each axis, shortest first.
var windowShifts = func() [][3]int {
	shifts := make([][3]int, 125)
	for i := range shifts {
		shifts[i] = [3]int{i%5 - 2, i/5%5 - 2, i/25 - 2}
	}
	length := func(s [3]int) int { return s[0]*s[0] + s[1]*s[1] + s[2]*s[2] }
	slices.SortStableFunc(shifts, func(a, b [3]int) int { return length(a) - length(b) })
	return shifts
}()

// usualResidual returns the noise that at least three quarters of the array
// have. It keeps a small window that lies within one element of the solver's
// mesh, and so looks perfect, from being preferred to a wider one.
func (f *fitter) usualResidual() float64 {
	if !f.surveyed {
		level := min(2, len(f.grid.levels)-1)
		residuals := make([]float64, 16)
		for i := range residuals {
			if w := f.fit(level, f.grid.start(level, f.grid.scattered(i))); w != nil && w.converged {
				residuals[i] = w.residual
			}
		}
		slices.Sort(residuals)
		f.typical, f.surveyed = residuals[len(residuals)/4], true
	}
	return f.typical
}

// scattered returns the i-th node of a sequence that fills the grid evenly.
func (g *Grid) scattered(i int) (node [3]int) {
	for a, irrational := range [3]float64{0.8191725134, 0.6710436067, 0.5497004779} {
		_, fraction := math.Modf(0.5 + float64(i)*irrational)
		node[a] = int(fraction * float64(len(g.axes[a].nodes)))
	}
	return node
}

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
