package correct

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
	"ionglide/internal/trust"
	"ionglide/sim"
)

const (
	// voltPrice is what a change across the whole range, in one sample, must buy in quanta.
	voltPrice = 4e-3
	// firstStride is the root-mean-square size of the first step, as a share of the
	// range: a tenth of a volt in 20, over which an ion's response is still about linear.
	firstStride = 5e-3
	// widestStride is the same for any step.
	widestStride = 10 * firstStride
	// maxSteps bounds a correction. An easy one takes two or three.
	maxSteps = 150
)

// Settings say when a correction is done.
type Settings struct {
	Goal float64 // a cost that is low enough
	// GiveUp, if set, is asked before each step, with the costs so far and the work
	// of their simulations, whether to stop although the cost still falls.
	GiveUp   func(costs []float64, work int) bool
	Improved func(cost float64)
	// Modest is a cost below which only plain steps are worth their time: one that fails gets no second-order correction.
	Modest float64
}

// Outcome is the best waveform that a correction found, and why it stopped.
type Outcome struct {
	*Trial
	Status trust.Status
	Work   int // of its simulations, as in sim.Flight.Work

	latest *linearisation // nil if no step was considered
}

// Minimise lowers the cost by Gauss-Newton steps of least norm within a trust region.
// start need not have been evaluated. If it loses an ion, that is the error.
func (p *Problem) Minimise(ctx context.Context, start *Trial, s Settings) (Outcome, error) {
	start, err := p.Evaluate(ctx, start)
	if err != nil {
		return Outcome{}, err
	}
	d := &descent{Problem: p, ctx: ctx, modest: s.Modest}
	size := p.Space.Span() * math.Sqrt(float64(len(p.Space.Encoding.Shapes())*len(p.Space.Channels)))
	r, err := trust.Minimize[*Trial](d, start, trust.Settings{
		Radius: firstStride * size, MaxRadius: widestStride * size, Iterations: maxSteps,
		Goal: s.Goal, AbsTolerance: s.Goal / 10, RelTolerance: 1e-4, Improved: s.Improved,
		Stalled: func(costs []float64) bool { return stalled(costs) || s.GiveUp != nil && s.GiveUp(costs, d.work) },
	})
	o := Outcome{Trial: r.Point, Status: r.Status, Work: d.work}
	if d.model != nil {
		o.latest = d.model.linearisation
	}
	return o, err
}

// stalled reports whether a run of costs has stopped falling enough to be worth the wait. The colder, the less patience.
func stalled(costs []float64) bool {
	n, now := len(costs), costs[len(costs)-1]
	switch {
	case now < 1e-6:
		return n > 2 && now > costs[n-3]/2
	case now < 1e-4:
		return n > 4 && now > costs[n-5]/2
	}
	return n > 12 && now > 0.8*costs[n-13]
}

// model is a trial linearised in the shapes that the DAC can add to it.
type model struct {
	*linearisation
	trial             *Trial
	linear            *lsq.Linear
	metric            *metric // nil for the plain one
	residuals, lo, hi []float64
	fixed             float64 // the cost of the residuals without rows
	borrowed          bool    // the derivatives are those of an earlier trial
}

func (p *Problem) newModel(ctx context.Context, t *Trial) (*model, error) {
	shapes, soft := p.Space.Encoding.Shapes(), len(t.residuals) > len(p.Stiff)
	samples := p.Space.playsSamples(t.Wave)
	if samples && soft && p.Knots > 1 {
		shapes, samples = hats(t.Wave.Len(), p.Knots), false
	}
	l, err := p.linearise(ctx, t, shapes)
	if err != nil {
		return nil, err
	}
	m := model{linearisation: l}
	if !samples {
		l.problem = nil // rounding needs single samples
	}
	if p.Confine != nil {
		l.problem = nil // its samples no longer serve for rounding
		if err := p.Confine(m.jac, m.shapes, t); err != nil {
			return nil, err
		}
	}
	m.lo, m.hi = p.Space.room(t.Wave, m.shapes, (*Channel).SmoothStep)
	if p.Penalty != nil && soft {
		penalty, err := p.Penalty(ctx, t)
		if err != nil {
			return nil, err
		}
		if m.metric, err = newMetric(penalty, m.shapes, m.lo, m.hi, widestStride*p.Space.Span()); err != nil {
			return nil, err
		}
		m.metric.apply(m.jac)
		l.problem = nil
	}
	return p.about(m, t), nil
}

