package electrodes

import (
	"math"
	"slices"

	"ionglide/internal/mat3"
)

// MapQuality says how good the samples of a Map are. Laplace and Noise come from
// local fits around 32 points spread over the grid, which do not assume
// Laplace's equation; they are NaN if no fit is possible at any of those points.
type MapQuality struct {
	// Laplace is the median of |∇²φ| over the Frobenius norm of the Hessian: 0
	// for a true potential, and near 1 for what is no potential at all or is
	// drowned in noise. LaplaceWorst is the largest.
	Laplace, LaplaceWorst float64
	// Noise is the median of the samples' rms scatter about the fits, in the
	// samples' own unit.
	Noise float64
	// Peak is the largest magnitude of a sample.
	Peak float64
	// Unusable is the fraction of the grid's points that are NaN.
	Unusable float64
}

// Quality measures the map's samples.
func (m *Map) Quality() MapQuality {
	const probes, attempts = 32, 2000
	var q MapQuality
	fitters := make([]gridFitter, len(m.splines))
	for i, s := range m.splines {
		fitters[i] = gridFitter{grid: m.grid, values: s.fitter.values}
		unusable := 0
		for _, v := range s.fitter.values {
			if v-v != 0 {
				unusable++
			} else if v = math.Abs(v); v > q.Peak {
				q.Peak = v
			}
		}
		q.Unusable = max(q.Unusable, float64(unusable)/float64(len(s.fitter.values)))
	}
	var defects, noises []float64
	for i := 0; i < attempts && len(defects) < probes; i++ {
		if defect, noise, ok := m.probe(fitters, m.grid.scattered(i)); ok {
			defects, noises = append(defects, defect), append(noises, noise)
		}
	}
	if len(defects) == 0 {
		q.Laplace, q.LaplaceWorst, q.Noise = math.NaN(), math.NaN(), math.NaN()
		return q
	}
	slices.Sort(defects)
	slices.Sort(noises)
	q.Laplace, q.LaplaceWorst, q.Noise = defects[len(defects)/2], defects[len(defects)-1], noises[len(noises)/2]
	return q
}

// probe measures the defect in Laplace's equation and the noise around a node.
func (m *Map) probe(fitters []gridFitter, node [3]int) (defect, noise float64, ok bool) {
	var (
		hessian mat3.Mat
		floor   float64 // a curvature that noise alone gives, so that a uniform field is no 0/0
	)
	// The components of a field are compared in one window.
	fits := make([]*windowFit, len(fitters))
	for level := len(m.grid.levels) - 1; slices.Contains(fits, nil); level-- {
		if level < 0 {
			return 0, 0, false
		}
		for i := range fitters {
			fits[i] = fitters[i].trusted(level, node)
		}
	}
	for i, fit := range fits {
		sigma, reach := math.Sqrt(fit.residual), min(fit.half[0], fit.half[1], fit.half[2])
		noise = max(noise, sigma)
		for a := range 3 {
			var times [3]int
			times[a]++
			if m.typ == FieldMap {
				hessian[i][a], floor = fit.derivative(times), max(floor, sigma/reach)
				continue
			}
			for b := range 3 {
				twice := times
				twice[b]++
				hessian[a][b], floor = fit.derivative(twice), sigma/(reach*reach)
			}
		}
	}
	return math.Abs(mat3.Trace(hessian)) / (mat3.Frobenius(hessian) + 3*floor + math.SmallestNonzeroFloat64), noise, true
}

// derivative returns a first or second derivative at the middle of the window,
// taken so many times along each axis.
func (w *windowFit) derivative(times [3]int) float64 {
	d := w.poly[slices.Index(fitPowers[:], times)]
	for a, n := range times {
		for ; n > 0; n-- {
			d *= float64(n) / w.half[a]
		}
	}
	return d
}
