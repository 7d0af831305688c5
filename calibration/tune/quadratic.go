package tune

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
)

// sample is a measurement of the quanta after a push. A push holds the real
// and imaginary parts of the amount on each knob, as the model has it.
type sample struct {
	push          []float64
	quanta, sigma float64 // a sigma of 0 follows the tuning's Noise
}

func (s sample) uncertainty(noise Noise) float64 { return cmp.Or(s.sigma, noise.sigma(s.quanta)) }

// axis is one real coordinate of a push, with what is known of it beforehand.
type axis struct {
	size      float64 // the most quanta that it is likely to hold
	centre    float64 // where the minimum was before the latest knob came in
	squeezing bool
}

// quadratic is what the samples say about the quanta after a push x,
//
//	n(x) = n₀ - 2 b·x + xᵀ G x.
//
// If the model were exact G would be the unit matrix, since quanta are |⟨a⟩|².
// The real trap answers a push a little more or less, and with another phase, so
// G is fitted too, under a narrow prior. n is linear in n₀, b and G, so there is
// one best fit however few the samples, and no local minimum to be caught in.
type quadratic struct {
	axes  []axis
	noise Noise
	mean  []float64
	cov   *mat.SymDense // of the unknowns: n₀, b, then those of shapes
	// G is the unit matrix, plus each of shapes times its unknown. These act about the axes' centres.
	shapes [][]entry

	minimum []float64     // the best push, G⁻¹ b
	drift   *mat.Dense    // its derivatives with respect to the unknowns
	spread  *mat.SymDense // its covariance
}

// entry is G[i][j] and G[j][i].
type entry struct {
	i, j  int
	value float64
}

// priorShapes returns the ways in which G may differ from the unit matrix, each of one standard deviation.
func priorShapes(axes []axis) (shapes [][]entry) {
	const (
		common = 0.2  // all knobs together: the gain, and the calibration of the thermometry
		each   = 0.15 // both axes of one knob: its mode's size, which near the rf's edge of stability changes fast
		single = 0.05 // any entry
		// In a trap with errors, squeezing also displaces, by about as much as it squeezes.
		coupling = 1.0
	)
	var all []entry
	for i, a := range axes {
		if all = append(all, entry{i, i, common}); i%2 == 0 {
			sigma := each
			if a.squeezing {
				sigma = 2 * coupling
			}
			shapes = append(shapes, []entry{{i, i, sigma}, {i + 1, i + 1, sigma}})
		}
		for j, other := range axes[:i+1] {
			sigma := single
			if a.squeezing || other.squeezing {
				sigma = coupling
			}
			shapes = append(shapes, []entry{{i, j, sigma}})
		}
	}
	return append(shapes, all)
}

// terms returns the derivatives of n(x) with respect to the unknowns, which give n(x) - x·x.
func (b *quadratic) terms(x []float64) []float64 {
	terms := make([]float64, 1, 1+len(x)+len(b.shapes))
	terms[0] = 3 * b.axes[0].size // wide enough that the samples alone decide n₀
	for i, v := range x {
		terms = append(terms, -2*math.Sqrt(b.axes[i].size)*v)
	}
	for _, shape := range b.shapes {
		sum := 0.0
		for _, e := range shape {
			term := e.value * (x[e.i] - b.axes[e.i].centre) * (x[e.j] - b.axes[e.j].centre)
			if sum += term; e.i != e.j {
				sum += term
			}
		}
		terms = append(terms, sum)
	}
	return terms
}

func (b *quadratic) at(x []float64) float64 {
	return floats.Dot(x, x) + floats.Dot(b.terms(x), b.mean)
}

// fitQuadratic fits one or more samples.
//
// A sample's noise grows with its true quanta. Taking the measured ones for them
// would favour the samples that came out low, so each pass takes them from the
// one before. A sample far from the others' fit loses its weight.
func fitQuadratic(samples []sample, axes []axis, noise Noise) (*quadratic, error) {
	const passes = 8 // the weights settle in about five
	b := &quadratic{axes: axes, noise: noise, shapes: priorShapes(axes)}
	sigmas := make([]float64, len(samples))
	for pass := range passes {
		g := gaussian.Equations{Mean: make([]float64, 1+len(axes)+len(b.shapes))}
		for i, s := range samples {
			if pass == 0 {
				sigmas[i] = b.sigma(s, s.quanta)
			} else {
				sigmas[i] = b.reweigh(s, sigmas[i])
			}
			g.Observe(b.terms(s.push), s.quanta-floats.Dot(s.push, s.push), sigmas[i])
		}
		var err error
		if b.mean, b.cov, err = g.Posterior(); err != nil {
			return nil, err
		}
		b.locate()
	}
	return b, nil
}

// sigma returns the uncertainty of a sample whose true quanta are about level.
func (b *quadratic) sigma(s sample, level float64) float64 {
	// The share of the quanta that may not be quadratic, and what each unit of squeezing away from the minimum adds to it.
	const unknown, squeezed = 0.02, 0.3
	away := 0.0
	for i, at := range b.minimum {
		if b.axes[i].squeezing {
			away = math.Hypot(away, s.push[i]-at)
		}
	}
	return math.Hypot(cmp.Or(s.sigma, b.noise.sigma(level)), (unknown+squeezed*away)*level)
}

