package trapfit

import (
	"math"
	"sync"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/mathieu"
	"ionglide/sim"
)

// forces is the ion's equation of motion near a point, or a change of it.
type forces struct {
	pull      mat3.Vec // minus the acceleration, in the pseudopotential
	curvature mat3.Mat // M, in the pseudopotential
	rf        mat3.Mat // the amplitude of M's oscillation
}

// locals holds scratch space, which would otherwise be half of all that a fit allocates.
var locals = sync.Pool{New: func() any { return new(electrodes.Local) }}

func (t *trial) forcesAt(local *electrodes.Local, volts []float64, p mat3.Vec) (forces, error) {
	if err := t.basis.LocalTo(local, p, electrodes.Hessian); err != nil {
		return forces{}, err
	}
	g, h := local.Total(volts)
	qm := t.model.ion.Charge / t.model.ion.Mass
	return forces{mat3.Scale(qm, g), mat3.ScaleMat(qm, h), mat3.ScaleMat(qm, local.RF.Hessian)}, nil
}

// mode is a squared angular frequency, with its derivatives with respect to the matrices of forces.
type mode struct {
	square        float64
	curvature, rf mat3.Mat
}

func (m *mode) change(d *forces) (sum float64) {
	for i := range 3 {
		for j := range 3 {
			sum += m.curvature[i][j]*d.curvature[i][j] + m.rf[i][j]*d.rf[i][j]
		}
	}
	return sum
}

