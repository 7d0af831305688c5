package filterfit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/parallel"
	"ionglide/internal/trust"
	"ionglide/internal/units"
)

// Shape is the structure of a filter: a number of first-order stages, and
// the order of a Butterworth filter. The zero value has Fit choose.
type Shape struct{ Poles, Butterworth int }

// The largest filter that Fit takes on. No record tells more poles apart.
const maxPoles, maxButterworth = 6, 12

// exactMisfit is the share of the step below which a misfit is the interpolation's own.
const exactMisfit = 1e-6

// Estimate is a fitted number, with its standard deviation.
type Estimate = gaussian.Estimate

// Result is a filter fitted to its step response.
type Result struct {
	Filter    dac.Filter `json:"-"`
	Estimates []Estimate `json:"estimates"` // the cut-offs: "pole 1" and so on, rising, then "butterworth"
	// CutoffSigma is the relative error of all cut-offs together that is as uncertain as
	// the fit: the sigma of the filter's delay, over the delay.
	CutoffSigma float64   `json:"cutoff_sigma"`
	Start       float64   `json:"start_s"` // the time of the step, in the record's own
	Before      float64   `json:"before"`  // the level before the step, in the record's unit
	Height      float64   `json:"height"`  // of the step, likewise
	Misfit      float64   `json:"misfit"`  // root-mean-square, as a share of the height
	Curve       []float64 `json:"-"`       // the fitted response at the record's times
	Warnings    []string  `json:"warnings"`

	form  form
	white bool // the misfit is only noise
}

// Fit returns the filter whose step response best matches a record of one
// step, rising or falling. The time, the size and the offset of the step are
// fitted too.
//
// Left to choose, it tries up to four poles, and Butterworth filters up to order
// eight with or without one pole, and takes the best by the Bayesian information
// criterion. Poles that the record cannot tell apart come back equal.
func Fit(ctx context.Context, record *StepResponse, shape Shape) (*Result, error) {
	forms, err := shape.forms()
	if err != nil {
		return nil, err
	}
	return fitAmong(ctx, record, forms)
}

// FitChannels fits each channel as Fit does. Channels are mostly built alike, and a
// faint pole that only some of them were given would shift their delays apart. So each
// has the structure of the first, unless that leaves it more than noise.
func FitChannels(ctx context.Context, channels []Channel, shape Shape) ([]*Result, error) {
	forms, err := shape.forms()
	if err != nil {
		return nil, err
	}
	fits, found := make([]*Result, len(channels)), []form(nil)
	for i, c := range channels {
		if found != nil {
			fits[i], err = fitAmong(ctx, c.StepResponse, found)
		}
		if fits[i] == nil || !fits[i].white {
			if fits[i], err = fitAmong(ctx, c.StepResponse, forms); err == nil && !slices.Contains(found, fits[i].form) {
				found = append(found, fits[i].form)
			}
		}
		if err != nil && len(channels) > 1 {
			return nil, fmt.Errorf("%s: %w", c.Name, err)
		} else if err != nil {
			return nil, err
		}
	}
	return fits, nil
}

func fitAmong(ctx context.Context, record *StepResponse, forms []form) (*Result, error) {
	data, before, height, err := record.normalise()
	if err != nil {
		return nil, err
	}
	best, err := data.thinned().choose(ctx, forms)
	if err != nil {
		return nil, err
	}
	if best, err = data.fit(best.form, best.x); err != nil {
		return nil, err
	}
	cov, err := data.covariance(best)
	if err != nil {
		return nil, err
	}
	const unlike = 0.2 // of the step: a straight ramp does as well
	fit := data.describe(best, cov)
	if fit.Misfit > unlike {
		return nil, input.Errorf(record.Path, 0, "no filter comes within %.0f%% of this record; it must hold one step, well above the noise", 100*fit.Misfit)
	}
	fit.Before, fit.Height = before+height*fit.Before, height*fit.Height
	floats.Scale(height, fit.Curve)
	floats.AddConst(before, fit.Curve)
	return fit, nil
}

