package protocol

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// Options changes how a job is generated. The zero value is the usual way.
type Options struct {
	// Force returns a waveform that misses the job's conditions, with a warning
	// for each, as long as no ion is lost.
	Force bool
	// Protocol, if set, is played in place of the one that Generate would plan.
	Protocol *Protocol
	// Progress, if set, hears of each improvement, one call at a time.
	Progress func(Stage)

	anyForecast bool // the quanta to expect may be above the ceiling
}

// Generate returns the waveform that makes the job's move and leaves the ions as
// cold as it can. If the job cannot be met, the error is a *LimitError.
func Generate(ctx context.Context, job *Job, options Options) (*Transport, error) {
	t, err := generate(ctx, job, options, job.goal())
	if limit, ok := errors.AsType[*LimitError](err); ok {
		err = input.InFile(job.Path, tryRemedies(ctx, job, options, limit))
	}
	return t, err
}

// goal returns the quanta at which a correction is done.
func (j *Job) goal() float64 { return min(cold, j.Move.Ceiling()/100) }

func generate(ctx context.Context, job *Job, options Options, goal float64) (t *Transport, err error) {
	defer func() {
		if err != nil {
			err = input.InFile(job.Path, err)
		}
	}()
	if err := job.Validate(); err != nil {
		return nil, err
	}
	s, err := newSetup(job, job.rows(), options, goal)
	if err != nil {
		return nil, err
	}
	planner, err := s.planner()
	if err != nil {
		return nil, err
	}
	best, err := s.bestSchedule(ctx, planner)
	if err != nil {
		return nil, err
	}
	if best, err = s.standErrors(ctx, planner, best); err != nil {
		return nil, err
	}
	if best, err = s.forecast(ctx, best); err != nil {
		return nil, err
	}
	if best, err = s.avoidFragility(ctx, best); err != nil {
		return nil, err
	}
	if len(best.faults) > 0 && (!options.Force || best.lost()) {
		return nil, s.diagnose(ctx, best)
	}
	return s.transport(ctx, best)
}

// attempt is what came of one schedule.
type attempt struct {
	plan        *plan.Plan    // nil for a waveform from elsewhere
	start       *dac.Waveform // before correction
	uncorrected               // what the earlier stages would leave
	startFlight *sim.Flight   // nil if it loses an ion
	smooth      corrected     // not yet rounded; empty if an ion was lost
	verdict                   // on the DAC's codes; likewise
	work        int
}

func (a attempt) lost() bool { return a.playback == nil }

// rank orders attempts: by their quanta, after all that meet every condition.
func (a attempt) rank() float64 {
	if a.lost() {
		return math.Inf(1)
	}
	return a.worst + 1e6*float64(len(a.faults))
}

// bestSchedule plans, corrects and rounds the move with one timing after another, until the ions are cold.
func (s *setup) bestSchedule(ctx context.Context, planner plan.Planner) (best attempt, err error) {
	const coldEnough = 1e-3 // quanta that no lab resolves, so that another timing is not worth its time
	work := 0
	for i, schedule := range s.hardware().Schedules() {
		a, err := s.attempt(ctx, planner, schedule)
		if _, limited := errors.AsType[*LimitError](err); limited && i > 0 {
			continue
		} else if err != nil {
			return a, err
		}
		if i == 0 || a.rank() < best.rank() {
			best = a
		}
		if work += a.work; work > s.patience || len(best.faults) == 0 && best.worst < max(s.goal, coldEnough) {
			break
		}
	}
	return best, nil
}

// hopelessLag is a plan's Lag, in metres, that no correction makes up for.
const hopelessLag = 20 * block.SettleDistance

func (s *setup) attempt(ctx context.Context, planner plan.Planner, schedule plan.Schedule) (a attempt, err error) {
	if a.plan, a.start, err = s.plan(ctx, planner, schedule); err != nil {
		return a, err
	}
	if a.plan.Lag > hopelessLag && !s.options.Force {
		a.faults = []string{fmt.Sprintf("%s after the move's duration the well is still about %s from its place", seconds(plan.SettleTime), metres(a.plan.Lag))}
		return a, nil
	}
	var early uncorrected
	p := a.plan
	err = parallel.Both(func() (err error) {
		a, err = s.correctAndRound(ctx, a)
		return err
	}, func() (err error) {
		early, err = s.earlyStages(ctx, p)
		return err
	})
	a.uncorrected = early
	return a, err
}
