package protocol

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// avoidFragility corrects an attempt again, against the errors of TypicalLab, if
// its correction has bought its last quanta with most of its sensitivity to them.
//
// That happens where the samples have little hold on a mode, as near half their
// rate: it then takes large swings to remove the little that a gentle move leaves.
func (s *setup) avoidFragility(ctx context.Context, a attempt) (attempt, error) {
	stated := s.job.statedLab().Errors != nil || s.job.Robust != (Robust{})
	if stated || len(a.faults) > 0 || s.mostHarm(ctx, a) < max(s.resolved(), a.expected.StaticNbar/2) {
		return a, nil
	}
	errors := TypicalLab().Independent(*s.nominal)
	_, now, err := s.sensitivities(ctx, a.smooth.Trial, errors, nil)
	if err != nil || floats.Sum(now) < s.resolved() {
		return a, err
	}
	for _, gentle := range []*dac.Waveform{a.start, a.moved} {
		t := correct.NewTrial(s.space.Fit(gentle))
		nbar, before, err := s.sensitivities(ctx, t, errors, func(nbar float64) bool { return nbar < floats.Sum(now) })
		if err != nil && !sim.IsLoss(err) {
			return a, err
		}
		if before == nil || growth(before, now) < max(nbar, s.resolved(), floats.Sum(now)/2) {
			continue
		}
		b, err := s.correctWith(ctx, a, t, block.SplitErrors(s.nominal, errors), nil, labEffort/50)
		if err != nil && !sim.IsLoss(err) {
			return a, err
		} else if err == nil && len(b.faults) == 0 && b.smooth.Cost < floats.Sum(now) {
			return s.forecast(ctx, b)
		}
	}
	return a, nil
}

// mostHarm bounds the quanta that errors can make of an attempt's correction: those of
// twice the farthest that it moves an ion, in the stiffest mode that could take such a swing.
func (s *setup) mostHarm(ctx context.Context, a attempt) (quanta float64) {
	after, err := a.smooth.Flight(ctx, s.nominal)
	before := a.startFlight
	if err != nil || before == nil {
		return math.Inf(1)
	}
	_, final := after.Crystals()
	for i := range min(before.Len(), after.Index(s.job.Move.Duration)) {
		if math.Abs(before.Time(i)/after.Time(i)-1) > 1e-9 { // the two have taken different steps
			return math.Inf(1)
		}
		for ion, species := range s.job.species() {
			swing := 2 * mat3.Dist(before.Position(i, ion), after.Position(i, ion))
			quanta = max(quanta, species.Mass*math.Pi*final.Modes[len(final.Modes)-1].Freq*swing*swing/units.HBar)
		}
	}
	return quanta
}

// sensitivities returns a trial's quanta and, unless wanted says no to those, what each source of error adds.
func (s *setup) sensitivities(ctx context.Context, t *correct.Trial, errors []sim.Error, wanted func(nbar float64) bool) (float64, []float64, error) {
	f, err := t.Flight(ctx, s.nominal)
	if err != nil || wanted != nil && !wanted(f.Nbar) {
		return 0, nil, err
	}
	bySource, err := firstOrderQuanta(ctx, f, errors)
	return f.Nbar, bySource, err
}

// growth returns the quanta by which sources of error have come to matter more. A doubled amplitude is no news.
func growth(before, after []float64) (quanta float64) {
	for i := range before {
		quanta += max(0, after[i]-4*before[i])
	}
	return quanta
}
