package sim

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// model is a System, checked and made ready to integrate.
type model struct {
	system    System
	ions      []electrodes.Ion
	starts    []mat3.Vec
	bases     []*electrodes.Basis // by ion
	forces    forces
	reference reference
	filters   []*lti.Filter // by electrode; neighbours that are alike share one
	voltages  *tapBank      // the filters' outputs
}

func newModel(s System) (*model, error) {
	particles := s.particles()
	if len(particles) > MaxIons {
		return nil, input.KeyErrorf("", "ions", "has %d ions; the limit is %d", len(particles), MaxIons)
	}
	m := &model{system: s, forces: pseudopotential{}, reference: normalModes{}}
	for _, p := range particles {
		basis, err := electrodes.NewBasis(s.Trap, p.Ion)
		if err != nil {
			return nil, err
		}
		m.ions, m.starts, m.bases = append(m.ions, p.Ion), append(m.starts, p.Start), append(m.bases, basis)
	}
	if s.Oscillates() {
		m.forces, m.reference = fullRF{2 * math.Pi * s.Trap.RF.Freq, s.Phase}, floquetModes{}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Filters)) {
		if _, err := s.Trap.Index(name); err != nil {
			return nil, input.KeyErrorf("", "filter.electrodes", "%w", err)
		}
	}
	var before dac.Filter
	for e, name := range s.Trap.Names() {
		f := s.filterOf(name)
		if e > 0 && f.Butterworth == before.Butterworth && slices.Equal(f.Poles, before.Poles) {
			m.filters = append(m.filters, m.filters[e-1])
			continue
		}
		if err := f.Validate(); err != nil {
			return nil, err
		}
		m.filters, before = append(m.filters, lti.New(f.StateSpace())), f
	}
	m.voltages = newTapBank(m.filters, outputTap)
	return m, nil
}

// check refuses a waveform that is not for the model's electrodes.
func (m *model) check(w *dac.Waveform) error {
	switch names := m.system.Trap.Names(); {
	case len(names) == 0 || !slices.Equal(w.Names, names):
		return input.Errorf("", 0, "the waveform drives %q, but the trap's dc electrodes are %q", w.Names, names)
	case w.Len() == 0 || !(w.Period > 0):
		return input.Errorf("", 0, "the waveform has %d rows, %g s apart", w.Len(), w.Period)
	}
	return nil
}

// unfiltered returns the model with the DAC wired straight to the electrodes.
func (m *model) unfiltered() *model {
	bare := *m
	bare.filters = slices.Repeat([]*lti.Filter{{}}, len(m.filters))
	bare.voltages = newTapBank(bare.filters, outputTap)
	return &bare
}

// width is the number of solutions in a state, and of real amplitudes in a result.
func (m *model) width() int { return 6 * len(m.ions) }

// mass is the first ion's, to which the solutions are normalised.
func (m *model) mass() float64 { return m.ions[0].Mass }

// perAmplitude turns the coefficient of a solution into a part of ⟨a⟩.
func (m *model) perAmplitude() float64 { return math.Sqrt(m.mass() / (2 * units.HBar)) }

// groundState returns the coldest state at time t, near the given points, of a row held for ever.
func (m *model) groundState(ctx context.Context, volts []float64, near []mat3.Vec, t float64) (*ground, error) {
	crystal, err := electrodes.FindCrystal(m.system.Trap, m.ions, volts, near)
	if err != nil {
		return nil, err
	}
	return m.reference.groundState(ctx, m, crystal, volts, t)
}

// firstGround returns the ground state in which the ions start.
func (m *model) firstGround(ctx context.Context, volts []float64) (*ground, error) {
	particles, near := m.system.particles(), slices.Clone(m.starts)
	for first, start := range m.starts {
		var members []int
		for i, other := range m.starts {
			if other == start {
				members = append(members, i)
			}
		}
		if len(members) == 1 || members[0] != first {
			continue
		}
		slices.SortStableFunc(members, func(a, b int) int { return particles[a].Place - particles[b].Place })
		var ions []electrodes.Ion
		for _, i := range members {
			ions = append(ions, m.ions[i])
		}
		heaviest := slices.MaxFunc(members, func(a, b int) int { return cmp.Compare(m.ions[a].Mass, m.ions[b].Mass) })
		well, err := m.bases[heaviest].Well(volts, start)
		if err != nil {
			return nil, err
		}
		for k, at := range electrodes.Chain(ions, well) {
			near[members[k]] = at
		}
	}
	return m.groundState(ctx, volts, near, 0)
}

// forces is how the rf acts on the ions.
type forces interface {
	// expand stores the potentials that an ion feels about p.
	expand(dst *electrodes.Expansion, b *electrodes.Basis, p mat3.Vec) error
	// omega is the angular frequency at which the expansion's RF part oscillates, or zero.
	omega() float64
	// wave returns the sine and cosine of the rf's phase at time t.
	wave(t float64) (sin, cos float64)
}

type pseudopotential struct{}

func (pseudopotential) expand(dst *electrodes.Expansion, b *electrodes.Basis, p mat3.Vec) error {
	return b.ExpandTo(dst, p, true)
}
func (pseudopotential) omega() float64                  { return 0 }
func (pseudopotential) wave(float64) (sin, cos float64) { return 0, 0 }

type fullRF struct{ rate, phase float64 }

func (fullRF) expand(dst *electrodes.Expansion, b *electrodes.Basis, p mat3.Vec) error {
	return b.ExpandTo(dst, p, false)
}
func (f fullRF) omega() float64                    { return f.rate }
func (f fullRF) wave(t float64) (sin, cos float64) { return math.Sincos(f.rate*t + f.phase) }