// choose fits each form, and returns the best by the Bayesian information criterion.
func (d *samples) choose(ctx context.Context, forms []form) (*curve, error) {
	const apart = 3 // the ratio of neighbouring cut-offs at the start, since equal ones are a saddle
	curves := make([]*curve, len(forms))
	err := parallel.Each(len(forms), func(i int) error {
		ratios := []float64{apart}
		if forms[i].cutoffs() > 1 && forms[i].butterworth > 0 {
			ratios = append(ratios, 1.0/apart)
		}
		for _, ratio := range ratios {
			c, err := d.fit(forms[i], d.guess(forms[i], ratio))
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return err
			}
			if curves[i] == nil || c.squares < curves[i].squares {
				curves[i] = c
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	n := float64(len(d.times))
	criterion := func(c *curve) float64 {
		return n*math.Log(c.squares/n+exactMisfit*exactMisfit) + float64(len(c.x))*math.Log(n) + float64(c.form.poles+c.form.butterworth)
	}
	return slices.MinFunc(curves, func(a, b *curve) int { return cmp.Compare(criterion(a), criterion(b)) }), nil
}

func (s Shape) forms() (forms []form, err error) {
	if s.Poles < 0 || s.Poles > maxPoles || s.Butterworth < 0 || s.Butterworth > maxButterworth {
		return nil, input.Errorf("", 0, "a step response can show up to %d poles and a Butterworth filter up to order %d, not %d and %d",
			maxPoles, maxButterworth, s.Poles, s.Butterworth)
	}
	shapes := []Shape{s}
	if s == (Shape{}) {
		shapes = []Shape{{1, 0}, {2, 0}, {3, 0}, {4, 0}}
		for order := 2; order <= 8; order++ {
			shapes = append(shapes, Shape{0, order}, Shape{1, order})
		}
	}
	for _, s := range shapes {
		if forms = append(forms, form{s.Poles, false, s.Butterworth}); s.Poles > 1 {
			forms = append(forms, form{s.Poles, true, s.Butterworth})
		}
	}
	return forms, nil
}

// normalise scales the record to step from 0 to 1, and finds its edge.
func (r *StepResponse) normalise() (d *samples, before, height float64, err error) {
	const fewest, onEdge = 16, 2 // samples in all, and between a quarter and three quarters of the step
	n := len(r.Times)
	switch sum := floats.Norm(r.Times, 1) + floats.Norm(r.Values, 1); {
	case n < fewest || len(r.Values) != n:
		return nil, 0, 0, input.Errorf(r.Path, 0, "a step response needs at least %d times with a value each, not %d and %d", fewest, n, len(r.Values))
	case !(sum < 1e100) || !slices.IsSorted(r.Times):
		return nil, 0, 0, input.Errorf(r.Path, 0, "the times must rise, and all numbers be finite")
	}
	before = stat.Mean(r.Values[:1+n/100], nil)
	height = stat.Mean(r.Values[n-1-n/20:], nil) - before
	if !(math.Abs(height) > (floats.Max(r.Values)-floats.Min(r.Values))/3) {
		return nil, 0, 0, input.Errorf(r.Path, 0, "the record ends about where it starts; cut it to one step, well above the noise")
	}
	d = &samples{times: r.Times}
	var below [3]int // counting, unlike looking for a crossing, is not misled by noise
	for _, v := range r.Values {
		v = (v - before) / height
		d.values = append(d.values, v)
		for i := range below {
			if v < float64(i+1)/4 {
				below[i]++
			}
		}
	}
	if below[2]-below[0] < onEdge || below[2] == n {
		return nil, 0, 0, input.Errorf(r.Path, 0, "the step is over within a sample or two; record it at a higher rate")
	}
	d.edge, d.rise = r.Times[below[1]], r.Times[below[2]]-r.Times[below[0]]
	if !(d.rise > 1e-11 && d.rise < 1e-2) {
		return nil, 0, 0, input.Errorf(r.Path, 0, "the step takes %s to rise, which is no filter of a trap; check the unit of the time column", units.Format(d.rise, units.Second))
	}
	return d, before, height, nil
}

// thinned returns a few thousand samples at most, half of them about the edge, for choosing among forms.
func (d *samples) thinned() *samples {
	const each = 1000 // enough to tell the forms apart, at any noise that a fit can stand
	first, _ := slices.BinarySearch(d.times, d.edge-4*d.rise)
	last, _ := slices.BinarySearch(d.times, d.edge+12*d.rise)
	few := &samples{edge: d.edge, rise: d.rise}
	for i, t := range d.times {
		if i%(1+len(d.times)/each) == 0 || i >= first && i < last && i%(1+(last-first)/each) == 0 {
			few.times, few.values = append(few.times, t), append(few.values, d.values[i])
		}
	}
	return few
}

// describe reports a curve in the record's scaled unit.
func (d *samples) describe(c *curve, cov *mat.SymDense) *Result {
	cutoffs, n := d.cutoffs(c.x), float64(len(d.times))
	fit := &Result{
		Filter: c.form.filter(cutoffs), Start: d.edge - c.x[atLead]*d.rise, Before: c.x[atLevel], Height: c.x[atHeight],
		Misfit: math.Sqrt(c.squares/n) / math.Abs(c.x[atHeight]), Curve: d.predict(c.form, c.x), Warnings: []string{},
	}
	// Misfits that resemble their neighbours count for fewer samples.
	misfit := floats.SubTo(make([]float64, len(d.values)), d.values, fit.Curve)
	alike := max(0, min(1-2/n, floats.Dot(misfit[1:], misfit[:len(misfit)-1])/(c.squares+1e-300)))
	widen := math.Sqrt((1 + alike) / (1 - alike))
	estimate := func(name string, i int) Estimate {
		return Estimate{Name: name, Unit: "Hz", Value: cutoffs[i], Sigma: widen * cutoffs[i] * math.Sqrt(cov.At(atCutoffs+i, atCutoffs+i))}
	}
	for i := range c.form.poles {
		if c.form.equal {
			i = 0
		}
		fit.Estimates = append(fit.Estimates, estimate("", i))
	}
	slices.Sort(fit.Filter.Poles)
	slices.SortFunc(fit.Estimates, func(a, b Estimate) int { return cmp.Compare(a.Value, b.Value) })
	for i := range fit.Estimates {
		fit.Estimates[i].Name = fmt.Sprintf("pole %d", i+1)
	}
	if c.form.butterworth > 0 {
		fit.Estimates = append(fit.Estimates, estimate("butterworth", len(cutoffs)-1))
	}
	fit.CutoffSigma = widen * d.delaySigma(c, cov)
	d.caution(fit, c, alike, widen)
	return fit
}

// delaySigma returns the relative sigma of the filter's delay.
func (d *samples) delaySigma(c *curve, cov *mat.SymDense) float64 {
	const difference = 1e-6 // in the logarithm of a cut-off
	logDelay := func(x []float64) float64 { return math.Log(lti.New(c.form.filter(d.cutoffs(x)).StateSpace()).Delay()) }
	return math.Sqrt(gaussian.Variance(cov, fd.Gradient(nil, logDelay, c.x, &fd.Settings{Step: difference})))
}

// caution warns of whatever makes a fit doubtful. alike is the correlation of neighbouring misfits.
func (d *samples) caution(fit *Result, c *curve, alike, widen float64) {
	warn := func(format string, a ...any) { fit.Warnings = append(fit.Warnings, fmt.Sprintf(format, a...)) }
	const (
		coloured = 0.5  // correlation of neighbouring misfits that white noise does not show in 16 samples
		harmless = 1e-4 // of the step: a few codes of a 16-bit DAC
		loose    = 0.2  // relative sigma at which the cut-off's logarithm stops being linear
		short    = 0.01 // of the step, in which a slow pole could hide
	)
	if c.status == trust.IterationLimit { // a collapsed radius is a minimum on the edge of what can be seen, and shows in the sigmas
		warn("the fit had not settled (%v); give the filter's structure", c.status)
	}
	// White noise leaves the correlation within four of its sigmas.
	fit.form, fit.white = c.form, alike < 4/math.Sqrt(float64(len(d.times))) || fit.Misfit < exactMisfit
	if alike > coloured && fit.Misfit > harmless {
		warn("the misfit of %.2g%% is not white noise, and the uncertainties are widened %.1f times: the filter has another form, or the scope's own bandwidth shows",
			100*fit.Misfit, widen)
	}
	for _, e := range fit.Estimates {
		if e.Sigma > loose*e.Value {
			warn("the record hardly determines %s", e.Name)
		}
	}
	if fit.Start < d.times[0] {
		warn("the record begins after the step, so its height and any fast pole are uncertain")
	}
	if left := math.Abs(1 - fit.Filter.StepResponse(d.times[len(d.times)-1]-fit.Start)); left > short {
		warn("the record ends %.2g%% short of the final level; a longer one would show any slower pole", 100*left)
	}
}
