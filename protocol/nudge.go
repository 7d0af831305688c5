package protocol

import (
	"context"
	"fmt"
	"strings"

	"ionglide/dac"
	"ionglide/protocol/internal/block"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Nudger makes small changes to a waveform that displace the ion at its
// end by a chosen amount. It is not safe for concurrent use.
type Nudger struct {
	ctx      context.Context
	setup    *setup
	original *Playback
	smooth   *correct.Trial // the waveform in the shapes that the DAC plays
	from     int            // the last row that stays as it is
}

// NewNudger prepares to change w, which must keep to the job's DAC and wiring,
// and keep its ion. ctx governs the calls of Nudge too.
func NewNudger(ctx context.Context, job *Job, w *dac.Waveform) (*Nudger, error) {
	s, err := job.setupFor(w, Options{})
	if err != nil {
		return nil, err
	}
	if w, err = job.DAC.Round(w); err != nil {
		return nil, err
	}
	n := &Nudger{ctx: ctx, setup: s, smooth: correct.NewTrial(s.space.Fit(w))}
	if n.original, err = job.play(ctx, correct.NewTrial(w), s.nominal); err != nil {
		return nil, err
	}
	return n, n.shorten()
}

// shorten confines the changes to the end of the waveform, as far as that costs
// few more volts. In a trap whose frequencies are a little off the model's, a
// short push still adds up, where a long one would fall out of step with the ion.
func (n *Nudger) shorten() error {
	const (
		mostVolts = 4  // times those of a push that is spread over all rows
		shortest  = 24 // rows
	)
	p := n.problem([3]complex128{3, 3, 3})
	t, err := p.Evaluate(n.ctx, n.smooth)
	if err != nil {
		return err
	}
	spread, least, err := p.Effort(n.ctx, t)
	rows := t.Wave.Len()
	for window := max(shortest, int(1/(n.original.Final.Freqs[0]*t.Wave.Period))); window < rows && err == nil; window *= 2 {
		var volts, cost float64
		p.From = rows - window
		if volts, cost, err = p.Effort(n.ctx, t); volts < mostVolts*spread && cost < 1.01*least+1e-3 {
			n.from = p.From
			break
		}
	}
	return err
}

// Original returns what the job's model makes of the unchanged waveform.
func (n *Nudger) Original() sim.Result { return n.original.Result }

// problem asks that the original's amplitudes move by shift.
func (n *Nudger) problem(shift [3]complex128) *correct.Problem {
	aim := n.original.flights[0].AllResiduals()
	for i, s := range shift {
		aim[2*i], aim[2*i+1] = aim[2*i]+real(s), aim[2*i+1]+imag(s)
	}
	p := n.setup.problem(1)
	p.Stiff, p.From = []correct.Block{block.Flight{System: n.setup.nominal, Share: 1, Aim: aim}}, n.from
	return p
}

// Nudge returns a waveform that, in the job's model, adds shift to the final ⟨a⟩
// of the three modes and leaves the squeezing alone, with the shift that it
// really makes. The two differ where the electrodes cannot reach a mode, or the
// codes are too coarse. The waveform has the original's first and last row, and
// the DAC plays it code for code within the job's limits, ties and holds.
func (n *Nudger) Nudge(shift [3]complex128) (w *dac.Waveform, made [3]complex128, err error) {
	const (
		near   = 1e-4 // quanta from the aim at which to stop: a hundredth of what a lab resolves
		passes = 5
	)
	p := n.problem(shift)
	// However it stops, made tells the caller what came of it.
	smooth, err := p.Minimise(n.ctx, n.smooth, correct.Settings{Goal: near, GiveUp: func(costs []float64, _ int) bool { return len(costs) > passes }})
	if err != nil {
		return nil, made, err
	}
	best, err := p.Round(n.ctx, smooth, near)
	if err != nil {
		return nil, made, err
	}
	if faults := n.setup.job.wiringFaults(best.Wave); faults != nil {
		return nil, made, fmt.Errorf("the changed waveform would break the job's limits: %s", strings.Join(faults, "; "))
	}
	f, err := n.setup.job.play(n.ctx, best, n.setup.nominal)
	if err != nil {
		return nil, made, err
	}
	for i, mode := range f.Modes {
		made[i] = mode.Amplitude - n.original.Modes[i].Amplitude
	}
	return best.Wave, made, nil
}
