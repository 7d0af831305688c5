package trapfit

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
	"ionglide/internal/trust"

	"ionglide/calibration/internal/gaussian"
)

// outlierSigmas is the misfit, in its own standard deviations, that makes an outlier.
// Normal noise passes it once in 16,000 values, or in one table of forty.
const outlierSigmas = 4

// fitter holds a fit on its way. It goes through three stages.
//
// A poor model may put a row's well tens of micrometres off, or have none, so at
// first each ion is anchored where it was seen and the force on it is fitted,
// which is nearly linear. The anchors are then lifted. Both stages use a robust
// loss whose width shrinks with the scatter. Last, outliers are set aside and
// the rest get plain least squares, whose covariance is the one reported.
// In the full rf that stage corrects the wells to the simulator's.
type fitter struct {
	ctx      context.Context
	trial    *trial
	rows     []*row
	groups   []*group
	anchored bool
	robust   bool
	cov      *mat.SymDense // of the unknowns, at the last step
	// rescalings counts the calls of rescale, which could otherwise flip for ever at its threshold.
	rescalings int
	// stuck says that the last least squares ended short of its minimum.
	stuck bool

	survey   sync.Once
	surveyed []site
}

var (
	errNoWells   = errors.New("the model has no well for most of the rows; check the ion, the rf drive, the electrodes' names and the signs of the voltages")
	errUnsettled = errors.New("the fit does not settle; check the ion, the rf drive, the electrodes' names and the axes of the positions")
)

// solveFromSeveralStarts solves from the starting trap, and returns the fitter with the result.
//
// Where the radial position is not measured, a push to either side changes the
// frequencies alike, and the fit can settle on the wrong side. So while the
// misfit is far above the stated sigmas, it tries again from elsewhere in the prior.
func (f *fitter) solveFromSeveralStarts(model *model, wells []Measurement) (best *fitter, err error) {
	const (
		restarts = 6   // three pairs of opposite sign, of which one nearly always starts on the right side
		reach    = 0.2 // in prior sigmas: the size of an uncalibrated trap's errors
		poor     = 1.5 // times the stated sigmas, which the scatter of a right fit does not reach
	)
	var seeds []mat3.Vec
	for _, r := range f.rows {
		seeds = append(seeds, r.seed)
	}
	start := model.start(f.trial.basis, seeds)
	if f.trial, err = model.at(start); err != nil {
		return nil, err
	}
	if err := f.solve(); err != nil {
		return nil, err
	}
	best = f
	for i := 0; i < restarts && slices.ContainsFunc(best.groups, func(g *group) bool { return g.stated && g.scale > poor }); i++ {
		random, theta := rand.New(rand.NewPCG(0, uint64(i/2))), slices.Clone(start)
		for j := range theta { // in pairs of opposite sign
			theta[j] += reach * float64(1-i%2*2) * random.NormFloat64()
		}
		other := &fitter{ctx: f.ctx}
		other.rows, other.groups = newRows(wells)
		for k, r := range other.rows {
			r.seed, r.anchor = f.rows[k].seed, f.rows[k].anchor
		}
		if other.trial, err = model.at(theta); err == nil && other.solve() == nil && other.negativeLogPosterior() < best.negativeLogPosterior()-1 {
			best = other
		}
	}
	return best, f.ctx.Err()
}

// negativeLogPosterior ranks finished fits of the same data: twice the negative logarithm of their posterior, with a price for each datum left out.
func (f *fitter) negativeLogPosterior() float64 {
	sum := floats.Dot(f.trial.theta, f.trial.theta)
	for _, g := range f.groups {
		for _, d := range g.data {
			miss := float64(outlierSigmas)
			if d.row.well != nil && !d.outlier {
				miss = d.misfit(d.row.well) / d.width()
			}
			sum += miss*miss + 2*math.Log(g.scale)
		}
	}
	return sum
}

func (f *fitter) solve() error {
	f.robust = true
	for _, f.anchored = range []bool{true, false} {
		f.adopt(f.trial, f.follow(f.trial, f.wells()))
		if err := f.anneal(); err != nil {
			return err
		}
	}
	f.robust = false
	if err := f.rejectOutliers(); err != nil {
		return err
	}
	lost := 0
	for _, r := range f.rows {
		if r.well == nil {
			lost++
		}
	}
	if 2*lost > len(f.rows) {
		return errNoWells
	}
	return nil
}

func (f *fitter) adopt(t *trial, wells []*prediction) {
	f.trial = t
	for i, r := range f.rows {
		r.well = wells[i]
	}
}

// live returns the data that the model has a well for.
func (g *group) live() []*datum {
	return slices.DeleteFunc(slices.Clone(g.data), func(d *datum) bool { return d.row.well == nil })
}

// scatter returns the group's robust standard deviation in sigmas, or 1 if that is more.
func (g *group) scatter() float64 {
	var sizes []float64
	for _, d := range g.live() {
		sizes = append(sizes, math.Abs(d.misfit(d.row.well))/d.sigma)
	}
	if sizes == nil {
		return 1
	}
	slices.Sort(sizes)
	const perMedian = 1.4826 // a normal distribution's sigma over its median deviation
	return max(1, perMedian*sizes[len(sizes)/2])
}

