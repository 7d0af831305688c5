package protocol

import (
	"context"
	"fmt"
	"strings"

	"ionglide/internal/progress"
	"ionglide/internal/units"
)

// remedy changes a copy of a job by some strength, from 1 upwards, and says what it
// did. It returns "" if it does not apply.
type remedy func(j *Job, strength int) string

// factor is 2, 8 and 32: few trials then cover a job that is far from being met.
func factor(strength int) float64 { return float64(int(1) << (2*strength - 1)) }

func longer(j *Job, strength int) string {
	j.Move.Duration *= factor(strength)
	return "lengthen move.duration to " + seconds(j.Move.Duration)
}

func widerRange(j *Job, strength int) string {
	j.DAC.Low, j.DAC.High = factor(strength)*j.DAC.Low, factor(strength)*j.DAC.High
	return fmt.Sprintf("widen dac.range to [%g V, %g V]", j.DAC.Low, j.DAC.High)
}

func fasterSlew(j *Job, strength int) string {
	if j.DAC.Slew *= factor(strength); j.DAC.Slew == 0 {
		return ""
	}
	return "raise dac.slew to " + units.Format(j.DAC.Slew, units.VoltPerSecond)
}

func moreBits(j *Job, strength int) string {
	j.DAC.Bits += 4 * strength
	return fmt.Sprintf("raise dac.bits to %d", j.DAC.Bits)
}

// shorterPeriod starts with a small change, which is all that it takes to leave a resonance.
func shorterPeriod(j *Job, strength int) string {
	j.DAC.Period *= []float64{0.8, 0.25, 0.05}[strength-1]
	return "shorten dac.sample_period to " + seconds(j.DAC.Period)
}

// longerPeriod is for an instrument that is at its fastest, or out of memory.
func longerPeriod(j *Job, strength int) string {
	j.DAC.Period *= []float64{1.5, 2, 8}[strength-1]
	return "lengthen dac.sample_period to " + seconds(j.DAC.Period)
}

// remedies lists what is worth trying against each limit, the likeliest first.
var remedies = map[Constraint][]remedy{
	ConstraintRange:        {widerRange, longer},
	ConstraintSlew:         {longer, fasterSlew},
	ConstraintFilter:       {longer},
	ConstraintResolution:   {moreBits},
	ConstraintSamplePeriod: {shorterPeriod, longerPeriod, longer},
	ConstraintMemory:       {longerPeriod},
	ConstraintDuration:     {longer},
}

// tryRemedies replaces a refusal's advice by a change that was seen to meet the job, or says which were not enough.
func tryRemedies(ctx context.Context, job *Job, options Options, limit *LimitError) error {
	const (
		strengths = 3
		most      = 5      // trials, so that a refusal still comes within seconds
		longest   = 500e-6 // s; a longer move takes too long to try
	)
	if options.Protocol != nil { // it has its own duration
		return limit
	}
	ctx = progress.Within(ctx, "trying what would meet the job")
	var failed []string
	for strength := 1; strength <= strengths; strength++ {
		for _, change := range remedies[limit.Constraint] {
			changed := *job
			what := change(&changed, strength)
			if what == "" || len(failed) == most || changed.Move.Duration > longest || changed.Validate() != nil {
				continue
			}
			if changed.isMet(ctx) {
				advice := what + ", which was tried and meets the job"
				if job.Lab != nil || job.Robust != (Robust{}) {
					advice += " but for its errors"
				}
				return &LimitError{limit.Constraint, limit.Reason, advice}
			}
			failed = append(failed, what)
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	} else if failed == nil {
		return limit
	}
	return &LimitError{limit.Constraint, limit.Reason,
		fmt.Sprintf("%s; it will take several such changes, since each of these alone was tried and is not enough: %s", limit.Advice, strings.Join(failed, "; "))}
}

// isMet reports whether the likeliest schedule meets a valid job, leaving its errors aside.
func (j *Job) isMet(ctx context.Context) bool {
	s, err := newSetup(j, j.rows(), Options{}, j.Move.Ceiling()/10)
	if err != nil {
		return false
	}
	s.patience /= 4
	planner, err := s.planner()
	if err != nil {
		return false
	}
	a, err := s.attempt(ctx, planner, s.hardware().Schedules()[0])
	return err == nil && len(a.faults) == 0
}
