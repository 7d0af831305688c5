package protocol

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/protocol/internal/knob"
	"ionglide/sim"
)

// Knob is one complex number of the final state that a [Nudger] can change. Its
// squared modulus is its share of the quanta, in the mean over the rf's phase.
type Knob struct {
	Mode int `toml:"mode"` // from 1 for the lowest
	// Partner is 0 for the mode's displacement ⟨a⟩. Otherwise the knob is the
	// squeezing of the mode with that one, which may be itself.
	Partner int `toml:"squeezed_with,omitzero"`
	// Sideband is the harmonic in the rf's phase. A force at Ω - ω excites a mode
	// too, by an amount that turns with that phase: sideband -1.
	Sideband int `toml:"sideband,omitzero"`
}

// Nudger makes small changes to a waveform that displace or squeeze the
// ions by a chosen amount, and do nearly the same in a trap that is a few percent
// off the model. It is not safe for concurrent use.
type Nudger struct {
	job   *Job
	panel *knob.Panel
}

// NewNudger prepares to change w, which must keep to the job's DAC and wiring,
// and keep its ion. ctx governs the methods too.
func NewNudger(ctx context.Context, job *Job, w *dac.Waveform) (*Nudger, error) {
	const phases = 4 // tell sidebands -1, 0 and 1 apart; the next hold under 1% of the quanta, even at q = 0.87
	s, err := job.setupFor(w, Options{})
	if err != nil {
		return nil, err
	}
	if w, err = job.DAC.Round(w); err != nil {
		return nil, err
	}
	systems := []sim.System{*s.nominal}
	if job.anyPhase() {
		for _, turned := range atPhases(s.nominal, phases)[1:] {
			systems = append(systems, *turned)
		}
	}
	panel, err := knob.NewPanel(ctx, s.space, systems, w)
	if err != nil {
		return nil, err
	}
	return &Nudger{job, panel}, nil
}

// Original returns what the job's model makes of the unchanged waveform.
func (n *Nudger) Original() sim.Result { return n.panel.Original }

// Knobs lists all that there are, whether or not the electrodes reach them.
func (n *Nudger) Knobs() (knobs []Knob) {
	for _, c := range n.panel.Components {
		knobs = append(knobs, Knob(c))
	}
	return knobs
}

// Play returns what a waveform leaves in each of Knobs, and the mean result over the rf's phase, in a trap with errors.
func (n *Nudger) Play(w *dac.Waveform, d sim.Deviation) ([]complex128, sim.Result, error) {
	return n.panel.Play(w, d)
}

func (n *Nudger) places(knobs []Knob) (places []int, err error) {
	for _, k := range knobs {
		i := slices.Index(n.panel.Components, knob.Component(k))
		if i < 0 || slices.Contains(places, i) {
			return nil, input.Errorf("", 0, "the knob %+v is not one of the job's, or is listed twice", k)
		}
		places = append(places, i)
	}
	if places == nil {
		return nil, input.Errorf("", 0, "no knob is listed")
	}
	return places, nil
}

// Efforts returns the length in volts of the change that turns each of the knobs by
// one. It is infinite for a knob that the electrodes cannot turn alone.
func (n *Nudger) Efforts(knobs []Knob) ([]float64, error) {
	places, err := n.places(knobs)
	if err != nil {
		return nil, err
	}
	return n.panel.Efforts(places)
}

// Turn returns a waveform that, in the job's model, adds an amount to each of the
// knobs and leaves the others alone, with the amounts that it really adds. The two
// differ where the electrodes cannot reach a knob, or the codes are too coarse. The
// waveform has the original's first and last row, and the DAC plays it code for code
// within the job's limits, ties and holds. It panics unless each knob has an amount.
func (n *Nudger) Turn(knobs []Knob, amounts []complex128) (w *dac.Waveform, made []complex128, err error) {
	if len(amounts) != len(knobs) {
		panic("protocol: wrong number of amounts")
	}
	places, err := n.places(knobs)
	if err != nil {
		return nil, nil, err
	}
	w, all, err := n.panel.Turn(places, amounts)
	if err != nil {
		return nil, nil, err
	}
	if faults := n.job.wiringFaults(w); faults != nil {
		return nil, nil, fmt.Errorf("the changed waveform would break the job's limits: %s", strings.Join(faults, "; "))
	}
	for _, i := range places {
		made = append(made, all[i])
	}
	return w, made, nil
}

// Nudge is Turn for the displacements of the three lowest modes.
func (n *Nudger) Nudge(shift [3]complex128) (w *dac.Waveform, made [3]complex128, err error) {
	w, all, err := n.Turn([]Knob{{Mode: 1}, {Mode: 2}, {Mode: 3}}, shift[:])
	copy(made[:], all)
	return w, made, err
}
