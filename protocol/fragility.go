package protocol

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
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
	if len(a.faults) > 0 {
		return a, nil
	}
	errors := TypicalLab().Independent(*s.nominal)
	_, now, err := s.sensitivities(ctx, a.smooth.Trial, errors, nil)
	if err != nil || floats.Sum(now) < s.resolved() {
		return a, err
	}
	for _, gentle := range []*dac.Waveform{a.start, a.moved} {
		if gentle == nil {
			continue
		}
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
			return b, nil
		}
	}
	return a, nil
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
