package gridfit

import (
	"math"
	"slices"

	"ionglide/internal/mat3"
)

// Quality is the outcome of Measure, whose fields are those of electrodes.MapQuality.
type Quality struct{ Laplace, LaplaceWorst, Noise, Peak, Unusable float64 }

// Measure judges the samples of a potential, or of the three components of its field.
func Measure(splines []*Spline) Quality {
	const probes, attempts = 32, 2000
	var q Quality
	grid := splines[0].fitter.grid
	fitters := make([]fitter, len(splines))
	for i, s := range splines {
		fitters[i] = fitter{grid: grid, values: s.fitter.values}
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
		if defect, noise, ok := grid.probe(fitters, grid.scattered(i)); ok {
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
func (g *Grid) probe(fitters []fitter, node [3]int) (defect, noise float64, ok bool) {
	var (
		hessian mat3.Mat
		floor   float64 // a curvature that noise alone gives, so that a uniform field is no 0/0
	)
	// The components of a field are compared in one window.
	fits := make([]*windowFit, len(fitters))
	for level := len(g.levels) - 1; slices.Contains(fits, nil); level-- {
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
			if len(fitters) == 3 {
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
