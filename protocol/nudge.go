package protocol

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/units"
	"ionglide/sim"
)

// Supplies returns the voltages that a waveform is free to choose, with the
// DAC's limits and the wiring's. Low and High are on codes.
func (j *Job) Supplies() ([]electrodes.Supply, error) {
	channels, err := j.channels()
	if err != nil {
		return nil, input.InFile(j.Path, err)
	}
	var supplies []electrodes.Supply
	for _, c := range channels {
		supplies = append(supplies, c.supply(j.DAC.Period, 1))
	}
	return supplies, nil
}

// Nudger makes small changes to a waveform that displace the ion at its
// end by a chosen amount. It is not safe for concurrent use.
type Nudger struct {
	maker    *maker
	original *sim.Flight
	smooth   *trial // the waveform in the shapes that the DAC plays
	model    *model
}

// NewNudger prepares to change w, which must keep to the job's DAC and wiring,
// and keep its ion. ctx governs the calls of Nudge too.
func NewNudger(ctx context.Context, job *Job, w *dac.Waveform) (*Nudger, error) {
	if err := job.Validate(); err != nil {
		return nil, err
	}
	w, err := job.DAC.Round(w)
	switch {
	case err != nil:
		return nil, err
	case !slices.Equal(w.Names, job.Trap.Names()):
		return nil, input.Errorf("", 0, "the waveform drives %q, but the trap's dc electrodes are %q", w.Names, job.Trap.Names())
	case !w.HasPeriod(job.DAC.Period):
		return nil, input.Errorf("", 0, "the waveform's rows are %s apart, not the job's %s", units.Format(w.Period, units.Second), units.Format(job.DAC.Period, units.Second))
	case w.Len() < 3:
		return nil, input.Errorf("", 0, "the waveform has no row between its first and its last to change")
	}
	if faults := job.wiringFaults(w); faults != nil {
		return nil, input.Errorf("", 0, "the waveform breaks the job's wiring: %s", strings.Join(faults, "; "))
	}
	own := *job
	own.Move.Duration = float64(w.Len()-2) * job.DAC.Period
	g, err := newMaker(ctx, &own, Options{}, cold)
	if err != nil {
		return nil, err
	}
	g.systems = []sim.System{job.System()}
	n := &Nudger{maker: g}
	if n.smooth, err = g.try(w); err != nil {
		return nil, err
	}
	n.original = n.smooth.flights[0]
	if g.lines != nil {
		if n.smooth, err = g.try(g.asCubics(w)); err != nil {
			return nil, fmt.Errorf("as a PDQ's cubic lines: %w", err)
		}
	}
	if n.model, err = g.linearise(n.missing(n.smooth, [3]complex128{})); err != nil {
		return nil, err
	}
	n.shorten()
	return n, nil
}

// shorten confines the changes to the end of the waveform, as far as that costs
// few more volts. In a trap whose frequencies are a little off the model's, a
// short push still adds up, where a long one would fall out of step with the ion.
func (n *Nudger) shorten() {
	const (
		dearer   = 4  // times the volts of a push that is spread over all rows
		shortest = 24 // rows
	)
	g, whole := n.maker, *n.model
	probe := n.missing(n.smooth, [3]complex128{3, 3, 3})
	spread, rows := n.towards(whole, probe), probe.wave.Len()
	for window := max(shortest, int(1/(n.original.Final.Freqs[0]*probe.wave.Period))); window < rows; window *= 2 {
		m := whole
		m.jac.Data = slices.Clone(m.jac.Data)
		early := slices.IndexFunc(g.shapes, func(s shape) bool { return s.first+len(s.values) > rows-window })
		clear(m.jac.Data[:max(0, early)*len(g.channels)*m.jac.Rows])
		if s := n.towards(m, probe); s.length < dearer*spread.length && s.predicted < 1.01*spread.predicted+1e-3 {
			n.model = &m
			return
		}
	}
}

// towards returns the step from t that best cancels its residual, by the derivatives in m.
func (n *Nudger) towards(m model, t *trial) step {
	g := n.maker
	m.trial, m.goal = t, floats.ScaleTo(make([]float64, len(t.residual)), -1, t.residual)
	m.spectrum = lsq.NewSpectrum(m.jac, m.goal)
	m.lo, m.hi = g.room(t.wave, g.shapes, (*channel).smoothStep)
	return g.propose(&m, firstStride*g.span*math.Sqrt(float64(len(m.lo))))
}

// Original returns what the job's model makes of the unchanged waveform.
func (n *Nudger) Original() sim.Result { return n.original.Result }

// missing returns t with a residual that vanishes where the original's amplitudes have moved by shift.
func (n *Nudger) missing(t *trial, shift [3]complex128) *trial {
	residual, aim := t.flights[0].Residual(), n.original.Residual()
	for i, s := range shift {
		aim[2*i], aim[2*i+1] = aim[2*i]+real(s), aim[2*i+1]+imag(s)
	}
	floats.Sub(residual[:], aim[:])
	return &trial{wave: t.wave, flights: t.flights, residual: residual[:], cost: floats.Dot(residual[:], residual[:])}
}

// Nudge returns a waveform that, in the job's model, adds shift to the final ⟨a⟩
// of the three modes and leaves the squeezing alone, with the shift that it
// really makes. The two differ where the electrodes cannot reach a mode, or the
// codes are too coarse. The waveform has the original's first and last row, and
// the DAC plays it code for code within the job's limits, ties and holds.
func (n *Nudger) Nudge(shift [3]complex128) (w *dac.Waveform, made [3]complex128, err error) {
	const (
		near   = 1e-4 // quanta from the aim at which to stop
		passes = 4
	)
	g := n.maker
	attempt := func(w *dac.Waveform) (*trial, error) {
		t, err := g.try(w)
		if err != nil {
			return nil, err
		}
		return n.missing(t, shift), nil
	}
	t := n.missing(n.smooth, shift)
	for pass := 0; pass < passes && t.cost > 100*near; pass++ {
		s := n.towards(*n.model, t)
		if s.predicted > 0.9*t.cost {
			break
		}
		if t, err = attempt(s.wave); err != nil {
			return nil, made, err
		}
	}
	best, err := g.chooseCodes(t, n.model, attempt, n.towards(*n.model, t).predicted, near)
	if err != nil {
		return nil, made, err
	}
	if faults := g.job.wiringFaults(best.wave); faults != nil {
		return nil, made, fmt.Errorf("the changed waveform would break the job's limits: %s", strings.Join(faults, "; "))
	}
	for i, mode := range best.flights[0].Modes {
		made[i] = mode.Amplitude - n.original.Modes[i].Amplitude
	}
	if w = best.wave; g.lines == nil {
		w.Notes = nil // whatever they said was about other samples
	}
	return w, made, nil
}
