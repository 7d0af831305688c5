package sim

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// System is one ion or several in a trap, behind filters.
type System struct {
	Trap   *electrodes.Trap
	Ion    electrodes.Ion
	Filter dac.Filter
	Start  [3]float64 // the ion starts in the first row's well nearest to here

	// Ions, if not empty, takes the place of Ion and Start.
	Ions []Particle
	// Filters holds the electrodes, by name, that have a filter of their own in place of Filter.
	Filters map[string]dac.Filter
	// Pseudopotential replaces the oscillating rf field by its average.
	Pseudopotential bool
	// Phase is that of the rf, which is Amplitude cos(Ωt + Phase).
	Phase float64
}

// Particle is an ion, and a point near its place in the first row's wells.
// Ions with the same Start line up along the weak axis of the well there, in
// the order of Place, towards + of the coordinate nearest that axis.
type Particle struct {
	Ion   electrodes.Ion
	Start [3]float64
	Place int
}

// MaxIons is the most ions in a System. Time grows as the cube of their number.
const MaxIons = 12

func (s System) particles() []Particle {
	if len(s.Ions) > 0 {
		return s.Ions
	}
	return []Particle{{Ion: s.Ion, Start: s.Start}}
}

func (s System) filterOf(electrode string) dac.Filter {
	if f, ok := s.Filters[electrode]; ok {
		return f
	}
	return s.Filter
}

func (s System) has(kind electrodes.Kind) bool {
	return slices.ContainsFunc(s.Trap.Electrodes, func(e electrodes.Electrode) bool { return e.Kind == kind })
}

func (s System) filtered() bool {
	return slices.ContainsFunc(s.Trap.Names(), func(name string) bool { return s.filterOf(name).Order() > 0 })
}

// Oscillates reports whether s is simulated in the full rf field, so that its phase matters.
func (s System) Oscillates() bool { return !s.Pseudopotential && s.has(electrodes.RF) }

// Deviation is how a real system differs from its model. The zero value is none.
type Deviation struct {
	Gain           float64    // relative error in the gain of all dc channels together
	ElectrodeGains []float64  // and of each, in the order of Trap.Names; may be nil
	StrayField     [3]float64 // in V/m
	RFAmplitude    float64    // relative
	Cutoff         float64    // relative, of every stage of the filter

	ElectrodeCutoffs []float64 // relative, of every stage of each electrode's filter; may be nil
	ElectrodeOffsets []float64 // in volts; may be nil
}

// With returns the system that differs from s by d.
func (s System) With(d Deviation) System {
	s.Trap = s.Trap.Clone()
	s.Trap.RF.Amplitude *= 1 + d.RFAmplitude
	s.Trap.StrayField = mat3.Add(s.Trap.StrayField, d.StrayField)
	s.Filter, s.Filters = s.Filter.Scaled(1+d.Cutoff), maps.Clone(s.Filters)
	for name, own := range s.Filters {
		s.Filters[name] = own.Scaled(1 + d.Cutoff)
	}
	if d.ElectrodeCutoffs != nil && s.Filters == nil {
		s.Filters = map[string]dac.Filter{}
	}
	dc := 0
	for i := range s.Trap.Electrodes {
		e := &s.Trap.Electrodes[i]
		if e.Kind != electrodes.DC {
			continue
		}
		if d.ElectrodeOffsets != nil {
			e.Offset += cmp.Or(e.Gain, 1) * d.ElectrodeOffsets[dc]
		}
		e.Gain = cmp.Or(e.Gain, 1) * (1 + d.Gain)
		if d.ElectrodeGains != nil {
			e.Gain *= 1 + d.ElectrodeGains[dc]
		}
		if d.ElectrodeCutoffs != nil {
			s.Filters[e.Name] = s.filterOf(e.Name).Scaled(1 + d.ElectrodeCutoffs[dc])
		}
		dc++
	}
	return s
}

// Run plays w at the system's rf phase and returns the final state. If an ion
// does not end in a well, the error is a *LostError.
func (s System) Run(w *dac.Waveform) (*Result, error) { return s.run(context.Background(), w) }

func (s System) run(ctx context.Context, w *dac.Waveform) (*Result, error) {
	f, err := s.fly(ctx, w, false)
	if err != nil {
		return nil, err
	}
	return &f.Result, nil
}

// Record is Run, keeping the flight for plots and derivatives.
func (s System) Record(w *dac.Waveform) (*Flight, error) {
	return s.RecordContext(context.Background(), w.Clone())
}

// RecordContext is Record, ending early with the context's error. The flight keeps w, which must not change.
func (s System) RecordContext(ctx context.Context, w *dac.Waveform) (*Flight, error) {
	return s.fly(ctx, w, true)
}

// Crystal returns where the ions rest with the dc electrodes at volts, and their
// modes. In the full rf these are the mean positions and the exact secular
// frequencies, and the error wraps ErrUnstable if the rf does not hold the ions.
// It panics unless there is a voltage for each dc electrode.
func (s System) Crystal(volts []float64) (*electrodes.Crystal, error) {
	m, err := newModel(s)
	if err != nil {
		return nil, err
	}
	g, err := m.firstGround(context.Background(), volts)
	if err != nil {
		return nil, err
	}
	return g.crystal, nil
}
