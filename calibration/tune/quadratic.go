package tune

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
)

// tuneSample is a measurement of the quanta after a push. A push holds the real
// and imaginary parts of the shift in ⟨a⟩ of each tuned mode, as the model has it.
type tuneSample struct {
	push          []float64
	quanta, sigma float64 // a sigma of 0 follows the tuning's Noise
}

func (s tuneSample) uncertainty(noise Noise) float64 { return cmp.Or(s.sigma, noise.sigma(s.quanta)) }

// tuneBowl is what the samples say about the quanta after a push x,
//
//	n(x) = n₀ - 2 b·x + xᵀ G x.
//
// If the model were exact G would be the unit matrix, since quanta are |⟨a⟩|².
// The real trap answers a push a little more or less, and with another phase, so
// G is fitted too, under a narrow prior. n is linear in n₀, b and G, so there is
// one best fit however few the samples, and no local minimum to be caught in.
type tuneBowl struct {
	dim   int
	noise Noise
	size  float64 // the prior's scale of the quanta
	mean  []float64
	cov   *mat.SymDense // of the unknowns: n₀, b, a common factor of G, and G's own entries

	bottom []float64     // the best push, G⁻¹ b
	drift  *mat.Dense    // its derivatives with respect to the unknowns
	spread *mat.SymDense // its covariance
}

// Prior standard deviations of G: of all its diagonal together, and of each entry.
const tuneCommon, tuneEntry = 0.2, 0.05

// terms returns the derivatives of n(x) with respect to the unknowns, which give n(x) - x·x.
func (b *tuneBowl) terms(x []float64) []float64 {
	terms := []float64{3 * b.size}
	for _, v := range x {
		terms = append(terms, -2*math.Sqrt(b.size)*v)
	}
	terms = append(terms, tuneCommon*floats.Dot(x, x))
	for i := range x {
		for j := range i {
			terms = append(terms, 2*tuneEntry*x[i]*x[j])
		}
		terms = append(terms, tuneEntry*x[i]*x[i])
	}
	return terms
}

func (b *tuneBowl) at(x []float64) float64 {
	return floats.Dot(x, x) + floats.Dot(b.terms(x), b.mean)
}

// newTuneBowl fits one or more samples.
//
// A sample's noise grows with its true quanta. Taking the measured ones for them
// would favour the samples that came out low, so each pass takes them from the
// one before. A sample far from the others' fit loses its weight.
func newTuneBowl(samples []tuneSample, noise Noise) (*tuneBowl, error) {
	const passes = 8
	b := &tuneBowl{dim: len(samples[0].push), noise: noise, size: noise.Absolute}
	sigmas := make([]float64, len(samples))
	for i, s := range samples {
		if sigmas[i] = b.sigma(s, s.quanta); i < 3 {
			b.size = max(b.size, s.quanta)
		}
	}
	for pass := range passes {
		g := gaussian.Equations{Mean: make([]float64, len(b.terms(samples[0].push)))}
		for i, s := range samples {
			if pass > 0 {
				sigmas[i] = b.reweigh(s, sigmas[i])
			}
			g.Observe(b.terms(s.push), s.quanta-floats.Dot(s.push, s.push), sigmas[i])
		}
		var err error
		if b.mean, b.cov, err = g.Posterior(); err != nil {
			return nil, err
		}
	}
	b.locate()
	return b, nil
}

// sigma returns the uncertainty of a sample whose true quanta are about level.
func (b *tuneBowl) sigma(s tuneSample, level float64) float64 {
	const unknown = 0.02 // the share of the quanta that may not be quadratic
	return math.Hypot(cmp.Or(s.sigma, b.noise.sigma(level)), unknown*level)
}

// reweigh returns the sigma for a sample that the present fit gave the sigma used.
func (b *tuneBowl) reweigh(s tuneSample, used float64) float64 {
	const knee = 3 // sigmas from the others' fit at which a sample starts to lose weight
	fitted := b.at(s.push)
	sigma, free := b.sigma(s, max(fitted, s.quanta/2)), max(1e-6, 1-gaussian.Variance(b.cov, b.terms(s.push))/(used*used))
	miss, variance := (s.quanta-fitted)/free, sigma*sigma+used*used*(1-free)/free // against the other samples alone
	return sigma * max(1, miss*miss/(knee*knee*variance))
}

// locate finds the bottom of the bowl, and how well it is known.
func (b *tuneBowl) locate() {
	const flattest = 0.25 // of G's eigenvalues; less would send the bottom far away on noise
	n := b.dim
	g, entries := mat.NewSymDense(n, nil), b.mean[n+2:]
	for i := range n {
		for j := range i + 1 {
			g.SetSym(i, j, tuneEntry*entries[i*(i+1)/2+j])
		}
		g.SetSym(i, i, g.At(i, i)+1+tuneCommon*b.mean[n+1])
	}
	inverse := mat.NewSymDense(n, nil)
	for value, axis := range tuneAxes(g) {
		inverse.SymRankOne(inverse, 1/max(value, flattest), mat.NewVecDense(n, axis))
	}
	var bottom mat.VecDense
	bottom.MulVec(inverse, mat.NewVecDense(n, b.mean[1:n+1]))
	b.bottom = floats.ScaleTo(make([]float64, n), math.Sqrt(b.size), bottom.RawVector().Data)

	// The bottom moves by -G⁻¹ δ∇n / 2. A central difference of a quadratic is exact.
	slope := mat.NewDense(n, len(b.mean), nil)
	for i := range n {
		above, below := slices.Clone(b.bottom), slices.Clone(b.bottom)
		above[i], below[i] = above[i]+1, below[i]-1
		floats.Scale(-0.25, floats.SubTo(slope.RawRowView(i), b.terms(above), b.terms(below)))
	}
	b.drift = new(mat.Dense)
	b.drift.Mul(inverse, slope)
	var spread mat.Dense
	spread.Product(b.drift, b.cov, b.drift.T())
	b.spread = mat.NewSymDense(n, spread.RawMatrix().Data)
}

// tuneAxes yields the eigenvalues and unit eigenvectors of m.
func tuneAxes(m *mat.SymDense) func(yield func(float64, []float64) bool) {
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

// removable returns the quanta that are expected at the fitted bottom because it is not the true one.
func (b *tuneBowl) removable() float64 { return mat.Trace(b.spread) }

// expected returns the quanta to be expected after a push, and their uncertainty.
func (b *tuneBowl) expected(x []float64) (quanta, sigma float64) {
	return max(b.at(x), b.removable()), math.Sqrt(gaussian.Variance(b.cov, b.terms(x)))
}

// probe returns the push whose measurement would locate the bottom best.
//
// A measurement at distance ρ from the bottom has a slope of 2ρ and a noise of
// Relative (ρ² + n) + Absolute, so it tells the most at ρ² = n + Absolute/Relative.
// caution, from 1 down, shortens that.
func (b *tuneBowl) probe(caution float64) []float64 {
	level, _ := b.expected(b.bottom)
	level = min(level, b.size)
	radius := caution * math.Sqrt(level+min(b.noise.Absolute/max(b.noise.Relative, 1e-9), max(1, level)))
	best, most := b.bottom, 0.0
	for _, axis := range tuneAxes(b.spread) {
		for _, sign := range []float64{1, -1} {
			x := floats.AddScaledTo(make([]float64, b.dim), b.bottom, sign*radius, axis)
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
