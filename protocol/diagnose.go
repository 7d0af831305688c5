package protocol

import (
	"context"
	"fmt"
	"math"
	"strings"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/units"
	"ionglide/protocol/internal/plan"
)

// Constraint names what stops a job.
type Constraint string

// The constraints.
const (
	ConstraintConfinement  Constraint = "confinement"
	ConstraintRange        Constraint = "voltage range"
	ConstraintSlew         Constraint = "slew rate"
	ConstraintFilter       Constraint = "filter"
	ConstraintResolution   Constraint = "resolution"
	ConstraintSamplePeriod Constraint = "sample period"
	ConstraintMemory       Constraint = "memory"
	ConstraintEventRate    Constraint = "event rate"
	ConstraintElectrodes   Constraint = "electrodes"
	ConstraintRobustness   Constraint = "robustness"
	ConstraintDuration     Constraint = "duration"
)

// LimitError says that a sound job cannot be met.
type LimitError struct {
	Constraint Constraint // the one that binds
	Reason     string
	Advice     string // what to change
}

func (e *LimitError) Error() string {
	return fmt.Sprintf("the job cannot be met: %s\n  binding limit: %s\n  to mend it: %s", e.Reason, e.Constraint, e.Advice)
}

// pinned names the channels that reach an end of their range in w, and those that reach their slew limit.
func (s *setup) pinned(w *dac.Waveform) (atRange, atSlew []string) {
	const rangeShare = 1e-4 // of the range; the solvers come this close to a limit that binds
	// A plan stops at the encoding's share of the slew rate, and a hundredth allows for its solver.
	slewShare := s.space.Encoding.Margins().SlewShare - 0.01
	for _, ch := range s.space.Channels {
		var ranged, slewed bool
		e, margin := ch.Electrodes[0], 1+rangeShare*float64(ch.High-ch.Low)
		for k := range w.Len() {
			code := ch.Code(w.Row(k)[e])
			ranged = ranged || code < float64(ch.Low)+margin || code > float64(ch.High)-margin
			slewed = slewed || k > 0 && math.Abs(code-ch.Code(w.Row(k - 1)[e])) > slewShare*ch.SmoothStep()
		}
		if ranged && !ch.Held() {
			atRange = append(atRange, w.Names[e])
		}
		if slewed {
			atSlew = append(atSlew, w.Names[e])
		}
	}
	return atRange, atSlew
}

// diagnose says which limit kept an attempt from meeting the job. The first cause that fits is taken.
func (s *setup) diagnose(ctx context.Context, a attempt) error {
	reason := strings.Join(a.faults, "; ")
	for _, cause := range []func(context.Context, attempt) (*LimitError, error){
		s.blameErrors, s.blamePath, s.blameSupplies, s.blameSampling, s.blamePlan,
	} {
		limit, err := cause(ctx, a)
		if err != nil {
			return err
		} else if limit != nil {
			limit.Reason = strings.TrimSuffix(reason+"; "+limit.Reason, "; ")
			return limit
		}
	}
	if a.plan != nil && !a.plan.Converged {
		reason += "; the search for voltages within the limits ran out of iterations"
	}
	if a.smooth.Trial != nil {
		reason += "; the correction ended on: " + a.smooth.Status.String()
	}
	return &LimitError{ConstraintDuration, reason, "lengthen move.duration, or raise move.max_quanta"}
}

// blameErrors explains a waveform that works in the model, but not on codes or with errors.
func (s *setup) blameErrors(ctx context.Context, a attempt) (*LimitError, error) {
	if a.smooth.Trial == nil {
		return nil, nil
	}
	f, err := a.smooth.Flight(ctx, s.nominal)
	most := s.job.Move.Ceiling()
	switch {
	case err != nil || s.path.Faults(f) != nil:
		return nil, err
	case a.expected != nil && a.expected.Nbar > most && f.Nbar > most/2 && a.smooth.Cost < most/2: // squeezing that was left for the errors' sake
		return labLimit(a.expected, ""), nil
	case a.smooth.Cost < most/2 && (a.lost() || a.playback.Nbar > most):
		return &LimitError{ConstraintResolution, fmt.Sprintf("before rounding to the DAC's codes it has %.2g", f.Nbar), "raise dac.bits, narrow dac.range, or raise move.max_quanta"}, nil
	case a.lost() || a.playback.WorstNbar > most && s.job.Robust == (Robust{}):
		return nil, nil
	case a.expected != nil && a.expected.Nbar > most && a.worst <= most:
		return labLimit(a.expected, ""), nil
	case a.worst > most && a.smooth.problem.Soft != nil:
		return &LimitError{ConstraintRobustness, "", "make the errors in [robust] smaller, or raise move.max_quanta"}, nil
	}
	return nil, nil
}

