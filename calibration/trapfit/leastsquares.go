package trapfit

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/internal/trust"
)

// A step's length is in standard deviations of the result, and its square is the reduction of the cost that it promises.
var (
	// oneStep ends, as Stalled, after the first step that lowers the cost. One of under a sigma is not taken.
	oneStep = trust.Settings{
		Radius: math.Inf(1), MinRadius: 0.5, AbsTolerance: 1,
		Stalled: func(costs []float64) bool { return costs[len(costs)-1] < costs[0] },
	}
	// toMinimum goes to a hundredth of a sigma.
	toMinimum = trust.Settings{Radius: math.Inf(1), MinRadius: 1e-2, AbsTolerance: 1e-4}
)

// point is a trial with each row's well in it.
type point struct {
	*trial
	wells []*prediction
	cost  float64
	lost  float64 // the part of the cost that is for wells that have gone

	// The Gauss-Newton step from here, and the covariance of the unknowns; nil until asked for.
	delta  []float64
	length float64
	cov    *mat.SymDense
}

// leastSquares is the trust.Problem of the rows that have a well, with their present weights.
type leastSquares struct{ *fitter }

// minimize moves the fit to the best point that it finds, and says why it stopped.
func (f *fitter) minimize(settings trust.Settings) (trust.Status, error) {
	problem, start := leastSquares{f}, &point{trial: f.trial, wells: f.wells()}
	problem.evaluate(start, start)
	result, err := trust.Minimize[*point](problem, start, settings)
	if err != nil {
		return 0, err
	}
	if !f.robust {
		if err := problem.linearise(result.Point); err != nil {
			return 0, err
		}
		f.cov, f.stuck = result.Point.cov, result.Status == trust.RadiusCollapsed && result.Point.length > 1
	}
	f.adopt(result.Point.trial, result.Point.wells)
	return result.Status, nil
}

// converge minimises to the end.
func (f *fitter) converge() error {
	status, err := f.minimize(toMinimum)
	if err == nil && status == trust.IterationLimit {
		return errUnsettled
	}
	return err
}

func (leastSquares) Cost(p *point) float64 { return p.cost }

// evaluate sets the cost of p, which is a step on from before.
func (l leastSquares) evaluate(p, before *point) {
	p.cost, p.lost = floats.Dot(p.theta, p.theta), before.lost
	for i, r := range l.rows {
		for _, d := range r.data {
			switch {
			case r.well == nil || before.wells[i] == nil || d.outlier:
			case p.wells[i] == nil: // losing a well must never pay
				p.lost += l.loss(d, before.wells[i]) + outlierSigmas*outlierSigmas
			default:
				p.cost += l.loss(d, p.wells[i])
			}
		}
	}
	p.cost += p.lost
}

func (l leastSquares) loss(d *datum, w *prediction) float64 {
	miss := d.misfit(w) / d.width()
	if l.robust {
		return cauchyLoss(miss)
	}
	return miss * miss
}

// linearise finds the Gauss-Newton step from p. The robust loss enters as weights.
func (l leastSquares) linearise(p *point) (err error) {
	if p.delta != nil {
		return nil
	}
	g := gaussian.Equations{Mean: floats.ScaleTo(make([]float64, len(p.theta)), -1, p.theta)}
	g.Rows = make([]float64, 0, len(l.rows)*len(wellQuantities)*len(p.theta))
	for i, r := range l.rows {
		for _, d := range r.data {
			if r.well == nil || p.wells[i] == nil || d.outlier {
				continue
			}
			misfit, width := d.misfit(p.wells[i]), d.width()
			if l.robust {
				width = math.Hypot(width, misfit/cauchyScale)
			}
			g.Observe(p.wells[i].slopes[d.quantity], misfit, width)
		}
	}
	if g.Targets == nil {
		return errNoWells
	}
	if p.delta, p.cov, err = g.Posterior(); err != nil {
		return err
	}
	p.length = floats.Norm(p.delta, 2)
	for row := range slices.Chunk(g.Rows, len(p.delta)) {
		p.length = math.Hypot(p.length, floats.Dot(row, p.delta))
	}
	return nil
}

// Step shortens the Gauss-Newton step, which in the norm of the posterior is the best of its length.
func (l leastSquares) Step(p *point, radius float64) (trust.Step[*point], error) {
	if err := cmp.Or(l.ctx.Err(), l.linearise(p)); err != nil {
		return trust.Step[*point]{}, err
	}
	length := min(radius, p.length)
	return trust.Step[*point]{Length: length, Predicted: p.cost - length*(2*p.length-length), Take: func() (*point, bool, error) {
		t, err := p.model.at(floats.AddScaledTo(make([]float64, len(p.theta)), p.theta, length/p.length, p.delta))
		if err != nil { // the rf amplitude went through zero
			return nil, false, nil
		}
		next := &point{trial: t, wells: l.follow(t, p.wells)}
		l.evaluate(next, p)
		return next, true, nil
	}}, nil
}
