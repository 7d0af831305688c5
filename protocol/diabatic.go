package protocol

import (
	"context"
	"errors"
	"math"
	"slices"

	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/diabatic"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// standErrors returns the attempt that does best with the job's errors: the one given, that one
// corrected against them, or, where two ions split or merge in a Lab, a diabatic one.
func (s *setup) standErrors(ctx context.Context, planner plan.Planner, a attempt) (_ attempt, err error) {
	var quick plan.Planner
	if s.job.Lab != nil && s.job.Lab.Errors != nil && s.job.Robust == (Robust{}) && len(a.faults) == 0 {
		quick = plan.Diabatic(planner, s.errorsBySupply(), s.resolved()/4)
	}
	if quick == nil {
		return s.makeRobust(ctx, a)
	}
	if a, err = a.withForecast(ctx); err != nil || a.expected.Lost == 0 && a.expected.StaticNbar < s.resolved()/4 {
		return a, err
	}
	b, err := s.tolerating().attempt(ctx, quick, s.hardware().Schedules()[0])
	if _, limited := errors.AsType[*LimitError](err); limited || errors.Is(err, diabatic.ErrUnsuited) || err == nil && !b.sound(s.job) {
		return s.makeRobust(ctx, a)
	} else if err != nil {
		return a, err
	}
	if b, err = b.withForecast(ctx); err != nil || len(b.faults) == 0 && b.expected.risk() < min(s.resolved(), a.expected.risk()) {
		return b, err
	}
	if a.expected.Lost*nearlyLost > b.expected.risk() { // no correction changes the tilt at which the ions tip
		return b, nil
	}
	if a, err = s.makeRobust(ctx, a); err == nil {
		a, err = a.withForecast(ctx)
	}
	if err == nil && (!a.sound(s.job) || b.expected.risk() < a.expected.risk()) {
		return b, nil
	}
	return a, err
}

// sound reports whether an attempt has no fault but its quanta.
func (a attempt) sound(j *Job) bool {
	return len(a.faults) == 0 || len(a.faults) == 1 && !a.lost() && a.worst > j.Move.Ceiling()
}

// tolerating returns the setup for a plan that cancels the job's errors.
func (s setup) tolerating() *setup {
	for _, b := range block.SplitErrors(s.nominal, s.job.statedLab().Independent(*s.nominal)) {
		s.tolerated = append(s.tolerated, b)
	}
	s.goal = s.enough()
	return &s
}

// errorsBySupply returns the job's errors as a split along the axis feels them.
func (s *setup) errorsBySupply() diabatic.Errors {
	n, names := len(s.space.Channels), s.job.Trap.Names()
	out := diabatic.Errors{Gains: make([]float64, n), Cutoffs: make([]float64, n), Offsets: make([]float64, n)}
	shared := map[sim.Source]*float64{sim.StrayFieldX: &out.Field, sim.RFAmplitude: &out.RF, sim.SharedGain: &out.Gain, sim.FilterCutoff: &out.Cutoff}
	own := map[sim.Source][]float64{sim.ElectrodeGain: out.Gains, sim.ElectrodeCutoff: out.Cutoffs, sim.ElectrodeOffset: out.Offsets}
	for _, e := range s.job.statedLab().Independent(*s.nominal) {
		if sigma := shared[e.Source]; sigma != nil { // a stray field is the same along every axis
			*sigma = e.Sigma
		}
		for c, sigma := range own[e.Source] {
			if wired := s.space.Channels[c].Electrodes; slices.Contains(wired, slices.Index(names, e.Electrode)) {
				own[e.Source][c] = math.Hypot(sigma, e.Sigma/math.Sqrt(float64(len(wired))))
			}
		}
	}
	return out
}
