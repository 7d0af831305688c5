package sim

import (
	"context"
	"errors"
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/progress"
	"ionglide/internal/units"
)

// maxSteps bounds a run of one ion to about a minute. The bound falls with the square of the number of ions.
const maxSteps = 3e7

// launch checks the input, and returns a player in the ground state of the first row.
func (s System) launch(ctx context.Context, w *dac.Waveform) (*player, *ground, error) {
	m, err := newModel(s)
	if err == nil {
		err = m.check(w)
	}
	if err != nil {
		return nil, nil, err
	}
	initial, err := m.firstGround(ctx, w.Row(0))
	if errors.Is(err, ErrUnstable) {
		return nil, nil, fmt.Errorf("the first row holds no ion in the full rf: %w", err)
	} else if err != nil {
		return nil, nil, fmt.Errorf("the first row holds no ion: %w", err)
	}
	p, err := newPlayer(m, w, initial.state, 0)
	return p, initial, err
}

// span returns about how long a flight lasts, or an error if that takes too many steps.
func (p *player) span() (float64, error) {
	settling := coast
	for _, r := range p.voltages.runs {
		settling = max(settling, p.filters[r.lo].Settling(1e-9))
	}
	span, most := float64(p.wave.Len())*p.wave.Period+settling, maxSteps/math.Pow(float64(len(p.starts)), 2)
	if span*p.rate <= most {
		return span, nil
	}
	what, omega, advice := "the ion's fastest mode", p.rate*modePhase, ""
	if p.forces.omega() > 0 {
		what, omega, advice = "the rf", p.forces.omega(), ", or use the pseudopotential"
	}
	return 0, input.Errorf("", 0, "the waveform and its filter take %s, or %.2g periods of %s; the simulation stops at %.2g, so shorten move.duration or raise the filter's cut-off%s",
		units.Format(span, units.Second), span*omega/(2*math.Pi), what, most/p.rate*omega/(2*math.Pi), advice)
}

// fly plays w through every row, and on until the filter has settled.
func (s System) fly(ctx context.Context, w *dac.Waveform, record bool) (*Flight, error) {
	p, initial, err := s.launch(ctx, w)
	if err != nil {
		return nil, err
	}
	span, err := p.span()
	if err != nil {
		return nil, err
	}
	f := &Flight{model: p.model, wave: w, initial: initial}
	if record {
		f.segment = segmentLength(span * p.rate)
		f.track = newTrack(initial, span, w.Period)
	}
	const between = 256 // steps between looks at the context: under a millisecond for one ion
	for lowest := 2 * math.Pi * initial.crystal.Modes[0].Freq; !p.finished(lowest); f.steps++ {
		if f.steps%between == 0 {
			if progress.Report(ctx, "simulating", min(1, p.time()/span)); ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
		if record && f.steps%f.segment == 0 {
			f.checkpoints = append(f.checkpoints, p.cursor.clone())
		}
		if err := p.step(); err != nil {
			return nil, f.keepInLoss(err)
		}
		if record {
			f.track.add(p, f.steps)
		}
	}
	f.final, err = p.groundState(ctx, f.wave.Row(w.Len()-1), p.secular().positions(), p.time())
	if errors.Is(err, electrodes.ErrNoWell) {
		err = errAdrift
	}
	if err != nil {
		return nil, f.keepInLoss(p.lost(err))
	}
	// Phases refer to the start of the last row, however long the filter took.
	f.final.age(p.time() - float64(w.Len()-1)*w.Period)
	f.Result, f.mixing = p.measure(p.state, initial, f.final)
	return f, f.keepInLoss(p.staysIn(ctx, f.final.normal, f.Swing()))
}
