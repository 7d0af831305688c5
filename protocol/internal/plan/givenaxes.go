package plan

import (
	"fmt"
	"math"
	"sort"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/invariant"
)

// playAlong takes a one-dimensional protocol's coordinate for the distance along
// the job's path, from whatever origin and in either direction.
func (p *oneIon) playAlong(played *playedProtocol) (*trajectory, error) {
	first, last := played.at(0), played.at(1)
	span, length := last.z[0]-first.z[0], p.path.length
	// The job's path may be a little longer than its plan view, where the rf null rises.
	if math.Abs(math.Abs(span)-length) > WellTolerance+0.01*length {
		return nil, input.KeyErrorf("", "move.to", "the job's path is %s long, but the protocol covers %s", metres(length), metres(math.Abs(span)))
	}
	scale := 1.0
	if span != 0 {
		scale = length / span
	}
	// Ask at each end for what makes the electrodes give the protocol's well.
	var (
		trim [2]float64
		ends restingEnds
	)
	if !p.move.NullCurvature {
		var err error
		if ends, err = p.restingEnds(frequency(first.m[0][0]), frequency(last.m[0][0])); err != nil {
			return nil, err
		}
		trim = [2]float64{ends[0].axial - first.m[0][0], ends[1].axial - last.m[0][0]}
	}
	return p.along(played.duration, &ends, func(tau float64) (s, ds, dds, axial float64) {
		state, f := played.at(tau), smoothStep(tau)
		return scale * (state.z[0] - first.z[0]), scale * state.velocity[0], scale * state.acceleration[0],
			state.m[0][0] + (1-f)*trim[0] + f*trim[1]
	}), nil
}

// along returns the trajectory of a move in one dimension: the distance along the
// path with its two time derivatives, and the axial curvature. The other two
// modes take what Laplace's equation leaves.
func (p *oneIon) along(duration float64, ends *restingEnds, axis func(tau float64) (s, ds, dds, axial float64)) *trajectory {
	_, _, _, first := axis(0)
	_, _, _, last := axis(1)
	return closeInvariant(&trajectory{duration: duration, rows: ends.rows(), at: func(tau float64) (t electrodes.Target) {
		s, ds, dds, axial := axis(tau)
		// Beyond its ends the path runs straight on.
		within := max(0, min(p.path.length, s))
		at, d, dd := p.path.place(within)
		if p.path.length == 0 {
			d = p.axes[0]
		}
		t.Position, t.Acceleration = mat3.AddScaled(at, s-within, d), mat3.AddScaled(mat3.Scale(ds*ds, dd), dds, d)
		u := p.path.parameter(within)
		t.M, t.Reference = p.curvature(u, axial, restingAt(first, last, smoothStep(tau)))
		p.joinEnds(&t, ends, u, smoothStep(tau))
		return t
	}})
}

// parameter undoes distance.
func (p *path) parameter(s float64) float64 {
	if p.pace == nil {
		return s / max(p.length, math.SmallestNonzeroFloat64)
	}
	const steps = 1 << 30
	return float64(sort.Search(steps, func(k int) bool {
		reached, _, _ := p.distance(float64(k) / steps)
		return reached >= s
	})) / steps
}

