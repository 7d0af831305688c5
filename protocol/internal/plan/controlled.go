package plan

import (
	"cmp"
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/invariant"
)

func omegaSquared(freq float64) float64   { return 4 * math.Pi * math.Pi * freq * freq }
func frequency(curvature float64) float64 { return math.Sqrt(max(0, curvature)) / (2 * math.Pi) }

// weakAxes lays the well's weakest mode along the path, leaning towards the
// direction in which the rf confines least, since dc can hardly turn it from there.
func (p *oneIon) weakAxes() (axes curve) {
	across := func(k int, s float64) bool {
		return mat3.Form(p.path.direction(s), p.background[k], p.path.direction(s)) > 0.3*mat3.Trace(p.background[k])
	}
	_, natural := mat3.Eigen(p.background[0])
	sideways := p.path.length == 0 || across(0, 0) && across(pathNodes, p.path.length)
	soft := 2*omegaSquared(p.move.AxialFreq) + 1
	for k, b := range p.background {
		axis := natural[0]
		if !sideways {
			s, _, _ := p.path.distance(float64(k) / pathNodes)
			axis = p.path.direction(s)
		}
		axes = append(axes, mat3.Unit(mat3.MulVec(mat3.Apply(b, func(v float64) float64 { return 1 / math.Hypot(v, soft) }), axis)))
	}
	return axes
}

// curvature returns the M at the path's parameter u with the given curvature
// along the axis, and the reference for it when the axial one is resting.
//
// Laplace's equation fixes the trace. The other two modes share what is left as
// the rf would have them, unless that brings one of them down to the axial mode.
func (p *oneIon) curvature(u, axial, resting float64) (m, reference mat3.Mat) {
	axis, _, _ := p.axes.at(u)
	frame := mat3.Frame(mat3.Unit(axis))
	b := mat3.InFrame(frame, p.background.at(u))
	split, shear := (b[1][1]-b[2][2])/2, b[1][2]
	room := max(0, (mat3.Trace(b)-resting)/2-1.3*resting)
	if size := math.Hypot(split, shear); size > 0 {
		keep := room / math.Sqrt(math.Hypot(room*room, size*size))
		split, shear = keep*split, keep*shear
	}
	build := func(axial float64) mat3.Mat {
		mean := (mat3.Trace(b) - axial) / 2
		return mat3.FromFrame(frame, mat3.Mat{{axial, 0, 0}, {0, mean + split, shear}, {0, shear, mean - split}})
	}
	return build(axial), build(resting)
}

// still returns the target of a well at rest at the path's parameter u.
func (p *oneIon) still(u, axial float64) electrodes.Target {
	var t electrodes.Target
	t.Position, _ = p.path.motion(u, 0, 0)
	t.M, t.Reference = p.curvature(u, axial, axial)
	return t
}

// made returns the curvature that the electrodes really give for a target.
func (p *oneIon) made(t electrodes.Target) (mat3.Mat, error) {
	sol, err := p.basis.Solve([]electrodes.Target{t}, p.static())
	if err != nil {
		return mat3.Mat{}, err
	}
	r := sol.Residuals[0]
	return mat3.AddScaledMat(mat3.AddScaledMat(t.M, 1, r.Curvature), r.Trace/3, mat3.Identity()), nil
}

// endCurvature returns the axial curvature to ask for at an end of the path, so
// that the lowest mode that the electrodes make has the frequency freq.
func (p *oneIon) endCurvature(u, freq float64) (float64, error) {
	want, trace := omegaSquared(freq), mat3.Trace(p.background.at(u))
	if at, _ := p.path.motion(u, 0, 0); want > trace/3*1.015 {
		return 0, &Refusal{Confinement,
			fmt.Sprintf("at %s the rf gives no well whose lowest mode is above %s, and the job asks for %s",
				units.FormatPoint(at), units.Format(frequency(trace/3), units.Hertz), units.Format(freq, units.Hertz)),
			"lower the axial frequency, raise the rf amplitude, or start and end on the rf null"}
	}
	ask, best, least := min(want, trace/3), want, math.Inf(1)
	for range 12 {
		m, err := p.made(p.still(u, ask))
		if err != nil {
			return 0, err
		}
		values, _ := mat3.Eigen(m)
		miss := want - values[0]
		if math.Abs(miss) < least {
			best, least = ask, math.Abs(miss)
		}
		if least < 1e-5*want {
			break
		}
		ask = max(want/2, min(3*want, trace/3, ask+miss))
	}
	return best, nil
}

// controlled returns the trajectory of a move whose curvature the voltages control.
//
// z(t) is the paper's quintic along the path, and so is R(t) along the axis.
// Across it, R(t) is whatever the invariant's equation gives for the curvature
// that Laplace's equation leaves, which closeInvariant then trims.
func (p *oneIon) controlled(duration float64) (*trajectory, error) {
	move := p.move
	first, err := p.endCurvature(0, move.AxialFreq)
	if err != nil {
		return nil, err
	}
	last, err := p.endCurvature(1, cmp.Or(move.FinalAxialFreq, move.AxialFreq))
	if err != nil {
		return nil, err
	}
	r0, r1 := math.Pow(first, -0.25), math.Pow(last, -0.25)
	// Where the rf weakens on the way, the axial mode gives way so that all three still confine.
	share := min(3.3, mat3.Trace(p.background[0])/first, mat3.Trace(p.background[pathNodes])/last)
	for k, b := range p.background {
		if at, _ := p.path.motion(float64(k)/pathNodes, 0, 0); !(mat3.Trace(b) > 1e-3*min(first, last)) {
			return nil, &Refusal{Confinement, fmt.Sprintf("the rf does not confine at %s, on the path", units.FormatPoint(at)),
				"add move.via points that keep the path on the rf null"}
		}
	}
	c := &trajectory{duration: duration, at: func(tau float64) (t electrodes.Target) {
		f, df, ddf := invariant.Quintic(tau)
		df, ddf = df/duration, ddf/(duration*duration)
		t.Position, t.Acceleration = p.path.motion(f, df, ddf)
		r := r0 + (r1-r0)*f
		resting := min(invariant.Ermakov(r, 0), mat3.Trace(p.background.at(f))/share)
		t.M, t.Reference = p.curvature(f, resting+invariant.Ermakov(r, (r1-r0)*ddf)-invariant.Ermakov(r, 0), resting)
		return t
	}}
	return closeInvariant(c), nil
}
