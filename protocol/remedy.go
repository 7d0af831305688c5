package protocol

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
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

func shorter(j *Job, strength int) string {
	j.Move.Duration /= factor(strength)
	return "shorten move.duration to " + seconds(j.Move.Duration)
}

func fasterFilter(j *Job, strength int) string {
	if j.slowestFilter().Order() == 0 {
		return ""
	}
	j.Filter, j.Filters = j.Filter.Scaled(factor(strength)), maps.Clone(j.Filters)
	for name, own := range j.Filters {
		j.Filters[name] = own.Scaled(factor(strength))
	}
	return fmt.Sprintf("raise every cut-off of the filter %g times", factor(strength))
}

// axialTimes scales the axial frequency of every well, by one of these for each strength.
func axialTimes(factors ...float64) remedy {
	return func(j *Job, strength int) string {
		times := factors[strength-1]
		j.Move.AxialFreq, j.Move.FinalAxialFreq = times*j.Move.AxialFreq, times*j.Move.FinalAxialFreq
		for _, stop := range []*Stop{&j.Start, &j.End} {
			if stop.Wells = slices.Clone(stop.Wells); stop.Volts != nil { // the lab's own row has what it has
				return ""
			}
			for i := range stop.Wells {
				stop.Wells[i].AxialFreq *= times
			}
		}
		start, _ := j.stops()
		if start.Wells[0].AxialFreq == 0 {
			return ""
		}
		return fmt.Sprintf("multiply every axial frequency by %g, for %s in the first well", times, hertz(start.Wells[0].AxialFreq))
	}
}

// rfTimes scales the rf's amplitude likewise.
func rfTimes(factors ...float64) remedy {
	return func(j *Job, strength int) string {
		j.Trap = j.Trap.Clone()
		if j.Trap.RF.Amplitude *= factors[strength-1]; j.Trap.RF.Amplitude == 0 {
			return ""
		}
		return fmt.Sprintf("set the trap's rf.amplitude to %.6g V", j.Trap.RF.Amplitude)
	}
}

func freeElectrodes(j *Job, strength int) string {
	if strength > 1 || j.Wiring.Tied == nil && j.Wiring.Held == nil {
		return ""
	}
	j.Wiring.Tied, j.Wiring.Held = nil, nil
	return "free the tied and held electrodes"
}

// remedies holds the changes that can be tried, the least drastic first, with the words by which advice asks for each.
var remedies = []struct {
	asked  *regexp.Regexp
	change remedy
}{
	{regexp.MustCompile(`widen dac\.range`), widerRange},
	{regexp.MustCompile(`raise dac\.bits`), moreBits},
	{regexp.MustCompile(`(shorten|change) dac\.sample_period`), shorterPeriod},
	{regexp.MustCompile(`(lengthen|change) dac\.sample_period`), longerPeriod},
	{regexp.MustCompile(`lengthen move\.duration`), longer},
	{regexp.MustCompile(`shorten move\.duration[ ,]+or`), shorter},
	{regexp.MustCompile(`raise the slew limit`), fasterSlew},
	{regexp.MustCompile(`free tied and held`), freeElectrodes},
	{regexp.MustCompile(`(lower|change) \w+ axial frequenc`), axialTimes(0.7, 0.4, 0.2)},
	{regexp.MustCompile(`raise [\w' ]+ axial frequenc`), axialTimes(1.5, 2, 3)},
	{regexp.MustCompile(`raise the rf amplitude|or the rf amplitude`), rfTimes(1.2, 1.5, 2)},
	{regexp.MustCompile(`lower the rf amplitude`), rfTimes(0.8, 0.6, 0.4)},
	{regexp.MustCompile(`raise the filter's cut-off`), fasterFilter},
}

// tryRemedies tries the changes that a refusal advises. It replaces the advice by one that was seen to meet the job, or says which were not enough.
func tryRemedies(ctx context.Context, job *Job, options Options, limit *LimitError) error {
	const (
		strengths = 3
		longest   = 500e-6 // s; a longer move takes too long to try
	)
	// A given protocol has its own duration. What errors add is known from the forecast, and takes minutes to try.
	if options.Protocol != nil || limit.Constraint == ConstraintRobustness {
		return limit
	}
	ctx = progress.Within(ctx, "trying what would meet the job")
	var failed []string
	most := max(1, 7-len(job.ions())) // trials, so that a refusal takes little longer than a success
	for strength := 1; strength <= strengths; strength++ {
		for _, r := range remedies {
			if len(failed) == most || !r.asked.MatchString(limit.Advice) {
				continue
			}
			changed := *job
			what := r.change(&changed, strength)
			if what == "" || changed.Move.Duration > longest || changed.Validate() != nil {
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
		fmt.Sprintf("%s; each of these was tried, and is not enough alone: %s", limit.Advice, strings.Join(failed, "; "))}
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
