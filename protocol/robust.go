package protocol

import (
	"context"
	"fmt"
	"slices"

	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// makeRobust corrects a cold attempt against the errors that the job states.
func (s *setup) makeRobust(ctx context.Context, a attempt) (attempt, error) {
	if a.lost() {
		return a, nil
	}
	errors := s.job.statedLab().Independent(*s.nominal)
	if errors == nil && s.job.Robust == (Robust{}) {
		return a, nil
	}
	if a.smooth.Cost < s.job.Move.Ceiling() {
		b, err := s.correctAgainst(ctx, a, a.smooth.Trial, errors)
		if err == nil {
			a, err = s.colder(ctx, a, b)
		}
		if err != nil && !sim.IsLoss(err) {
			return a, err
		}
	}
	worst, _, err := s.worstCase(ctx, a.playback)
	if most := s.job.Move.Ceiling(); a.worst <= most && !(worst <= most) {
		a.faults = append(slices.Clip(a.faults), fmt.Sprintf("within the errors in [robust] %s with up to %.3g quanta, above move.max_quanta = %g", s.job.arrives(), worst, most))
	}
	a.worst = max(a.worst, worst)
	return a, err
}

// colder chooses between an attempt and the same one corrected against errors. That
// correction sees only their lowest orders, and can do harm where the rest are large.
func (s *setup) colder(ctx context.Context, plain, robust attempt) (_ attempt, err error) {
	switch {
	case s.job.Robust != (Robust{}):
		return robust, nil
	case len(robust.faults) > len(plain.faults):
		return plain, nil
	case s.job.Lab == nil:
		return robust, nil
	}
	if robust.playback == plain.playback {
		return robust, nil
	}
	if robust, err = robust.withForecast(ctx); err != nil || robust.expected.Nbar <= s.job.Move.Ceiling() {
		return robust, err
	}
	if plain, err = plain.withForecast(ctx); err != nil {
		return plain, err
	}
	if plain.expected.risk() < robust.expected.risk() {
		return plain, nil
	}
	return robust, nil
}

// correctAgainst minimises the mean quanta over random errors, together with
// those at both ends of each error in Robust. While the ions are much hotter
// somewhere else within those ends, that place joins them.
func (s *setup) correctAgainst(ctx context.Context, a attempt, t *correct.Trial, errors []sim.Error) (attempt, error) {
	const (
		rounds     = 4
		negligible = 1e-4 // quanta
		hotter     = 4
	)
	random, err := s.errorBlocks(ctx, t, errors)
	if err != nil {
		return a, err
	}
	if s.job.Lab != nil && s.job.Robust == (Robust{}) && slices.ContainsFunc(random, func(b block.Errors) bool { return b.System != s.nominal }) {
		// Where most quanta lie beyond the lowest orders, as in a slow split, minutes of correction gain nothing.
		const most = 2. / 3
		if a, err = a.withForecast(ctx); err != nil || a.expected.higherOrder() > most {
			return a, err
		}
	}
	var places []*sim.System
	for _, d := range s.job.Robust.alone(1) {
		deviated := s.nominal.With(d)
		places = append(places, &deviated)
	}
	for round := 1; ; round++ {
		if a, err = s.correctWith(ctx, a, t, random, block.Mean(places, 1), labEffort); err != nil || places == nil {
			return a, err
		}
		worst, where, err := s.worstCase(ctx, a.playback)
		if err != nil || round == rounds || worst < max(negligible, hotter*a.smooth.Cost) {
			return a, err
		}
		t, places = a.smooth.Trial, append(places, where)
	}
}

// resolved returns the job's ceiling, or the quanta that a good lab resolves if that is less.
// A generous ceiling is no reason to stop early.
func (s *setup) resolved() float64 { return min(s.job.Move.Ceiling(), 0.1) }

// errorBlocks returns the blocks whose cost is the mean quanta from random errors: the first order, and the second where it matters.
func (s *setup) errorBlocks(ctx context.Context, t *correct.Trial, errors []sim.Error) ([]block.Errors, error) {
	products, err := block.Products(ctx, s.nominal, errors, t, max(s.resolved(), s.job.Move.Ceiling()/3)/4)
	return append(block.SplitErrors(s.nominal, errors), products...), err
}

// labEffort bounds the derivatives of a correction against random errors, as flights' work × residuals × electrodes. It is a minute or two.
const labEffort = 2.5e10

// correctWith corrects and rounds a trial with more blocks in the problem, within some effort.
func (s *setup) correctWith(ctx context.Context, a attempt, t *correct.Trial, errors []block.Errors, extremes []correct.Block, effort float64) (attempt, error) {
	var random, firstOrder []correct.Block
	perStep := 0
	for _, b := range errors {
		if random = append(random, b); b.System == s.nominal {
			firstOrder = append(firstOrder, b)
		}
		perStep += a.playback.Work() * 6 * len(s.job.ions()) * len(b.Errors) * len(t.Wave.Names)
	}
	phases := 1
	if s.job.anyPhase() { // or the errors would be cancelled at one phase alone
		phases = 3
	}
	p := s.problem(1, slices.Concat(random, extremes, block.Mean(atPhases(s.nominal, phases), 1)[1:])...)
	settings := correct.Settings{Goal: max(s.goal, s.enough()), Improved: s.reporter(StageCorrected)}
	if random != nil {
		settings.Goal, settings.GiveUp = s.resolved()/200, s.diminishing(int(effort)/perStep)
	}
	if p.Confine == nil && random != nil {
		p.Knots = s.knots(a.playback)
		p.Penalty = block.Felt(s.nominal, s.job.species(), s.space.Channels, delay(s.job.slowestFilter()))
	}
	o, err := p.Minimise(ctx, t, settings)
	if err != nil {
		return a, err
	}
	a.smooth = corrected{o, p, max(phases, a.smooth.phases)}
	p = s.problem(a.smooth.phases, firstOrder...)
	p.Stiff = append(p.Stiff, extremes...)
	return s.round(ctx, a, p, s.enough())
}

// knots returns the rows between the corners of a change that can still reach every mode.
func (s *setup) knots(p *Playback) int {
	const perPeriod = 4
	initial, final := p.Crystals()
	fastest := max(initial.Modes[len(initial.Modes)-1].Freq, final.Modes[len(final.Modes)-1].Freq)
	return min(int(1/(perPeriod*fastest*p.Played.Period)), p.Played.Len()/50) // and leaves fifty or more
}

// diminishing returns the GiveUp of a correction against random errors that can afford so many steps.
// Each is slow, and raises the voltages, whose own cost in a real trap no model knows.
func (s *setup) diminishing(affordable int) func(costs []float64, work int) bool {
	const (
		window       = 5 // steps, of which about one fails
		fewest, most = 4, 60
		spent        = 3e-5 // of the first order, below which the higher orders are larger
	)
	ceiling := min(s.job.Move.Ceiling(), 1)
	return func(costs []float64, _ int) bool {
		n, now := len(costs), costs[len(costs)-1]
		return n > max(fewest, min(most, affordable)) || now < min(spent*costs[0], s.resolved()/20) || n > window && now < ceiling/3 && now > costs[n-1-window]/2
	}
}
