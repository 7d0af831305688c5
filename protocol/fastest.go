package protocol

import (
	"context"
	"errors"

	"ionglide/internal/input"
)

// Fastest returns the shortest move that meets the job, and the limit that
// stops a move one sample shorter. The job's own duration is only the first guess.
//
// It bisects on the number of samples. Success is not strictly monotonic in
// the duration, so it also looks a little below the edge that it finds.
func Fastest(ctx context.Context, job *Job, options Options) (*Transport, *LimitError, error) {
	if options.Protocol != nil || options.Force {
		return nil, nil, input.Errorf("", 0, "the search for the fastest move can neither be forced nor play a given protocol")
	}
	if err := job.Validate(); err != nil {
		return nil, nil, err
	}
	var best *Transport
	failures := map[int]*LimitError{}
	meets := func(samples int) (bool, error) {
		if failures[samples] != nil {
			return false, nil
		}
		t, err := generate(ctx, job.lasting(max(1, samples)), Options{}, job.Move.Ceiling()/10)
		if limit, ok := errors.AsType[*LimitError](err); ok {
			failures[samples] = limit
			return false, nil
		} else if err != nil {
			return false, err
		}
		if best = t; options.Progress != nil {
			options.Progress(Stage{StageCodes, t.Result.Nbar})
		}
		return true, nil
	}

	failures[0] = &LimitError{ConstraintSamplePeriod, "a move takes at least one sample", "shorten dac.sample_period"}
	short, long := 0, max(1, job.rows()-2)
	if job.DAC.Memory > 2 {
		long = min(long, job.DAC.Memory-2)
	}
	for doublings := 0; ; doublings++ {
		ok, err := meets(long)
		if err != nil {
			return nil, nil, err
		}
		if ok {
			break
		}
		if limit := failures[long]; doublings == 6 || 2*long > input.MaxSamples-2 || limit.Constraint == ConstraintConfinement || limit.Constraint == ConstraintMemory {
			return nil, nil, limit
		}
		short, long = long, 2*long
	}
	for {
		next := (short + long) / 2
		if long-short == 1 { // look 3% and 8% below the edge, once for each edge
			next = 0
			for _, below := range []int{long - 2 - long/32, long - 3 - long/12} {
				if next == 0 && below > 0 && failures[below] == nil {
					next = below
				}
			}
			if next == 0 {
				break
			}
		}
		ok, err := meets(next)
		switch {
		case err != nil:
			return nil, nil, err
		case ok:
			for long, short = next, next-1; failures[short] == nil; {
				short--
			}
		default:
			short = max(short, next)
		}
	}
	// The search stopped correcting early; the answer is made as cold as it can be.
	t, err := generate(ctx, job.lasting(long), options, job.goal())
	if _, limited := errors.AsType[*LimitError](err); limited {
		t, err = best, nil
	}
	if err == nil && job.Lab == nil && t.Forecast.Nbar > job.Move.Ceiling() {
		t.Warnings = append(t.Warnings, "this is the fastest move without errors, and a real apparatus leaves the ions hotter; with a [lab], the search is for the fastest that is cold there")
	}
	return t, failures[long-1], err
}
