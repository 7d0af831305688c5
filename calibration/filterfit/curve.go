package filterfit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/dac"
	"ionglide/internal/lti"
)

// stepForm is a filter's structure.
type stepForm struct {
	poles       int
	equal       bool // the poles share one cut-off
	butterworth int
}

// cutoffs counts those that are free: the poles', then the Butterworth filter's.
func (f stepForm) cutoffs() int {
	if f.equal {
		return 1 + min(1, f.butterworth)
	}
	return f.poles + min(1, f.butterworth)
}

func (f stepForm) filter(cutoffs []float64) (filter dac.Filter) {
	if f.butterworth > 0 {
		filter.Butterworth = dac.Butterworth{Order: f.butterworth, Cutoff: cutoffs[len(cutoffs)-1]}
	}
	if f.equal {
		filter.Poles = slices.Repeat(cutoffs[:1], f.poles)
	} else if f.poles > 0 {
		filter.Poles = slices.Clone(cutoffs[:f.poles])
	}
	return filter
}

// stepTable is a filter's step response at even times from zero.
type stepTable struct {
	spacing float64
	values  []float64
}

// newStepTable tabulates up to the time span, or until the filter has settled.
// The spacing does not depend on the filter, so the result is smooth in its cut-offs.
func newStepTable(filter dac.Filter, spacing, span float64) stepTable {
	f, t := lti.New(filter.StateSpace()), stepTable{spacing: spacing}
	advance, readout := f.Advance(spacing), f.Readout(0)
	lag, next := slices.Clone(f.Kick), make([]float64, f.Order)
	for len(t.values) < 4 || float64(len(t.values)-3)*spacing < span && floats.Norm(lag, math.Inf(1)) > 1e-13 {
		t.values = append(t.values, 1+floats.Dot(readout, lag))
		lti.MulTo(next, advance, lag)
		lag, next = next, lag
	}
	return t
}

// at interpolates by the cubic through the four nearest entries.
func (t stepTable) at(time float64) float64 {
	x, last := time/t.spacing, len(t.values)-1
	if x <= 0 {
		return 0
	} else if x >= float64(last) {
		return t.values[last]
	}
	first := max(0, min(last-3, int(x)-1))
	u, v := x-float64(first), t.values[first:]
	return v[0] + u*(v[1]-v[0]+(u-1)/2*(v[2]-2*v[1]+v[0]+(u-2)/3*(v[3]-3*v[2]+3*v[1]-v[0])))
}

// stepData is a record scaled to step from about 0 to about 1.
type stepData struct {
	times, values []float64
	edge, rise    float64 // the time of half the step, and from a quarter to three quarters
}

// stepCurve is one form fitted to a record. Its unknowns are the level before the
// step, the height, the start in rise times before the edge, and the logarithm of
// each cut-off times the rise time.
type stepCurve struct {
	form    stepForm
	x       []float64
	cov     *mat.SymDense
	squares float64 // the sum of the squared misfits
}

// The unknowns before the cut-offs.
const (
	stepLevel = iota
	stepHeight
	stepLead
	stepCutoffs
)

func (d *stepData) cutoffs(x []float64) (cutoffs []float64) {
	for _, v := range x[stepCutoffs:] {
		cutoffs = append(cutoffs, math.Exp(v)/d.rise)
	}
	return cutoffs
}

// curve returns the record that the unknowns x predict.
func (d *stepData) curve(form stepForm, x []float64) []float64 {
	const perRise, most = 100, 1 << 17
	start, end := d.edge-x[stepLead]*d.rise, d.times[len(d.times)-1]
	spacing := d.rise / perRise
	table := newStepTable(form.filter(d.cutoffs(x)), spacing, min(end-start, most*spacing))
	curve := make([]float64, len(d.times))
	for i, t := range d.times {
		curve[i] = x[stepLevel] + x[stepHeight]*table.at(t-start)
	}
	return curve
}

// guess returns the unknowns that give the record's edge and rise time, with the cut-offs in the given ratio.
func (d *stepData) guess(form stepForm, ratio float64) []float64 {
	cutoffs := make([]float64, form.cutoffs())
	for i := range cutoffs {
		cutoffs[i] = 1e3 * math.Pow(ratio, float64(i)-float64(len(cutoffs)-1)/2)
	}
	table := newStepTable(form.filter(cutoffs), 2e-6, 0.02)
	crossing := func(level float64) float64 {
		return table.spacing * float64(slices.IndexFunc(table.values, func(v float64) bool { return v > level }))
	}
	rise := crossing(0.75) - crossing(0.25)
	x := []float64{stepLevel: 0, stepHeight: 1, stepLead: crossing(0.5) / rise}
	for _, f := range cutoffs {
		x = append(x, math.Log(f*rise))
	}
	return x
}

// fit refines the unknowns x by Levenberg-Marquardt steps.
func (d *stepData) fit(form stepForm, x []float64) (*stepCurve, error) {
	const (
		nudge  = 1e-6
		widest = 6 // of a cut-off's logarithm; beyond it a pole is too fast or slow to see
		prior  = 3 // of every unknown, which only keeps the covariance finite
	)
	curve, n := d.curve(form, x), len(x)
	c := &stepCurve{form: form, x: x, squares: stepSquares(curve, d.values)}
	for damping, steps := 1e-3, 0; ; steps++ {
		slopes := mat.NewDense(len(curve), n, nil)
		for j := range n {
			moved := slices.Clone(c.x)
			moved[j] += nudge
			column := d.curve(form, moved)
			floats.Sub(column, curve)
			slopes.SetCol(j, floats.ScaleTo(column, 1/nudge, column))
		}
		solve := func(sigma float64) ([]float64, *mat.SymDense, error) {
			g := gaussian.Equations{Mean: make([]float64, n)}
			for i, v := range d.values {
				g.Observe(slopes.RawRowView(i), v-curve[i], sigma)
			}
			return g.Posterior()
		}
		variance := c.squares / float64(len(curve)-n)
		gain := 0.0
		for ; damping < 1e6 && gain == 0; damping *= 4 {
			delta, _, err := solve(math.Sqrt(damping))
			if err != nil {
				return nil, err
			}
			floats.Add(delta, c.x)
			if floats.Norm(delta[stepCutoffs:], math.Inf(1)) > widest || form.filter(d.cutoffs(delta)).Validate() != nil {
				continue
			}
			if trial := d.curve(form, delta); stepSquares(trial, d.values) < c.squares {
				gain = c.squares - stepSquares(trial, d.values)
				c.x, c.squares, curve, damping = delta, c.squares-gain, trial, max(1e-12, damping/32)
			}
		}
		if gain < 1e-3*variance || steps == 60 {
			_, cov, err := solve(math.Sqrt(variance+1e-20) / prior)
			if err != nil {
				return nil, err
			}
			cov.ScaleSym(prior*prior, cov)
			c.cov = cov
			return c, nil
		}
	}
}

func stepSquares(a, b []float64) float64 { return math.Pow(floats.Distance(a, b, 2), 2) }
