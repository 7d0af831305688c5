package plan

import (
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
	const stiff = 0.3 // of the trace: a direction that the rf confines nearly as well as the mean
	across := func(k int, s float64) bool {
		return mat3.Form(p.path.direction(s), p.background[k], p.path.direction(s)) > stiff*mat3.Trace(p.background[k])
	}
	_, natural := mat3.Eigen(p.background[0])
	sideways := p.path.length == 0 || across(0, 0) && across(pathNodes, p.path.length)
	soft := 2*omegaSquared(p.move.AxialFreq) + 1 // a curvature that dc easily overcomes; never zero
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
func (p *oneIon) curvature(u, axial, resting float64) (m, reference mat3.Mat) {
	frame := p.frame(u)
	b := mat3.InFrame(frame, p.background.at(u))
	return mat3.FromFrame(frame, wellCurvature(b, axial, resting, separation)), mat3.FromFrame(frame, wellCurvature(b, resting, resting, separation))
}

// frame returns the well's weak axis at the path's parameter u, then the level and the upright one.
func (p *oneIon) frame(u float64) mat3.Mat {
	axis, _, _ := p.axes.at(u)
	return mat3.Frame(mat3.Unit(axis))
}

// traceShare is the least ratio of the trace of M to the axial curvature: the
// other two modes then have 15% more than the axial one, and stay above it.
const traceShare = 3.3

// controlled returns the trajectory of a move whose curvature the voltages control.
//
// z(t) is the paper's quintic along the path, and so is R(t) along the axis.
// Across it, R(t) is whatever the invariant's equation gives for the curvature
// that Laplace's equation leaves, which closeInvariant then trims.
func (p *oneIon) controlled(duration float64) (*trajectory, error) {
	ends, err := p.restingEnds(p.move.AxialFreq, p.move.FinalAxialFreq)
	if err != nil {
		return nil, err
	}
	first, last := ends[0].axial, ends[1].axial
	r0, r1 := math.Pow(first, -0.25), math.Pow(last, -0.25)
	// Where the rf weakens on the way, the axial mode gives way so that all three still confine.
	share := min(traceShare, mat3.Trace(p.background[0])/first, mat3.Trace(p.background[pathNodes])/last)
	for k, b := range p.background {
		// A thirtieth of the frequency holds nothing.
		if at, _ := p.path.motion(float64(k)/pathNodes, 0, 0); !(mat3.Trace(b) > 1e-3*min(first, last)) {
			return nil, &Refusal{Confinement, fmt.Sprintf("the rf does not confine at %s, on the path", units.FormatPoint(at)),
				"add move.via points that keep the path on the rf null"}
		}
	}
	c := &trajectory{duration: duration, rows: ends.rows(), at: func(tau float64) (t electrodes.Target) {
		f, df, ddf := invariant.Quintic(tau)
		df, ddf = df/duration, ddf/(duration*duration)
		t.Position, t.Acceleration = p.path.motion(f, df, ddf)
		r := r0 + (r1-r0)*f
		resting := min(invariant.Ermakov(r, 0), mat3.Trace(p.background.at(f))/share)
		givenWay := invariant.Ermakov(r, 0) - resting
		t.M, t.Reference = p.curvature(f, invariant.Ermakov(r, (r1-r0)*ddf)-givenWay, resting)
		p.joinEnds(&t, &ends, f, f)
		return t
	}}
	return closeInvariant(c), nil
}