// anneal minimises the robust loss while narrowing it. It narrows slowly, so
// that a few rows that alone see a badly wrong electrode can still mend it.
func (f *fitter) anneal() error {
	const (
		narrowing = 0.35 // a round; from 200 kHz to 200 Hz then takes seven
		still     = 0.9  // a narrowing by less is the scatter's own jitter
		most      = 60   // several times what that needs; the next stage judges the outcome
	)
	if f.anchored { // until there is a scatter to go by, wells are told apart by tenths
		for _, g := range f.groups {
			g.scale = [2]float64{10e-6, 200e3}[g.kind] / g.data[0].sigma
		}
	}
	for round := range most {
		searched := f.search(f.anchored || round == 0)
		narrowed := false
		for _, g := range f.groups {
			scale := max(g.scatter(), narrowing*g.scale)
			narrowed, g.scale = narrowed || scale < still*g.scale, scale
		}
		status, err := f.minimize(oneStep)
		if err != nil {
			return err
		}
		if !searched && !narrowed && status != trust.Stalled { // it found no step worth taking
			break
		}
	}
	return nil
}

// leverage returns the variance of the model's value for a datum, in its squared widths.
func (f *fitter) leverage(d *datum) float64 {
	return gaussian.Variance(f.cov, d.row.well.slopes[d.quantity]) / (d.width() * d.width())
}

// studentised returns a datum's misfit to the fit of all the others, in standard deviations.
func (f *fitter) studentised(d *datum) float64 {
	variance := max(1-f.leverage(d), 1e-3) // a datum that alone fixes a parameter has no misfit to scale
	if d.outlier {
		variance = 1 + f.leverage(d)
	}
	return d.misfit(d.row.well) / d.width() / math.Sqrt(variance)
}

// rejectOutliers alternates least squares with deciding which data are outliers, until neither changes.
func (f *fitter) rejectOutliers() error {
	const (
		most    = 60 // a round sets one outlier aside, beyond those that rematch finds
		patient = 20 // after so many an outlier stays one, so that none flips for ever
	)
	f.correct()
	for _, r := range f.rows {
		f.rematch(r)
	}
	for round := range most {
		if err := f.converge(); err != nil {
			return err
		}
		changed := false
		var worst *datum
		limit := float64(outlierSigmas)
		for _, g := range f.groups {
			for _, d := range g.live() {
				switch s := math.Abs(f.studentised(d)); {
				case d.outlier && s < outlierSigmas && round < patient:
					d.outlier, changed = false, true
				case !d.outlier && s > limit:
					worst, limit = d, s
				}
			}
		}
		if !changed && !f.rescale() {
			if worst == nil && (round >= patient || !f.reconsider() && !f.correct()) {
				return nil
			}
			if worst != nil {
				worst.outlier = true
			}
		}
	}
	return errUnsettled
}

// rematch pairs a row's modes with those of its well, and sets aside what plainly does not fit.
func (f *fitter) rematch(r *row) {
	if r.well == nil {
		return
	}
	r.pairWith(r.well)
	for _, d := range r.data {
		d.outlier = math.Abs(d.misfit(r.well)) > outlierSigmas*d.width()
	}
}

// reconsider looks for better wells and pairings now that the model is good, and reports whether it found any.
func (f *fitter) reconsider() (changed bool) {
	before := make([]*prediction, len(f.rows))
	for i, r := range f.rows {
		before[i] = r.well
	}
	f.search(false)
	for i, r := range f.rows {
		if r.well != nil && (r.pairWith(r.well) || r.well != before[i]) {
			f.rematch(r)
			changed = true
		}
	}
	return changed
}

// rescale sets each group's width from its scatter, and reports whether any
// changed much. Stated sigmas stand unless the scatter is clearly larger.
func (f *fitter) rescale() (changed bool) {
	const (
		fewest = 4    // degrees of freedom, which give a sigma to 35%
		finest = 1e-3 // the least share of a guessed sigma, for data without noise
		same   = 0.02 // a change of the scale that no result would show
		most   = 30   // calls; a scale that still changes is flipping at its threshold
	)
	scales := make([]float64, len(f.groups))
	for i, g := range f.groups {
		var chi2, freedom float64
		for _, d := range g.live() {
			if !d.outlier {
				miss := d.misfit(d.row.well) / d.sigma
				chi2, freedom = chi2+miss*miss, freedom+1-f.leverage(d)
			}
		}
		switch {
		case freedom < fewest:
			scales[i] = g.scale
		case g.stated && chi2 < freedom+outlierSigmas*math.Sqrt(2*freedom):
			scales[i] = 1
		default:
			scales[i] = max(finest, math.Sqrt(chi2/freedom))
		}
		changed = changed || math.Abs(scales[i]/g.scale-1) > same
	}
	if f.rescalings++; !changed || f.rescalings > most {
		return false
	}
	for i, g := range f.groups {
		g.scale = scales[i]
	}
	return true
}
