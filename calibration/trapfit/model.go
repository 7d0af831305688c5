package trapfit

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// parameterKind is what a parameter stands for.
type parameterKind int

const (
	kindGain parameterKind = iota
	kindOffset
	kindRF
	kindField
	kindStrayShape
	kindOrigin
	kindMagnification
)

// parameter has the value start + prior θ, where θ is the fit's unknown.
type parameter struct {
	kind         parameterKind
	index        int // of the dc electrode or the axis
	name, unit   string
	start, prior float64
	potential    electrodes.Polynomial // of a stray shape
}

// model is a family of traps.
type model struct {
	trap       *electrodes.Trap
	ion        electrodes.Ion
	fullRF     bool  // the frequencies are the exact secular ones
	dc         []int // places in trap.Electrodes
	parameters []parameter
}

// newModel lists the parameters that options frees. axis may be nil if the stray field is uniform.
func newModel(trap *electrodes.Trap, ion electrodes.Ion, options Options, axis *StrayAxis) *model {
	m, priors := &model{trap: trap, ion: ion, fullRF: !options.Pseudopotential && trap.Has(electrodes.RF)}, options.Priors.orDefaults()
	add := func(kind parameterKind, index int, name, unit string, start, prior float64) {
		m.parameters = append(m.parameters, parameter{kind: kind, index: index, name: name, unit: unit, start: start, prior: prior})
	}
	for i, e := range trap.Electrodes {
		if e.Kind == electrodes.DC {
			gain := cmp.Or(e.Gain, 1)
			add(kindGain, len(m.dc), "gain "+e.Name, "", gain, priors.Gain*max(1, math.Abs(gain)))
			m.dc = append(m.dc, i)
		}
	}
	for i, place := range m.dc {
		if e := trap.Electrodes[place]; options.Offsets {
			add(kindOffset, i, "offset "+e.Name, "V", e.Offset, priors.Offset)
		}
	}
	if trap.Has(electrodes.RF) || trap.Has(electrodes.Pseudopotential) {
		add(kindRF, 0, "rf amplitude", "V", trap.RF.Amplitude, priors.RFAmplitude*trap.RF.Amplitude)
	}
	for k, start := range trap.StrayField {
		add(kindField, k, "stray field "+wellQuantities[k], "V/m", start, priors.StrayField)
	}
	for degree := 1; degree <= options.StrayDegree; degree++ {
		for shape, name := range strayShapes {
			add(kindStrayShape, 0, fmt.Sprintf("stray %s degree %d", name, degree), "V/m", 0, priors.StrayField)
			m.parameters[len(m.parameters)-1].potential = axis.potential(degree, shape)
		}
	}
	if options.Camera {
		const origin, magnification = 10e-6, 0.05 // as well as a lab knows them from the electrodes' image
		for k := range 3 {
			add(kindOrigin, k, "camera origin "+wellQuantities[k], "m", 0, origin)
		}
		add(kindMagnification, 0, "camera magnification", "", 1, magnification)
	}
	return m
}

// start returns the unknowns from which a fit begins: the starting trap's, with the rf
// turned down if it is near the edge of stability at most of the points.
func (m *model) start(basis *electrodes.Basis, points []mat3.Vec) []float64 {
	const safe = 0.8 // a q that strong dc voltages leave stable; from there the fit climbs to the true one
	theta, qs := make([]float64, len(m.parameters)), []float64{0}
	for _, p := range points {
		if q, err := basis.MathieuQ(p); err == nil && m.fullRF {
			qs = append(qs, q)
		}
	}
	slices.Sort(qs)
	for j, p := range m.parameters {
		if q := qs[len(qs)/2]; p.kind == kindRF && q > safe {
			theta[j] = (safe/q - 1) * p.start / p.prior
		}
	}
	return theta
}

// trial is one trap of a model. It is safe for concurrent use.
type trial struct {
	model         *model
	theta         []float64
	trap          *electrodes.Trap
	basis         *electrodes.Basis
	origin        mat3.Vec // the camera shows p at origin + magnification p
	magnification float64
}

// at returns the trap for the unknowns theta; nil stands for the start.
func (m *model) at(theta []float64) (t *trial, err error) {
	if theta == nil {
		theta = make([]float64, len(m.parameters))
	}
	t = &trial{model: m, theta: theta, trap: m.trap.Clone(), magnification: 1}
	stray := polynomial{}
	for j, p := range m.parameters {
		switch value := p.start + p.prior*theta[j]; p.kind {
		case kindGain:
			t.trap.Electrodes[m.dc[p.index]].Gain = cmp.Or(value, 1e-12) // a trap reads 0 as 1
		case kindOffset:
			t.trap.Electrodes[m.dc[p.index]].Offset = value
		case kindRF:
			t.trap.RF.Amplitude = value
		case kindField:
			t.trap.StrayField[p.index] = value
		case kindStrayShape:
			stray.add(value, p.potential)
		case kindOrigin:
			t.origin[p.index] = value
		case kindMagnification:
			t.magnification = value
		}
	}
	addStrayPotential(t.trap, stray)
	t.basis, err = electrodes.NewBasis(t.trap, m.ion)
	return t, err
}
