package protocol

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/internal/parallel"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// Options changes how a job is generated. The zero value is the usual way.
type Options struct {
	// Force returns a waveform that misses the job's conditions, with a warning
	// for each, as long as the ion is not lost.
	Force bool
	// Protocol, if set, is played in place of the one that Generate would plan.
	Protocol *Protocol
	// Progress, if set, hears of each improvement, one call at a time.
	Progress func(Stage)
}

// maker takes one job from its plan to its codes.
type maker struct {
	ctx      context.Context
	job      *Job
	options  Options
	basis    *electrodes.Basis
	filter   *lti.Filter
	channels []channel
	span     float64             // the widest range of a channel, in volts
	static   electrodes.Settings // for a single row
	systems  []sim.System        // the nominal one, then those with errors
	shapes   []shape
	lines    []shape // a PDQ's lines, each as a constant; nil for a DAC that plays samples
	goal     float64 // quanta at which to stop correcting
	spent    int     // integration steps so far
	box      lsq.Box
}

// Generate returns the waveform that makes the job's move and leaves the ion as
// cold as it can. If the job cannot be met, the error is a *LimitError.
func Generate(ctx context.Context, job *Job, options Options) (*Transport, error) {
	return generate(ctx, job, options, min(cold, job.Move.Ceiling()/100))
}

func generate(ctx context.Context, job *Job, options Options, goal float64) (*Transport, error) {
	g, err := newMaker(ctx, job, options, goal)
	if err != nil {
		return nil, input.InFile(job.Path, err)
	}
	planner, err := g.planner()
	if err != nil {
		return nil, input.InFile(job.Path, err)
	}
	// A later schedule is tried only while the ion is not cold enough to stop looking.
	var best *attempt
	for _, s := range g.hardware().Schedules() {
		a, err := g.attempt(planner, s)
		if _, limited := errors.AsType[*LimitError](err); limited && best != nil {
			continue
		} else if err != nil {
			return nil, input.InFile(job.Path, err)
		}
		if best == nil || a.rank() < best.rank() {
			best = a
		}
		if met := len(best.faults) == 0; met && (best.worst < max(goal, 1e-3) || len(g.systems) > 1) || g.spent > patience {
			break
		}
	}
	if len(best.faults) > 0 && (!options.Force || best.final == nil) {
		return nil, g.diagnose(best)
	}
	return g.transport(best), nil
}

func newMaker(ctx context.Context, job *Job, options Options, goal float64) (g *maker, err error) {
	if err := job.Validate(); err != nil {
		return nil, err
	}
	g = &maker{ctx: ctx, job: job, options: options, goal: goal, filter: lti.New(job.Filter.StateSpace())}
	if g.basis, err = electrodes.NewBasis(job.Trap, job.Ion); err != nil {
		return nil, err
	}
	if g.channels, err = job.channels(); err != nil {
		return nil, err
	}
	g.static.Weights = job.Weights
	share := 0.95 // of the slew rate; the rest is left for the correction
	if job.DAC.Model == dac.PDQ {
		share = 0.8
		for i := range g.channels { // a line's arithmetic can stray from its cubic by two codes
			if c := &g.channels[i]; c.high-c.low > 4 {
				c.low, c.high, c.step = c.low+2, c.high-2, max(c.step-2, c.step/2)
			}
		}
	}
	for _, c := range g.channels {
		g.static.Supplies = append(g.static.Supplies, c.supply(job.DAC.Period, share))
		g.span = max(g.span, float64(max(1, c.high-c.low))*c.scale.Step)
	}
	if err := g.checkRows(); err != nil {
		return nil, err
	}
	if g.shapes = sampleShapes(job.rows()); job.DAC.Model == dac.PDQ {
		err = g.layLines()
	}
	return g, err
}

// attempt is what came of one schedule.
type attempt struct {
	plan    *plan.Plan
	smooth  *trial   // corrected, not yet rounded; nil if the ion was lost
	final   *trial   // on the DAC's codes; likewise
	worst   float64  // quanta, over the errors that the job lists
	exposed float64  // quanta that the trap's uncertain gains add on average
	faults  []string // the conditions that it misses

	moved, invariant, compensated, rounded float64 // quanta after those stages
}

// rank orders attempts: by their quanta, after all that meet every condition.
func (a *attempt) rank() float64 {
	if a.final == nil {
		return math.Inf(1)
	}
	return a.worst + 1e6*float64(len(a.faults))
}

func (g *maker) attempt(planner plan.Planner, s plan.Schedule) (*attempt, error) {
	p, err := planner.Plan(g.ctx, s)
	if err != nil {
		return nil, asLimit(err)
	}
	a := &attempt{plan: p}
	if lag := p.Lag; lag > hopelessLag && !g.options.Force {
		a.faults = []string{fmt.Sprintf("%s after the move's duration the well is still about %s from its place", seconds(settleTime), metres(lag))}
		return a, nil
	}
	err = parallel.Both(func() error { return g.finish(a) }, func() error { return g.earlyStages(a) })
	if ionLost(err) {
		a.final, a.faults, err = nil, []string{err.Error()}, nil
	}
	return a, err
}

// hopelessLag is a plan's Lag, in metres, that no correction makes up for.
const hopelessLag = 20 * settleDistance

// finish corrects and rounds an attempt's waveform, and judges the outcome.
func (g *maker) finish(a *attempt) error {
	a.compensated = math.Inf(1)
	g.systems = []sim.System{g.job.System()}
	w := a.plan.Filtered
	if g.lines != nil {
		w = g.asCubics(w)
	}
	t, err := g.try(w)
	if err != nil {
		return err
	}
	a.compensated = t.worst()
	g.progress(StageFilter, a.compensated)
	t, m, err := g.correct(t)
	if err != nil {
		return err
	}
	if g.job.Robust != (Robust{}) && t.cost < g.job.Move.Ceiling() {
		if t, m, err = g.harden(t); err != nil {
			return err
		}
	}
	steady, err := g.steady(t, m)
	if err != nil {
		return err
	}
	t, m = steady.trial, steady.model
	a.smooth, a.exposed = t, steady.exposed
	err = parallel.Both(func() (err error) {
		a.final, err = g.chooseCodes(t, m, g.try, max(t.cost, g.goal), g.enough())
		return err
	}, func() error {
		w, err := g.nearest(t.wave)
		if err == nil {
			a.rounded, err = g.quanta(w)
		}
		return err
	})
	if err != nil {
		return err
	}
	a.smooth.flights = a.smooth.flights[:1]
	if a.worst, _, err = g.worstCase(a.final); err != nil {
		return err
	}
	a.faults = g.faults(a)
	return nil
}

func (g *maker) progress(name StageName, nbar float64) {
	if g.options.Progress != nil {
		g.options.Progress(Stage{name, nbar})
	}
}
