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

	"ionglide/calibration/internal/gaussian"
)

// fitRejection is the misfit, in its own standard deviations, that makes an outlier.
const fitRejection = 4

// fitter holds a fit on its way. It goes through three stages.
//
// A poor model may put a row's well tens of micrometres off, or have none, so at
// first each ion is anchored where it was seen and the force on it is fitted,
// which is nearly linear. The anchors are then lifted. Both stages use a robust
// loss whose width shrinks with the scatter. Last, outliers are set aside and
// the rest get plain least squares, whose covariance is the one reported.
type fitter struct {
	ctx      context.Context
	trial    *fitTrial
	rows     []*fitRow
	groups   []*fitGroup
	anchored bool
	robust   bool
	cov      *mat.SymDense // of the unknowns, at the last step
	// rescalings counts the calls of rescale, which could otherwise flip for ever at its threshold.
	rescalings int

	survey   sync.Once
	surveyed []wellSite
}

var (
	errFitNoWells   = errors.New("the model has no well for most of the rows; check the ion, the rf drive, the electrodes' names and the signs of the voltages")
	errFitUnsettled = errors.New("the fit does not settle; check the ion, the rf drive, the electrodes' names and the axes of the positions")
)

// solveFromSeveralStarts solves from the starting trap, and returns the fitter with the result.
//
// Where the radial position is not measured, a push to either side changes the
// frequencies alike, and the fit can settle on the wrong side. So while the
// misfit is far above the stated sigmas, it tries again from elsewhere in the prior.
func (f *fitter) solveFromSeveralStarts(model *fitModel, wells []Measurement) (best *fitter, err error) {
	const restarts, reach = 6, 0.2 // in prior sigmas
	if f.trial, err = model.at(nil); err != nil {
		return nil, err
	}
	if err := f.solve(); err != nil {
		return nil, err
	}
	best = f
	for i := 0; i < restarts && slices.ContainsFunc(best.groups, func(g *fitGroup) bool { return g.stated && g.scale > 1.5 }); i++ {
		random, theta := rand.New(rand.NewPCG(0, uint64(i/2))), make([]float64, len(model.parameters))
		for j := range theta { // in pairs of opposite sign
			theta[j] = reach * float64(1-i%2*2) * random.NormFloat64()
		}
		other := &fitter{ctx: f.ctx}
		other.rows, other.groups = newFitRows(wells)
		for k, r := range other.rows {
			r.seed, r.anchor = f.rows[k].seed, f.rows[k].anchor
		}
		if other.trial, err = model.at(theta); err == nil && other.solve() == nil && other.badness() < best.badness()-1 {
			best = other
		}
	}
	return best, f.ctx.Err()
}

// badness ranks finished fits of the same data: twice the negative logarithm of their posterior, with a price for each datum left out.
func (f *fitter) badness() float64 {
	sum := floats.Dot(f.trial.theta, f.trial.theta)
	for _, g := range f.groups {
		for _, d := range g.data {
			miss := float64(fitRejection)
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
		f.adopt(f.trial, f.follow(f.trial))
		if err := f.anneal(); err != nil {
			return err
		}
	}
	f.robust = false
	if err := f.sift(); err != nil {
		return err
	}
	lost := 0
	for _, r := range f.rows {
		if r.well == nil {
			lost++
		}
	}
	if 2*lost > len(f.rows) {
		return errFitNoWells
	}
	return nil
}

func (f *fitter) adopt(t *fitTrial, wells []*wellForecast) {
	f.trial = t
	for i, r := range f.rows {
		r.well = wells[i]
	}
}

// live returns the data that the model has a well for.
func (g *fitGroup) live() []*fitDatum {
	return slices.DeleteFunc(slices.Clone(g.data), func(d *fitDatum) bool { return d.row.well == nil })
}

// scatter returns the group's robust standard deviation in sigmas, or 1 if that is more.
func (g *fitGroup) scatter() float64 {
	var sizes []float64
	for _, d := range g.live() {
		sizes = append(sizes, math.Abs(d.misfit(d.row.well))/d.sigma)
	}
	if sizes == nil {
		return 1
	}
	slices.Sort(sizes)
	return max(1, 1.4826*sizes[len(sizes)/2])
}

// anneal minimises the robust loss while narrowing it. It narrows slowly, so
// that a few rows that alone see a badly wrong electrode can still mend it.
func (f *fitter) anneal() error {
	const most, narrowing = 60, 0.35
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
			narrowed, g.scale = narrowed || scale < 0.9*g.scale, scale
		}
		moved, err := f.step()
		if err != nil {
			return err
		}
		if !searched && !narrowed && moved < 1 {
			break
		}
	}
	return nil
}

