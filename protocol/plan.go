package protocol

import (
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/parallel"
)

// schedule is when the ion's own move starts and ends, in the waveform's time.
type schedule struct{ start, end float64 }

// schedules returns the timings to try, the likeliest first.
//
// The first row is the first well, so the move starts one sample in. One pole
// can be undone without notice, but the rest of a filter's delay cannot: the
// ion then starts later, and ends early enough for the filter not to ring.
func (g *maker) schedules() []schedule {
	dt, span := g.job.DAC.Period, float64(g.job.rows()-2)*g.job.DAC.Period
	timed := func(wait, lag float64) schedule {
		return schedule{dt + min(wait, 0.4*span), dt + span + max(-0.2*span, min(lag, 0.7*settleTime-dt))}
	}
	if g.filter.Order == 0 {
		return []schedule{timed(0, 0)}
	}
	delay := g.filter.Delay()
	rest := delay * (1 - 1/float64(g.filter.Order))
	return slices.Compact([]schedule{timed(rest, -0.5*rest), timed(0.5*rest, 0.4*delay), timed(delay, 0)})
}

// course returns the protocol to play, lasting the given time if that is free to choose.
func (g *maker) course(duration float64) (c *course, err error) {
	if g.planner == nil {
		if g.planner, err = newPlanner(g.job, g.basis, g.static); err != nil {
			return nil, err
		}
	}
	if g.options.Protocol != nil {
		return g.givenCourse()
	}
	if len(g.job.Objectives)+len(g.job.Limits) > 0 {
		return g.optimisedCourse(duration)
	}
	if g.job.Move.NullCurvature {
		return g.planner.steered(duration)
	}
	return g.planner.controlled(duration)
}

// plan lays out the course and solves for its voltages.
func (g *maker) plan(s schedule) (a *attempt, err error) {
	a = &attempt{}
	if a.course, err = g.course(s.end - s.start); err != nil {
		return nil, err
	}
	a.start = max(g.job.DAC.Period, s.end-a.course.duration) // a given protocol may fill the whole move
	if a.first, err = g.endRow(a.course.at(0), g.static); err != nil {
		return nil, err
	}
	if a.last, err = g.endRow(a.course.at(1), g.static); err != nil {
		return nil, err
	}
	if err := g.checkEnds(a); err != nil {
		return nil, err
	}
	if err := g.bringWithinReach(a); err != nil {
		return nil, err
	}

	rows, dt := g.job.rows(), g.job.DAC.Period
	tail := int(min(g.filter.Settling(1e-4)/dt, float64(4*rows)+settleTime/dt))
	a.targets = a.course.sample(a.start, dt, rows+tail)
	if a.through, err = g.solve(a, a.targets, g.job.Filter); err != nil {
		return nil, err
	}
	if a.ideal = a.through; g.filter.Order > 0 {
		a.ideal, err = g.solve(a, a.course.sample(a.start-min(a.start-dt, s.end-float64(rows-1)*dt), dt, rows), dac.Filter{})
	}
	return a, err
}

// sample returns the targets in the middle of n samples, for a course that begins at time start.
func (c *course) sample(start, period float64, n int) []electrodes.Target {
	targets := make([]electrodes.Target, n)
	_ = parallel.Blocks(n, 128, func(lo, hi int) error {
		for k := lo; k < hi; k++ {
			targets[k] = c.at(max(0, min(1, ((float64(k)+0.5)*period-start)/c.duration)))
		}
		return nil
	})
	return targets
}

func (g *maker) solve(a *attempt, targets []electrodes.Target, filter dac.Filter) (*electrodes.Solution, error) {
	set := g.static
	set.Period, set.Rows, set.First, set.Last, set.Filter = g.job.DAC.Period, g.job.rows(), a.first, a.last, filter
	return g.basis.Solve(targets, set)
}

func (g *maker) waveform(sol *electrodes.Solution) *dac.Waveform {
	return &dac.Waveform{Names: g.job.Trap.Names(), Period: g.job.DAC.Period, Volts: sol.Volts}
}
