package protocol

import (
	"context"
	"fmt"
	"slices"

	"ionglide/internal/parallel"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// makeRobust corrects a cold attempt against the errors that the job states. If it
// states none, it only makes sure that the correction has not made the waveform fragile.
func (s *setup) makeRobust(ctx context.Context, a attempt) (attempt, error) {
	if a.lost() {
		return a, nil
	}
	errors := s.job.statedLab().Independent(*s.nominal)
	if errors == nil && s.job.Robust == (Robust{}) {
		return s.avoidFragility(ctx, a)
	}
	if a.smooth.Cost < s.job.Move.Ceiling() {
		b, err := s.correctAgainst(ctx, a, a.smooth.Trial, errors)
		if err == nil {
			a = b
		} else if !sim.IsLoss(err) {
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
	var places []*sim.System
	for _, d := range s.job.Robust.alone(1) {
		deviated := s.nominal.With(d)
		places = append(places, &deviated)
	}
	for round := 1; ; round++ {
		if a, err = s.correctWith(ctx, a, t, random, block.Mean(places, 1)); err != nil || places == nil {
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
func (s *setup) errorBlocks(ctx context.Context, t *correct.Trial, errors []sim.Error) ([]correct.Block, error) {
	products, err := block.Products(ctx, s.nominal, errors, t, max(s.resolved(), s.job.Move.Ceiling()/3)/4)
	return append(block.SplitErrors(s.nominal, errors), products...), err
}

// correctWith corrects and rounds a trial with more blocks in the problem.
func (s *setup) correctWith(ctx context.Context, a attempt, t *correct.Trial, random, extremes []correct.Block) (attempt, error) {
	phases := 1
	if s.job.anyPhase() { // or the errors would be cancelled at one phase alone
		phases = 3
	}
	p := s.problem(1, slices.Concat(random, extremes, block.Mean(atPhases(s.nominal, phases), 1)[1:])...)
	settings := correct.Settings{Goal: max(s.goal, s.enough()), Improved: s.reporter(StageCorrected)}
	if random != nil {
		settings.Goal, settings.GiveUp = s.resolved()/200, s.diminishing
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
	p = s.problem(a.smooth.phases, random...)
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

// diminishing reports whether a correction against random errors is no longer worth its time.
// Each step is slow, and raises the voltages, whose own cost in a real trap no model knows.
func (s *setup) diminishing(costs []float64, _ int) bool {
	const (
		window  = 5  // steps, of which about one fails
		patient = 30 // steps, after which meeting the job is enough
		most    = 60
		spent   = 3e-5 // of the first order, below which the higher orders are larger
	)
	n, ceiling := len(costs), min(s.job.Move.Ceiling(), 1)
	now := costs[n-1]
	return now < min(spent*costs[0], s.resolved()/20) || n > most || n > patient && now < ceiling/2 || n > window && now < ceiling/3 && now > costs[n-1-window]/2
}

// extents lists the size of each error: gain, rf amplitude, cut-off, and the stray field along x, y and z.
type extents [6]float64

func (r Robust) extents() extents {
	return extents{r.Gain, r.RFAmplitude, r.Cutoff, r.StrayField, r.StrayField, r.StrayField}
}

func (e extents) deviation() sim.Deviation {
	return sim.Deviation{Gain: e[0], RFAmplitude: e[1], Cutoff: e[2], StrayField: [3]float64(e[3:])}
}

// alone returns each of the job's errors on its own, at the given shares of its size, in both directions.
func (r Robust) alone(shares ...float64) []sim.Deviation {
	var list []sim.Deviation
	for i, size := range r.extents() {
		for _, share := range shares {
			for _, sign := range []float64{1, -1} {
				var e extents
				if e[i] = sign * share * size; size > 0 {
					list = append(list, e.deviation())
				}
			}
		}
	}
	return list
}

// together returns every combination of the job's errors at their full sizes, if there are several.
func (r Robust) together() []sim.Deviation {
	corners := []extents{{}}
	for i, size := range r.extents() {
		for j, e := range corners {
			if size > 0 {
				corners[j][i], e[i] = size, -size
				corners = append(corners, e)
			}
		}
	}
	var list []sim.Deviation
	for _, e := range corners {
		if len(corners) > 2 {
			list = append(list, e.deviation())
		}
	}
	return list
}

// worstCase returns the most quanta that a waveform leaves within the errors in Robust, and where.
// Each error at its full size is tried at three phases of the rf, and every other place at one of them.
func (s *setup) worstCase(ctx context.Context, p *Playback) (float64, *sim.System, error) {
	const phases = 3
	r, systems := s.job.Robust, []*sim.System{s.nominal}
	if s.job.anyPhase() {
		systems = atPhases(s.nominal, phases)
	}
	var places []sim.System
	for _, d := range r.alone(1) {
		for _, system := range systems {
			places = append(places, system.With(d))
		}
	}
	for i, d := range slices.Concat(r.alone(0.75, 0.5, 0.25), r.together()) {
		places = append(places, systems[i%len(systems)].With(d))
	}
	if places == nil {
		return 0, nil, nil
	}
	quanta := make([]float64, len(places))
	err := parallel.Each(len(places), func(i int) (err error) {
		quanta[i], err = quantaOf(ctx, &places[i], p.Played)
		return err
	})
	worst := slices.Max(quanta)
	return worst, &places[max(0, slices.Index(quanta, worst))], err
}