// modes returns the three modes under f. In the full rf they are those of Mathieu's
// equation, which is exact but for the anharmonicity that micromotion explores.
func (t *trial) modes(f *forces) (modes [3]mode, err error) {
	if !t.model.fullRF {
		squares, axes := mat3.Eigen(f.curvature)
		for i, axis := range axes {
			modes[i] = mode{square: squares[i], curvature: mat3.Outer(axis, axis)}
		}
		return modes, nil
	}
	// The pseudopotential's curvature holds B²/2Ω², which the equation makes for itself.
	omega := 2 * math.Pi * t.trap.RF.Freq
	share := -1 / (2 * omega * omega)
	equation := mathieu.Equation{A: mat3.AddScaledMat(f.curvature, share, mat3.Mul(f.rf, f.rf)), B: f.rf, Omega: omega}
	for i := range modes {
		m, ok := equation.Mode(i)
		if !ok {
			return modes, sim.ErrUnstable
		}
		modes[i] = mode{m.Square, m.DA, mat3.AddScaledMat(m.DB, 2*share, mat3.Mul(m.DA, f.rf))}
	}
	return modes, nil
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

// omega returns the angular frequency about which to linearise mode i.
func (a *anchor) omega(i int, square float64) float64 {
	omega := math.Sqrt(square)
	if a != nil && (i == 0 || !(omega > 2*math.Pi*a.freq)) {
		return 2 * math.Pi * a.freq
	}
	return omega
}

// predict linearises the well at p. With an anchor, p need not be a well, nor
// even confining: the force along the axis then stands in for a displacement.
func (t *trial) predict(volts []float64, p mat3.Vec, anchor *anchor) (*prediction, error) {
	const difference = 1e-9 // m: far below any trap's scale, and far above rounding
	local := locals.Get().(*electrodes.Local)
	defer locals.Put(local)
	var (
		near [4]forces // a difference along each axis, then at p
		err  error
	)
	for k, step := range [4]mat3.Vec{{difference, 0, 0}, {0, difference, 0}, {0, 0, difference}} {
		if near[k], err = t.forcesAt(local, volts, mat3.Add(p, step)); err != nil {
			return nil, err
		}
	}
	here, f := &near[3], &prediction{at: p}
	modes, err := t.modes(here)
	if err != nil {
		return nil, err
	}
	stiff, axes := mat3.Eigen(here.curvature)
	var (
		omega, give mat3.Vec
		drift       [3]mat3.Vec // the gradient of each mode's ω²
	)
	for i, m := range modes {
		for k := range 3 {
			drift[i][k] = (m.change(&near[k]) - m.change(here)) / difference
		}
		omega[i], give[i] = anchor.omega(i, m.square), -math.Pow(anchor.omega(i, stiff[i]), -2)
		// This is the root of the square at a well, and its tangent about an anchor's frequency.
		f.values[3+i] = (omega[i] + m.square/omega[i]) / (4 * math.Pi)
	}
	if math.IsNaN(f.values[3]) {
		return nil, sim.ErrUnstable
	}
	compliance := mat3.FromFrame(axes, mat3.Diag(give))
	well := mat3.Add(p, mat3.MulVec(compliance, here.pull))
	seen := t.onCamera(well)
	copy(f.values[:], seen[:])
	for q := range f.slopes {
		f.slopes[q] = make([]float64, len(t.theta))
	}
	for j := range t.model.parameters {
		d := t.effect(&t.model.parameters[j], local, volts, p)
		shift := mat3.MulVec(compliance, d.pull)
		for k, slope := range t.cameraSlope(&t.model.parameters[j], well, shift) {
			f.slopes[k][j] = slope
		}
		if anchor != nil {
			shift = mat3.AddScaled(shift, -mat3.Dot(shift, anchor.along), anchor.along)
		}
		for i := range modes {
			f.slopes[3+i][j] = (modes[i].change(&d) + mat3.Dot(drift[i], shift)) / (4 * math.Pi * omega[i])
		}
	}
	return f, nil
}

func (t *trial) onCamera(p mat3.Vec) mat3.Vec { return mat3.AddScaled(t.origin, t.magnification, p) }

// cameraSlope returns the derivative of a well's image with respect to an unknown that moves the well by shift.
func (t *trial) cameraSlope(p *parameter, well, shift mat3.Vec) mat3.Vec {
	switch p.kind {
	case kindMagnification:
		return mat3.Scale(p.prior, well)
	case kindOrigin:
		return mat3.Scale(p.prior, mat3.Identity()[p.index])
	}
	return mat3.Scale(t.magnification, shift)
}

// effect returns the derivative of the forces at a point with respect to one unknown.
func (t *trial) effect(p *parameter, local *electrodes.Local, volts []float64, at mat3.Vec) (f forces) {
	var own electrodes.Derivatives
	d, scale := &own, p.prior*t.model.ion.Charge/t.model.ion.Mass
	switch p.kind {
	case kindGain, kindOffset:
		d, scale = &local.DC[p.index], scale/t.trap.Electrodes[t.model.dc[p.index]].Gain
		if p.kind == kindGain {
			scale *= volts[p.index]
		}
	case kindRF:
		f.rf = mat3.ScaleMat(scale/t.trap.RF.Amplitude, local.RF.Hessian)
		d, scale = &local.Pseudo, 2*scale/t.trap.RF.Amplitude
	case kindField:
		own.Gradient[p.index] = -1
	case kindStrayShape:
		_ = p.potential.DerivativesTo(d, at, electrodes.Hessian) // a polynomial is known everywhere
	}
	f.pull, f.curvature = mat3.Scale(scale, d.Gradient), mat3.ScaleMat(scale, d.Hessian)
	return f
}

// settle returns the well into which an ion at p falls, linearised.
func (t *trial) settle(volts []float64, p mat3.Vec) (*prediction, error) {
	well, err := t.basis.Well(volts, p)
	if err != nil {
		return nil, err
	}
	return t.predict(volts, well.Position, nil)
}

// simulate returns the well near p as the simulator has it: in the full rf, the
// ion's mean position and its Floquet modes.
func (t *trial) simulate(volts []float64, p mat3.Vec) (well electrodes.Well, err error) {
	if !t.model.fullRF {
		return t.basis.Well(volts, p)
	}
	crystal, err := sim.System{Trap: t.trap, Ion: t.model.ion, Start: p}.Crystal(volts)
	if err != nil {
		return well, err
	}
	well.Position = crystal.Positions[0]
	for i, m := range crystal.Modes {
		well.Freqs[i], well.Axes[i] = m.Freq, m.Vector[0]
	}
	return well, nil
}

// settleAcross is settle for an ion that may only move across the anchor's axis.
func (t *trial) settleAcross(volts []float64, p mat3.Vec, anchor *anchor) (*prediction, error) {
	const (
		stride  = 3e-6  // m: small beside any rf null's basin
		arrived = 1e-12 // m: far below any camera's sigma
		most    = 40    // strides, which cross any trap
	)
	local := locals.Get().(*electrodes.Local)
	defer locals.Put(local)
	along := mat3.Outer(anchor.along, anchor.along)
	across := mat3.AddScaledMat(mat3.Identity(), -1, along)
	for range most {
		f, err := t.forcesAt(local, volts, p)
		if err != nil {
			return nil, err
		}
		m := mat3.AddScaledMat(mat3.InFrame(across, f.curvature), mat3.Frobenius(f.curvature), along)
		step := mat3.MulVec(mat3.Apply(m, func(v float64) float64 { return -1 / math.Abs(v) }), mat3.MulVec(across, f.pull))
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