// step takes one Gauss-Newton step, shortened until it lowers the cost. It
// returns the step's length in standard deviations of the result.
func (f *fitter) step() (float64, error) {
	if err := f.ctx.Err(); err != nil {
		return 0, err
	}
	theta := f.trial.theta
	g := gaussian.Equations{Mean: floats.ScaleTo(make([]float64, len(theta)), -1, theta)}
	for _, r := range f.rows {
		for _, d := range r.data {
			if r.well == nil || d.outlier {
				continue
			}
			misfit, width := d.misfit(r.well), d.width()
			if f.robust {
				width = math.Hypot(width, misfit/fitKnee)
			}
			g.Observe(r.well.slopes[d.quantity], misfit, width)
		}
	}
	if g.Targets == nil {
		return 0, errFitNoWells
	}
	delta, cov, err := g.Posterior()
	if err != nil {
		return 0, err
	}
	f.cov = cov
	length := floats.Norm(delta, 2)
	for row := range slices.Chunk(g.Rows, len(delta)) {
		length = math.Hypot(length, floats.Dot(row, delta))
	}
	now := f.cost(f.trial, nil)
	for share := 1.0; share > 1e-3 && share*length > 1e-4; share /= 3 {
		t, err := f.trial.model.at(floats.AddScaledTo(make([]float64, len(theta)), theta, share, delta))
		if err != nil { // the rf amplitude went through zero
			continue
		}
		if wells := f.follow(t); f.cost(t, wells) < now {
			f.adopt(t, wells)
			return share * length, nil
		}
	}
	return 0, nil
}

// cost returns the sum that step lowers, for other wells or, given nil, for the present ones.
func (f *fitter) cost(t *fitTrial, wells []*wellForecast) float64 {
	const lost = fitRejection * fitRejection // the price of each datum whose well has gone
	sum := floats.Dot(t.theta, t.theta)
	for i, r := range f.rows {
		for _, d := range r.data {
			if r.well == nil || d.outlier {
				continue
			}
			w := r.well
			if wells != nil && wells[i] != nil {
				w = wells[i]
			} else if wells != nil {
				sum += lost
			}
			if miss := d.misfit(w) / d.width(); f.robust {
				sum += cauchyLoss(miss)
			} else {
				sum += miss * miss
			}
		}
	}
	return sum
}

// leverage returns the variance of the model's value for a datum, in its squared widths.
func (f *fitter) leverage(d *fitDatum) float64 {
	return gaussian.Variance(f.cov, d.row.well.slopes[d.quantity]) / (d.width() * d.width())
}

// surprise returns a datum's misfit to the fit of all the others, in standard deviations.
func (f *fitter) surprise(d *fitDatum) float64 {
	variance := max(1-f.leverage(d), 1e-3)
	if d.outlier {
		variance = 1 + f.leverage(d)
	}
	return d.misfit(d.row.well) / d.width() / math.Sqrt(variance)
}

// sift alternates least squares with deciding which data are outliers, until neither changes.
func (f *fitter) sift() error {
	const most, patient = 60, 20 // after patient rounds, an outlier stays one
	for _, r := range f.rows {
		f.rematch(r)
	}
	for round := range most {
		for steps := 0; ; steps++ {
			moved, err := f.step()
			if err != nil {
				return err
			}
			if moved < 0.01 {
				break
			}
			if steps == most {
				return errFitUnsettled
			}
		}
		changed := false
		var worst *fitDatum
		limit := float64(fitRejection)
		for _, g := range f.groups {
			for _, d := range g.live() {
				switch s := math.Abs(f.surprise(d)); {
				case d.outlier && s < fitRejection && round < patient:
					d.outlier, changed = false, true
				case !d.outlier && s > limit:
					worst, limit = d, s
				}
			}
		}
		if !changed && !f.rescale() {
			if worst == nil && (round >= patient || !f.reconsider()) {
				return nil
			}
			if worst != nil {
				worst.outlier = true
			}
		}
	}
	return errFitUnsettled
}

// rematch pairs a row's modes with those of its well, and sets aside what plainly does not fit.
func (f *fitter) rematch(r *fitRow) {
	if r.well == nil {
		return
	}
	r.pairWith(r.well)
	for _, d := range r.data {
		d.outlier = math.Abs(d.misfit(r.well)) > fitRejection*d.width()
	}
}

// reconsider looks for better wells and pairings now that the model is good, and reports whether it found any.
func (f *fitter) reconsider() (changed bool) {
	before := make([]*wellForecast, len(f.rows))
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
	const fewest, finest = 4, 1e-3 // degrees of freedom to judge by; the least share of a guessed sigma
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
		case g.stated && chi2 < freedom+4*math.Sqrt(2*freedom):
			scales[i] = 1
		default:
			scales[i] = max(finest, math.Sqrt(chi2/freedom))
		}
		changed = changed || math.Abs(scales[i]/g.scale-1) > 0.02
	}
	if f.rescalings++; !changed || f.rescalings > 30 {
		return false
	}
	for i, g := range f.groups {
		g.scale = scales[i]
	}
	return true
}
