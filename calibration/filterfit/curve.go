package filterfit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/dac"
	"ionglide/internal/lti"
	"ionglide/internal/trust"
)

// form is a filter's structure.
type form struct {
	poles       int
	equal       bool // the poles share one cut-off
	butterworth int
}

// cutoffs counts those that are free: the poles', then the Butterworth filter's.
func (f form) cutoffs() int {
	if f.equal {
		return 1 + min(1, f.butterworth)
	}
	return f.poles + min(1, f.butterworth)
}

func (f form) filter(cutoffs []float64) (filter dac.Filter) {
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

// table is a filter's step response at even times from zero.
type table struct {
	spacing float64
	values  []float64
}

// newTable tabulates up to the time span, or until the filter has settled.
// The spacing does not depend on the filter, so the result is smooth in its cut-offs.
func newTable(filter dac.Filter, spacing, span float64) table {
	const (
		settled = 1e-13 // of the step: rounding
		usual   = 3000  // entries: thirty rise times, by which a pole has settled
	)
	f, t := lti.New(filter.StateSpace()), table{spacing, make([]float64, 0, 5+int(max(0, min(usual, span/spacing))))}
	advance, readout := f.Advance(spacing), f.Readout(0)
	lag, next := slices.Clone(f.Kick), make([]float64, f.Order)
	for len(t.values) < 4 || float64(len(t.values)-3)*spacing < span && floats.Dot(lag, lag) > settled*settled {
		t.values = append(t.values, 1+floats.Dot(readout, lag))
		lti.MulTo(next, advance, lag)
		lag, next = next, lag
	}
	return t
}

// at interpolates by the cubic through the four nearest entries.
func (t table) at(time float64) float64 {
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

// samples is a record scaled to step from about 0 to about 1.
type samples struct {
	times, values []float64
	edge, rise    float64 // the time of half the step, and from a quarter to three quarters
}

// curve is one form fitted to a record. Its unknowns are the level before the
// step, the height, the start in rise times before the edge, and the logarithm of
// each cut-off times the rise time.
type curve struct {
	form    form
	x       []float64
	squares float64 // the sum of the squared misfits
	status  trust.Status
}

// The unknowns before the cut-offs.
const (
	atLevel = iota
	atHeight
	atLead
	atCutoffs
)

func (d *samples) cutoffs(x []float64) (cutoffs []float64) {
	for _, v := range x[atCutoffs:] {
		cutoffs = append(cutoffs, math.Exp(v)/d.rise)
	}
	return cutoffs
}

// predict returns the record that the unknowns x predict.
func (d *samples) predict(form form, x []float64) []float64 {
	const (
		perRise = 100     // entries, whose cubics then err by 1e-8
		most    = 1 << 17 // by over a thousand rise times any filter has settled
	)
	start, end := d.edge-x[atLead]*d.rise, d.times[len(d.times)-1]
	spacing := d.rise / perRise
	table := newTable(form.filter(d.cutoffs(x)), spacing, min(end-start, most*spacing))
	curve := make([]float64, len(d.times))
	for i, t := range d.times {
		curve[i] = x[atLevel] + x[atHeight]*table.at(t-start)
	}
	return curve
}

// guess returns the unknowns that give the record's edge and rise time, with the cut-offs in the given ratio.
func (d *samples) guess(form form, ratio float64) []float64 {
	cutoffs := make([]float64, form.cutoffs())
	for i := range cutoffs {
		cutoffs[i] = 1e3 * math.Pow(ratio, float64(i)-float64(len(cutoffs)-1)/2)
	}
	table := newTable(form.filter(cutoffs), 2e-6, 0.02) // fine and long enough for cut-offs about 1 kHz; only ratios are kept
	crossing := func(level float64) float64 {
		return table.spacing * float64(slices.IndexFunc(table.values, func(v float64) bool { return v > level }))
	}
	rise := crossing(0.75) - crossing(0.25)
	x := []float64{atLevel: 0, atHeight: 1, atLead: crossing(0.5) / rise}
	for _, f := range cutoffs {
		x = append(x, math.Log(f*rise))
	}
	return x
}

// fit refines the unknowns x.
func (d *samples) fit(f form, x []float64) (*curve, error) {
	const (
		widest = 6    // of a cut-off's logarithm; beyond it a pole is too fast or slow to see
		enough = 1e-3 // of one sample's variance: a step that gains less is 3% of a sigma long
		exact  = 1e-9 // a misfit far below the interpolation's error
	)
	n := float64(len(d.values))
	problem := trust.Dense{Residuals: func(x []float64) ([]float64, error) {
		if floats.Norm(x[atCutoffs:], math.Inf(1)) > widest || f.filter(d.cutoffs(x)).Validate() != nil {
			return nil, nil
		}
		predicted := d.predict(f, x)
		return floats.SubTo(predicted, predicted, d.values), nil
	}}
	result, err := problem.Solve(x, trust.Settings{Radius: 0.5, Iterations: 60, Goal: n * exact * exact, RelTolerance: enough / n})
	return &curve{f, result.Point, result.Cost, result.Status}, err
}

// covariance returns that of a curve's unknowns, if the misfit is white noise.
func (d *samples) covariance(c *curve) (*mat.SymDense, error) {
	const (
		difference = 1e-6 // the unknowns are of order one
		prior      = 3    // of every unknown, which only keeps the covariance finite
	)
	predicted, n := d.predict(c.form, c.x), len(c.x)
	slopes := mat.NewDense(len(predicted), n, nil)
	for j := range n {
		moved := slices.Clone(c.x)
		moved[j] += difference
		column := d.predict(c.form, moved)
		slopes.SetCol(j, floats.ScaleTo(column, prior/difference, floats.SubTo(column, column, predicted)))
	}
	g, sigma := gaussian.Equations{Mean: make([]float64, n)}, math.Sqrt(c.squares/float64(len(predicted)-n))
	for i := range predicted {
		g.Observe(slopes.RawRowView(i), 0, max(sigma, 1e-10)) // a record without noise still has rounding
	}
	_, cov, err := g.Posterior()
	if err == nil {
		cov.ScaleSym(prior*prior, cov)
	}
	return cov, err
}