// about returns a model of t with the derivatives of m.
func (p *Problem) about(m model, t *Trial) *model {
	m.residuals = m.values(t)
	m.lo, m.hi = p.Space.room(t.Wave, m.shapes, (*Channel).SmoothStep)
	m.borrowed, m.trial, m.fixed = m.trial != nil, t, max(0, t.Cost-floats.Dot(m.residuals, m.residuals))
	if m.metric == nil {
		m.linear = lsq.NewLinear(m.jac, m.residuals, m.lo, m.hi)
	} else {
		free := func(sign int) []float64 { return slices.Repeat([]float64{math.Inf(sign)}, len(m.lo)) }
		m.linear = lsq.NewLinear(m.jac, m.residuals, free(-1), free(1))
	}
	return &m
}

// predicted reports whether a step from m reached t so surely that m's derivatives will do for the next.
func (m *model) predicted(t *Trial) bool {
	return !m.borrowed && t.Cost < min(1e-3, 1e-4*m.trial.Cost) && m.suits(t)
}

// proposal is a change to a trial's waveform.
type proposal struct {
	wave      *dac.Waveform
	length    float64 // in volts
	predicted float64 // the cost after it
}

// propose returns the best step of at most the given length, within the DAC's limits.
func (p *Problem) propose(m *model, radius float64) proposal {
	span := p.Space.Span()
	x, cost := m.linear.Step(radius, voltPrice/(span*span))
	length := floats.Norm(x, 2)
	if m.metric != nil {
		z, after := x, slices.Clone(m.residuals)
		x = m.metric.volts(z, m.lo, m.hi)
		m.jac.AddMulTo(after, z)
		cost = floats.Dot(after, after)
	}
	return proposal{p.Space.add(m.trial.Wave, m.shapes, x), length, m.fixed + cost}
}

// descent is a Problem as package trust sees it.
type descent struct {
	*Problem
	ctx    context.Context
	model  *model
	work   int
	modest float64
}

func (d *descent) Cost(t *Trial) float64 { return t.Cost }

func (d *descent) Step(t *Trial, radius float64) (step trust.Step[*Trial], err error) {
	switch m := d.model; {
	case m != nil && m.trial != t && m.predicted(t):
		d.model = d.about(*m, t)
	case m == nil || m.trial != t || m.borrowed:
		d.model = nil // its memory is needed
		if d.model, err = d.newModel(d.ctx, t); err != nil {
			return step, err
		}
	}
	s := d.propose(d.model, radius)
	return trust.Step[*Trial]{Length: s.length, Predicted: s.predicted, Take: func() (*Trial, bool, error) {
		next, err := d.restore(s, t.stiffCost, t.Cost-s.predicted)
		if next != nil && err == nil {
			before := next.flights.work.Load()
			next, err = next.with(d.ctx, d.Soft)
			if err == nil {
				d.work += int(next.flights.work.Load() - before)
			}
		}
		if sim.IsLoss(err) {
			return nil, false, nil
		}
		return next, next != nil, err
	}}, nil
}

// restore takes a step that promises a reduction of the cost. It returns the trial
// that this leads to, with the stiff blocks alone evaluated, or nil if it loses an ion.
//
// Cold waveforms lie in a narrow, curved valley: a step along it, to mend squeezing
// or a sensitivity, displaces the ion to second order by far more than it gains. So
// shorter steps lead back down first (a second-order correction).
func (d *descent) restore(s proposal, stiffBefore, promised float64) (best *Trial, _ error) {
	const (
		passes  = 5
		shorter = 4
	)
	target := stiffBefore - promised/2
	if len(d.Soft) > 0 { // the reduction may be theirs, and the stiff blocks must not eat it
		target = min(stiffBefore, s.predicted/4) + min(promised, s.predicted)/20
	}
	for pass := range passes {
		t, err := d.evaluateStiff(d.ctx, NewTrial(s.wave))
		if sim.IsLoss(err) {
			break
		} else if err != nil {
			return nil, err
		}
		if d.work += int(t.flights.work.Load()); best != nil && t.Cost > best.Cost {
			break
		}
		if best = t; t.Cost < target || pass == passes-1 || d.model.trial.Cost < d.modest {
			break
		}
		m, err := d.newModel(d.ctx, t)
		if err != nil {
			return nil, err
		}
		if s = d.propose(m, s.length/shorter); s.predicted > (target+t.Cost)/2 {
			break
		}
	}
	return best, nil
}