// lift completes a trajectory in x and y. The ion keeps to the height at which the
// rf is weakest, and the curvature in z is what Laplace's equation leaves.
func (p *oneIon) lift(flat *trajectory) (*trajectory, error) {
	move := p.move
	heights, traces := make(curve, pathNodes+1), make(matrixTable, pathNodes+1)
	lost := func(tau float64, err error) error {
		return &Refusal{Confinement, fmt.Sprintf("at %s the protocol leaves the trap: %v", seconds(tau*flat.duration), err),
			"design it in three dimensions, or with limits on the position"}
	}
	if z, err := p.basis.Height(move.From[0], move.From[1]); err == nil {
		tracer := electrodes.NullTracer{Basis: p.basis, MaxJump: math.Inf(1), Offset: mat3.Vec{2: z}}
		for k := range heights {
			tau := float64(k) / pathNodes
			at := flat.at(tau).Position
			null, err := tracer.Next(mat3.Vec{at[0], at[1]}, mat3.Vec{1}, heightOnly)
			if err != nil {
				return nil, lost(tau, err)
			}
			heights[k][2] = null.Position[2]
		}
	}
	above := [2]float64{move.From[2] - heights[0][2], move.To[2] - heights[pathNodes][2]}
	place := func(tau float64) electrodes.Target {
		t := flat.at(tau)
		height, _, bend := heights.at(tau)
		f, _, ddf := invariant.Quintic(tau)
		t.Position[2] = height[2] + (1-f)*above[0] + f*above[1]
		t.Acceleration[2] = (bend[2] + ddf*(above[1]-above[0])) / (flat.duration * flat.duration)
		return t
	}
	for k := range traces {
		tau := float64(k) / pathNodes
		var err error
		if traces[k], err = background(p.basis, p.move.Ion, place(tau).Position); err != nil {
			return nil, lost(tau, err)
		}
	}
	c := &trajectory{duration: flat.duration, at: func(tau float64) electrodes.Target {
		t := place(tau)
		t.M[2][2] = mat3.Trace(traces.at(tau)) - t.M[0][0] - t.M[1][1]
		return t
	}}
	for _, tau := range []float64{0, 1} {
		if !(c.at(tau).M[2][2] > 0) {
			return nil, &Refusal{Confinement,
				fmt.Sprintf("the protocol's end wells take all of the rf's confinement, and leave none in z: the squares of the three frequencies add up to (%s)²",
					hertz(frequency(mat3.Trace(traces.at(tau))))),
				"design it with lower frequencies, or raise the rf amplitude"}
		}
	}
	return closeInvariant(c), nil
}

// withinSupplies returns c, unless its curvature across the path would drive the
// supplies to their limits and leave nothing for the force. It then keeps the
// curvature along the path alone, and notes what it has dropped.
func (p *oneIon) withinSupplies(c *trajectory) (*trajectory, error) {
	const looks = 16 // a curvature that is out of reach is so for much of the move
	limited := func(c *trajectory) (bool, error) {
		sol, err := p.basis.Solve(sample(p.moment(c.at), 0, 1, 1./looks, looks).targets, p.static())
		return err == nil && sol.Limited, err
	}
	if tight, err := limited(c); !tight || err != nil {
		return c, err
	}
	nearest := make(curve, pathNodes+1) // in x, the path's parameter beside the ion
	for k := range nearest {
		at, least := c.at(float64(k)/pathNodes).Position, math.Inf(1)
		for i := range pathNodes + 1 {
			u := float64(i) / pathNodes
			if on, _ := p.path.motion(u, 0, 0); mat3.Dist(on, at) < least {
				nearest[k][0], least = u, mat3.Dist(on, at)
			}
		}
	}
	axial := func(tau float64) (t electrodes.Target, u, curvature float64) {
		t = c.at(tau)
		beside, _, _ := nearest.at(tau)
		u = max(0, min(1, beside[0]))
		axis, _, _ := p.axes.at(u)
		return t, u, mat3.Form(axis, t.M, axis) / mat3.Dot(axis, axis)
	}
	_, _, first := axial(0)
	_, _, last := axial(1)
	eased := closeInvariant(&trajectory{duration: c.duration, at: func(tau float64) electrodes.Target {
		t, u, curvature := axial(tau)
		t.M, t.Reference = p.curvature(u, curvature, restingAt(first, last, smoothStep(tau)))
		return t
	}})
	if tight, err := limited(eased); tight || err != nil {
		return c, err // something else takes the volts
	}
	for k := range pathNodes + 1 {
		asked := c.at(float64(k) / pathNodes).M
		gap := mat3.AddScaledMat(eased.at(float64(k)/pathNodes).M, -1, asked)
		trace, size := mat3.Trace(gap), mat3.Frobenius(asked)
		eased.dropped.Trace = max(eased.dropped.Trace, math.Abs(trace)/size)
		eased.dropped.Curvature = max(eased.dropped.Curvature, mat3.Frobenius(mat3.AddScaledMat(gap, -trace/3, mat3.Identity()))/size)
	}
	eased.warnings = append(c.warnings, "the protocol's curvature across the path takes more volts than the DAC has; its force and its curvature along the path are played, and the rf sets the rest")
	return eased, nil
}

// restingAt returns R⁻⁴ where R has gone a share f of its way between two curvatures.
func restingAt(first, last, f float64) float64 {
	return invariant.Ermakov((1-f)*math.Pow(first, -0.25)+f*math.Pow(last, -0.25), 0)
}