// reweigh returns the sigma for a sample that the present fit gave the sigma used.
func (b *quadratic) reweigh(s sample, used float64) float64 {
	const knee = 3 // sigmas from the others' fit at which a sample starts to lose weight
	fitted := b.at(s.push)
	sigma, free := b.sigma(s, max(fitted, s.quanta/2)), max(1e-6, 1-gaussian.Variance(b.cov, b.terms(s.push))/(used*used))
	miss, variance := (s.quanta-fitted)/free, sigma*sigma+used*used*(1-free)/free // against the other samples alone
	return sigma * max(1, miss*miss/(knee*knee*variance))
}

// locate finds the minimum, and how well it is known.
func (b *quadratic) locate() {
	const flattest = 0.25 // of G's eigenvalues; less would send the minimum far away on noise
	n := len(b.axes)
	g, inverse, slopes := mat.NewSymDense(n, nil), mat.NewSymDense(n, nil), mat.NewVecDense(n, nil)
	for k, shape := range b.shapes {
		for _, e := range shape {
			g.SetSym(e.i, e.j, g.At(e.i, e.j)+e.value*b.mean[1+n+k])
		}
	}
	for value, axis := range eigenvectors(g) {
		inverse.SymRankOne(inverse, 1/max(1+value, flattest), mat.NewVecDense(n, axis))
	}
	for i, a := range b.axes {
		slopes.SetVec(i, math.Sqrt(a.size)*b.mean[1+i]-a.centre)
	}
	b.minimum = make([]float64, n)
	mat.NewVecDense(n, b.minimum).MulVec(inverse, slopes)
	for i, a := range b.axes {
		b.minimum[i] += a.centre
	}

	b.limit(b.minimum, make([]float64, n), 1) // a knob for squeezing reaches about one quantum

	// The minimum moves by -G⁻¹ δ∇n / 2. A central difference of a quadratic is exact.
	slope := mat.NewDense(n, len(b.mean), nil)
	for i := range n {
		above, below := slices.Clone(b.minimum), slices.Clone(b.minimum)
		above[i], below[i] = above[i]+1, below[i]-1
		floats.Scale(-0.25, floats.SubTo(slope.RawRowView(i), b.terms(above), b.terms(below)))
	}
	b.drift = new(mat.Dense)
	b.drift.Mul(inverse, slope)
	var spread mat.Dense
	spread.Product(b.drift, b.cov, b.drift.T())
	b.spread = mat.NewSymDense(n, spread.RawMatrix().Data)
}

// limit keeps each squeezing of a push within a distance of that of another.
func (b *quadratic) limit(x, about []float64, distance float64) {
	for i := 0; i < len(x); i += 2 {
		if away := floats.Distance(x[i:i+2], about[i:i+2], 2); b.axes[i].squeezing && away > distance {
			x[i], x[i+1] = about[i]+(x[i]-about[i])*distance/away, about[i+1]+(x[i+1]-about[i+1])*distance/away
		}
	}
}

// eigenvectors yields the eigenvalues and unit eigenvectors of m.
func eigenvectors(m *mat.SymDense) iter.Seq2[float64, []float64] {
	return func(yield func(float64, []float64) bool) {
		var (
			eigen   mat.EigenSym
			vectors mat.Dense
		)
		if !eigen.Factorize(m, true) {
			return
		}
		eigen.VectorsTo(&vectors)
		for i, value := range eigen.Values(nil) {
			if !yield(value, mat.Col(nil, i, &vectors)) {
				return
			}
		}
	}
}

// removable returns the quanta that are expected at the fitted minimum because it is not the true one.
func (b *quadratic) removable() float64 { return mat.Trace(b.spread) }

// expected returns the quanta to be expected after a push, and their uncertainty.
func (b *quadratic) expected(x []float64) (quanta, sigma float64) {
	return max(b.at(x), b.removable()), math.Sqrt(gaussian.Variance(b.cov, b.terms(x)))
}

// probe returns the push whose measurement would locate the minimum best.
//
// A measurement at distance ρ from the minimum has a slope of 2ρ and a noise of
// Relative (ρ² + n) + Absolute, so it tells the most at ρ² = n + Absolute/Relative.
// caution, from 1 down, shortens that.
func (b *quadratic) probe(caution float64) []float64 {
	const farthest = 0.35 // in squeezing, whose side effects grow faster than it does
	level, _ := b.expected(b.minimum)
	level = min(level, b.axes[0].size)
	radius := caution * math.Sqrt(level+min(b.noise.Absolute/max(b.noise.Relative, 1e-9), max(1, level)))
	best, most := b.minimum, 0.0
	for _, axis := range eigenvectors(b.spread) {
		for _, sign := range []float64{1, -1} {
			x := floats.AddScaledTo(make([]float64, len(b.axes)), b.minimum, sign*radius, axis)
			b.limit(x, b.minimum, farthest)
			terms := b.terms(x)
			var along, moves mat.VecDense
			along.MulVec(b.cov, mat.NewVecDense(len(terms), terms))
			moves.MulVec(b.drift, &along)
			noise := b.noise.sigma(level + radius*radius)
			if gain := mat.Dot(&moves, &moves) / (gaussian.Variance(b.cov, terms) + noise*noise); gain > most*(1+1e-9) {
				best, most = x, gain
			}
		}
	}
	return best
}
