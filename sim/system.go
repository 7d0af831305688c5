package sim

import (
	"fmt"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// System is an ion in a trap behind a filter.
type System struct {
	Trap   *electrodes.Trap
	Ion    electrodes.Ion
	Filter dac.Filter
	Start  [3]float64 // the ion starts in the first row's well nearest to here
}

// Deviation is how a real system differs from its model. The zero value is none.
type Deviation struct {
	Gain           float64    // relative error in the gain of all dc channels together
	ElectrodeGains []float64  // and of each, in the order of Trap.Names; may be nil
	StrayField     [3]float64 // in V/m
	RFAmplitude    float64    // relative
	Cutoff         float64    // relative, of every stage of the filter
}

// With returns the system that differs from s by d.
func (s System) With(d Deviation) System {
	s.Trap = s.Trap.Clone()
	s.Trap.RF.Amplitude *= 1 + d.RFAmplitude
	s.Trap.StrayField = mat3.Add(s.Trap.StrayField, d.StrayField)
	s.Filter = s.Filter.Scaled(1 + d.Cutoff)
	dc := 0
	for i := range s.Trap.Electrodes {
		if e := &s.Trap.Electrodes[i]; e.Kind == electrodes.DC {
			if e.Gain == 0 {
				e.Gain = 1
			}
			e.Gain *= 1 + d.Gain
			if d.ElectrodeGains != nil {
				e.Gain *= 1 + d.ElectrodeGains[dc]
			}
			dc++
		}
	}
	return s
}

// Run plays w and returns the ion's final state. If the ion does not end in a
// well, the error is a *LostError.
func (s System) Run(w *dac.Waveform) (*Result, error) {
	f, err := s.fly(w, false)
	if err != nil {
		return nil, err
	}
	return &f.Result, nil
}

// Record is Run, keeping the whole flight for plots and derivatives.
func (s System) Record(w *dac.Waveform) (*Flight, error) { return s.fly(w, true) }

// launch checks the input and returns a player that holds the first row, with that row's well.
func (s System) launch(w *dac.Waveform) (*player, electrodes.Well, error) {
	var well electrodes.Well
	basis, err := electrodes.NewBasis(s.Trap, s.Ion)
	if err != nil {
		return nil, well, err
	}
	if err := s.Filter.Validate(); err != nil {
		return nil, well, err
	}
	switch names := s.Trap.Names(); {
	case len(names) == 0 || !slices.Equal(w.Names, names):
		return nil, well, input.Errorf("", 0, "the waveform drives %q, but the trap's dc electrodes are %q", w.Names, names)
	case w.Len() == 0 || !(w.Period > 0):
		return nil, well, input.Errorf("", 0, "the waveform has %d rows, %g s apart", w.Len(), w.Period)
	}
	if well, err = basis.Well(w.Row(0), s.Start); err != nil {
		return nil, well, fmt.Errorf("the first row holds no ion: %w", err)
	}
	return newPlayer(basis, s.Ion, lti.New(s.Filter.StateSpace()), w, well), well, nil
}

func (s System) fly(w *dac.Waveform, record bool) (*Flight, error) {
	p, initial, err := s.launch(w)
	if err != nil {
		return nil, err
	}
	f := &Flight{system: s, basis: p.basis, order: p.filter.Order, kick: p.filter.Kick, rows: w.Len()}
	if record {
		p.tape = &f.tape
	}
	if err := p.play(); err != nil {
		return nil, err
	}
	p.tape = nil
	last := w.Row(w.Len() - 1)
	final, err := p.basis.Well(last, p.state.x)
	if err != nil {
		return nil, p.lost(errAdrift)
	}
	// Phases refer to the start of the last row, however long the filter took.
	modes := groundState(final, p.time-float64(w.Len()-1)*w.Period)
	f.Result, f.mixing = measure(&p.state, &modes, s.Ion.Mass)
	f.Initial, f.Final = initial, final
	for i := range f.Modes {
		f.Modes[i].Freq = final.Freqs[i]
	}
	return f, p.staysIn(final, f.swing(s.Ion.Mass))
}

// swing bounds how far the ion's centre strays from the final well.
func (r *Result) swing(mass float64) float64 {
	sum := 0.0
	for _, m := range r.Modes {
		sum += m.Displacement * units.HBar / (mass * math.Pi * m.Freq)
	}
	return math.Sqrt(sum)
}
