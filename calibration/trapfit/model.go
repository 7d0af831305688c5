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
	dc         []int // places in trap.Electrodes
	parameters []parameter
}

// newModel lists the parameters that options frees. axis may be nil if the stray field is uniform.
func newModel(trap *electrodes.Trap, ion electrodes.Ion, options Options, axis *StrayAxis) *model {
	m, priors := &model{trap: trap, ion: ion}, options.Priors.orDefaults()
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
	if slices.ContainsFunc(trap.Electrodes, drivenByRF) {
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

func drivenByRF(e electrodes.Electrode) bool {
	return e.Kind == electrodes.RF || e.Kind == electrodes.Pseudopotential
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

// pull returns minus the ion's acceleration at p, and the curvature M there.
func (t *trial) pull(local *electrodes.Local, volts []float64, p mat3.Vec) (mat3.Vec, mat3.Mat, error) {
	if err := t.basis.LocalTo(local, p, electrodes.Hessian); err != nil {
		return mat3.Vec{}, mat3.Mat{}, err
	}
	g, h := local.Total(volts)
	qm := t.model.ion.Charge / t.model.ion.Mass
	return mat3.Scale(qm, g), mat3.ScaleMat(qm, h), nil
}

// prediction is what a trial says would be seen of a well.
type prediction struct {
	at     mat3.Vec
	values [6]float64   // the position on the camera, and the modes' frequencies in ascending order
	slopes [6][]float64 // their derivatives with respect to θ
}

// anchor holds the ion in the plane through its measured position, across the axis.
type anchor struct {
	along mat3.Vec
	freq  float64 // about that of the lowest mode
}

// predict linearises the well at p. With an anchor, p need not be a well, nor
// even confining: the force along the axis then stands in for a displacement.
func (t *trial) predict(volts []float64, p mat3.Vec, anchor *anchor) (*prediction, error) {
	const difference = 1e-9 // m: far below any trap's scale, and far above rounding
	var local electrodes.Local
	var shifted [3]mat3.Mat
	for k := range shifted {
		q := p
		q[k] += difference
		var err error
		if _, shifted[k], err = t.pull(&local, volts, q); err != nil {
			return nil, err
		}
	}
	g, m, err := t.pull(&local, volts, p)
	if err != nil {
		return nil, err
	}
	stiff, axes := mat3.Eigen(m)
	f, omega := &prediction{at: p}, mat3.Vec{}
	var drift [3]mat3.Vec // the gradient of each mode's ω²
	for i, axis := range axes {
		for k := range shifted {
			drift[i][k] = (mat3.Form(axis, shifted[k], axis) - stiff[i]) / difference
		}
		omega[i] = math.Sqrt(stiff[i])
		if anchor != nil {
			if least := 2 * math.Pi * anchor.freq; i == 0 || !(omega[i] > least) {
				omega[i] = least
			}
		}
		// This is the root of stiff[i] at a well, and its tangent about an anchor's frequency.
		f.values[3+i] = (omega[i] + stiff[i]/omega[i]) / (4 * math.Pi)
	}
	compliance := mat3.FromFrame(axes, mat3.Diag(mat3.Vec{-1 / (omega[0] * omega[0]), -1 / (omega[1] * omega[1]), -1 / (omega[2] * omega[2])}))
	well := mat3.Add(p, mat3.MulVec(compliance, g))
	seen := mat3.AddScaled(t.origin, t.magnification, well)
	copy(f.values[:], seen[:])
	for q := range f.slopes {
		f.slopes[q] = make([]float64, len(t.theta))
	}
	for j := range t.model.parameters {
		parameter := &t.model.parameters[j]
		dg, dm := t.effect(parameter, &local, volts, p)
		shift := mat3.MulVec(compliance, dg)
		for k := range 3 {
			f.slopes[k][j] = t.magnification * shift[k]
			if parameter.kind == kindMagnification {
				f.slopes[k][j] = parameter.prior * well[k]
			}
		}
		if parameter.kind == kindOrigin {
			f.slopes[parameter.index][j] = parameter.prior
		}
		if anchor != nil {
			shift = mat3.AddScaled(shift, -mat3.Dot(shift, anchor.along), anchor.along)
		}
		for i, axis := range axes {
			f.slopes[3+i][j] = (mat3.Form(axis, dm, axis) + mat3.Dot(drift[i], shift)) / (4 * math.Pi * omega[i])
		}
	}
	return f, nil
}

// effect returns the derivatives of pull at p with respect to one unknown.
func (t *trial) effect(p *parameter, local *electrodes.Local, volts []float64, at mat3.Vec) (mat3.Vec, mat3.Mat) {
	var own electrodes.Derivatives
	d, scale := &own, p.prior*t.model.ion.Charge/t.model.ion.Mass
	switch p.kind {
	case kindGain, kindOffset:
		d, scale = &local.DC[p.index], scale/t.trap.Electrodes[t.model.dc[p.index]].Gain
		if p.kind == kindGain {
			scale *= volts[p.index]
		}
	case kindRF:
		d, scale = &local.Pseudo, 2*scale/t.trap.RF.Amplitude
	case kindField:
		own.Gradient[p.index] = -1
	case kindStrayShape:
		_ = p.potential.DerivativesTo(d, at, electrodes.Hessian) // a polynomial is known everywhere
	}
	return mat3.Scale(scale, d.Gradient), mat3.ScaleMat(scale, d.Hessian)
}

// settle returns the well into which an ion at p falls, linearised.
func (t *trial) settle(volts []float64, p mat3.Vec) (*prediction, error) {
	well, err := t.basis.Well(volts, p)
	if err != nil {
		return nil, err
	}
	return t.predict(volts, well.Position, nil)
}

// settleAcross is settle for an ion that may only move across the anchor's axis.
func (t *trial) settleAcross(volts []float64, p mat3.Vec, anchor *anchor) (*prediction, error) {
	const (
		stride  = 3e-6  // m: small beside any rf null's basin
		arrived = 1e-12 // m: far below any camera's sigma
		most    = 40    // strides, which cross any trap
	)
	var local electrodes.Local
	along := mat3.Outer(anchor.along, anchor.along)
	across := mat3.AddScaledMat(mat3.Identity(), -1, along)
	for range most {
		g, m, err := t.pull(&local, volts, p)
		if err != nil {
			return nil, err
		}
		m = mat3.AddScaledMat(mat3.InFrame(across, m), mat3.Frobenius(m), along)
		step := mat3.MulVec(mat3.Apply(m, func(v float64) float64 { return -1 / math.Abs(v) }), mat3.MulVec(across, g))
		length := mat3.Norm(step)
		if length < arrived {
			return t.predict(volts, p, anchor)
		}
		if !(length < math.Inf(1)) {
			break
		}
		p = mat3.AddScaled(p, min(1, stride/length), step)
	}
	return nil, electrodes.ErrNoWell
}
