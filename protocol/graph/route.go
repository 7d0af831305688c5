package graph

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lti"
	"ionglide/protocol"
	"ionglide/sim"
)

// Route is several moves as one waveform.
type Route struct {
	Moves []Built
	// Waits holds the time for which each stop on the way is held, in seconds.
	Waits    []float64
	Waveform *dac.Waveform
	// Job has the route's first and last stop, its duration, and the sum of its moves' MaxQuanta.
	Job *protocol.Job
	// Playback is the simulation of the whole.
	Playback *protocol.Playback
}

// lags are the tries for how far, in codes, the filters may still be from a stop
// when the next move begins. Each is about a filter's time constant more than the last.
var lags = []float64{math.Inf(1), 3000, 1000, 300, 100, 30, 10, 3, 1, 0.3, 0.1, 0.01}

// Join returns the moves, each of which must begin at the stop where the one before ends, as one waveform.
//
// A move was made for filters that have settled. Join waits at each stop until they
// have come near enough for the whole to be as cold as its moves, and no longer.
// It finds that by simulation, and takes a wait only if the next longer is cold as
// well, so that the result does not rest on a lucky phase.
func Join(ctx context.Context, moves []Built) (*Route, error) {
	if len(moves) == 0 || slices.ContainsFunc(moves, func(b Built) bool { return b.Waveform == nil }) {
		return nil, errors.New("graph: a route needs moves that have been built")
	}
	// At worst, the moves' amplitudes add. A hundredth of the ceiling more is not worth any wait.
	amplitude, ceiling := 0.0, math.Inf(1)
	for i, m := range moves {
		if i > 0 && m.From != moves[i-1].To {
			return nil, fmt.Errorf("graph: %s does not begin where %s ends", m.Name(), moves[i-1].Name())
		}
		amplitude, ceiling = amplitude+math.Sqrt(m.Nbar), min(ceiling, m.Job.Move.Ceiling())
	}
	cold := amplitude*amplitude + ceiling/100

	var candidate, last *Route
	var tried []int
	var failure error
	for _, lag := range lags {
		waits := make([]int, len(moves)-1)
		for i := range waits {
			waits[i] = settlingRows(moves[i], lag)
		}
		if tried != nil && slices.Equal(waits, tried) {
			continue
		}
		tried = waits
		r, err := simulate(ctx, moves, waits)
		switch last, failure = r, err; {
		case err != nil && !sim.IsLoss(err):
			return nil, err
		case err != nil || r.Playback.Nbar > cold:
			candidate = nil
		case candidate != nil:
			return candidate, nil
		default:
			candidate = r
		}
	}
	return last, failure
}

// simulate joins the moves with the given rows between them, and plays the whole.
func simulate(ctx context.Context, moves []Built, waits []int) (*Route, error) {
	job, r := *moves[0].Job, &Route{Moves: moves}
	last := moves[len(moves)-1].Job
	job.End, job.Move.To, job.Move.FinalAxialFreq, job.Move.Via = last.End, last.Move.To, last.Move.FinalAxialFreq, nil
	job.DAC.MaxLines, job.Move.MaxQuanta = 0, job.Move.Ceiling()
	parts := []*dac.Waveform{moves[0].Waveform}
	for i, m := range moves[1:] {
		pair, err := job.DAC.Join([]*dac.Waveform{parts[i], m.Waveform}, waits[i:i+1])
		if err != nil {
			return nil, err
		}
		r.Waits = append(r.Waits, float64(pair.Len()+1-parts[i].Len()-m.Waveform.Len())*pair.Period)
		parts = append(parts, m.Waveform)
		job.Move.MaxQuanta += m.Job.Move.Ceiling()
	}
	var err error
	if r.Waveform, err = job.DAC.Join(parts, waits); err != nil {
		return nil, err
	}
	job.Move.Duration = float64(r.Waveform.Len()-2) * r.Waveform.Period
	r.Job = &job
	if r.Playback, err = job.DryRunContext(ctx, r.Waveform); err != nil {
		return nil, err
	}
	return r, nil
}

// settlingRows returns how long the move's last row must be held for every
// electrode to come within lag codes of it, and to stay there.
func settlingRows(b Built, lag float64) (rows int) {
	const settled = 1e-8 // of a step, which is far below any code
	w := b.Waveform
	for e, name := range w.Names {
		own, ok := b.Job.Filters[name]
		if !ok {
			own = b.Job.Filter
		}
		if own.Order() == 0 || math.IsInf(lag, 1) {
			continue
		}
		filter, limit := lti.New(own.StateSpace()), lag*b.Job.DAC.Scale(name).Step
		advance, readout := filter.Advance(w.Period), filter.Readout(0)
		state, next := make([]float64, filter.Order), make([]float64, filter.Order)
		for k, end := 1, w.Len()+int(filter.Settling(settled)/w.Period); k < end; k++ {
			if k < w.Len() {
				floats.AddScaled(state, w.Row(k)[e]-w.Row(k - 1)[e], filter.Kick)
			}
			if math.Abs(floats.Dot(readout, state)) > limit {
				rows = max(rows, k+1-w.Len()) // the next move's first row is one more
			}
			lti.MulTo(next, advance, state)
			state, next = next, state
		}
	}
	return rows
}