func (s *setup) blamePath(_ context.Context, a attempt) (*LimitError, error) {
	if a.plan == nil || a.plan.OffNull == nil {
		return nil, nil
	}
	return &LimitError{ConstraintConfinement, "the path runs far from any rf null at " + units.FormatPoint(*a.plan.OffNull),
		"add move.via points along the rf null, such as the centre of a junction"}, nil
}

// blameSupplies explains a waveform that reaches a voltage or slew limit.
func (s *setup) blameSupplies(_ context.Context, a attempt) (*LimitError, error) {
	w := a.start
	if a.smooth.Trial != nil {
		w = a.smooth.Wave
	}
	atRange, atSlew := s.pinned(w)
	if atRange == nil && atSlew == nil || a.plan != nil && a.plan.Bottleneck != nil && atSlew == nil {
		return nil, nil
	}
	volts, rate, filtered := "", "", false
	if a.plan != nil {
		peak, slew, err := a.plan.Demand()
		if err != nil {
			return nil, err
		}
		rate = ", and the plan would take about " + units.Format(slew, units.VoltPerSecond)
		if a.plan.Limited && peak > floats.Norm(a.plan.Filtered.Volts, math.Inf(1)) { // else the correction needs more than the plan
			volts = fmt.Sprintf(", where the plan would take about %.3g V", peak)
		}
		bare, _ := s.pinned(a.plan.Ideal)
		filtered = bare == nil && s.job.slowestFilter().Order() > 0
	}
	switch {
	case atSlew != nil:
		return &LimitError{ConstraintSlew, "the slew limit is reached on " + plan.SomeOf(atSlew) + rate, "lengthen move.duration or raise the slew limit"}, nil
	case filtered:
		return &LimitError{ConstraintRange, "driving the filter this fast reaches the voltage limit on " + plan.SomeOf(atRange) + volts,
			"lengthen move.duration, widen dac.range, or raise the filter's cut-off"}, nil
	}
	return &LimitError{ConstraintRange, "the voltage limit is reached on " + plan.SomeOf(atRange) + volts,
		"lengthen move.duration, widen dac.range, or lower the axial frequency"}, nil
}

// blameSampling explains updates that are too few, or resonant.
func (s *setup) blameSampling(_ context.Context, a attempt) (*LimitError, error) {
	const fewestUpdates, fewestLines = 10, 6 // about one for each of an ion's modes and its squeezing
	if limit := s.job.blameResonance(a.start); limit != nil {
		return limit, nil
	}
	samples, pieces := a.start.Len()-2, len(s.space.Encoding.Increments())
	switch {
	case samples < fewestUpdates:
		return &LimitError{ConstraintSamplePeriod, fmt.Sprintf("the DAC has only %d updates in the move", samples+1), "lengthen move.duration or shorten dac.sample_period"}, nil
	case pieces < fewestLines:
		return &LimitError{ConstraintSamplePeriod, fmt.Sprintf("the DAC plays the move as only %d lines", pieces), "lengthen move.duration"}, nil
	}
	return nil, nil
}

// blamePlan explains a plan that the electrodes or the filter cannot follow.
func (s *setup) blamePlan(_ context.Context, a attempt) (*LimitError, error) {
	if a.plan == nil {
		return nil, nil
	} else if b := a.plan.Bottleneck; b != nil {
		return &LimitError{Constraint(b.Constraint), b.Reason, b.Advice}, nil
	}
	const weakest = 1e5 // Hz, taken for a trap that confines without dc
	j, lag := s.job, delay(s.job.slowestFilter())
	switch shift := a.plan.Misfit.Force / (j.Ion.Mass * omegaSquared(max(j.Move.AxialFreq, weakest))); {
	case shift > plan.WellTolerance:
		return &LimitError{ConstraintElectrodes, "on the way the electrodes miss the force by enough to shift the well " + metres(shift),
			"keep the path among the electrodes with move.via, free tied and held electrodes, or lengthen move.duration"}, nil
	case lag > j.Move.Duration/10:
		return &LimitError{ConstraintFilter, "the filter delays the voltages by " + seconds(lag), "lengthen move.duration or raise the filter's cut-off"}, nil
	}
	return nil, nil
}

// labLimit blames the largest share of a forecast.
func labLimit(f *Forecast, reason string) *LimitError {
	top := f.Shares[0]
	return &LimitError{ConstraintRobustness, strings.TrimPrefix(fmt.Sprintf("%s; the largest share, %.2g, is from %s", reason, top.Nbar, top.Label), "; "),
		top.Advice + ", or raise move.max_quanta"}
}
