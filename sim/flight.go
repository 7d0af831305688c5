package sim

import (
	"math"
	"sort"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// Flight is a recorded run: its Result, and Points through the waveform and on
// until the filter has settled. Its memory is bounded however long the run:
// derivatives play each stretch again from a checkpoint.
type Flight struct {
	Result

	model          *model
	wave           *dac.Waveform
	initial, final *ground
	mixing         []float64 // the components of the solutions at the end, on the final ground state's
	track          *track
	steps, segment int // in all, and from one checkpoint to the next
	checkpoints    []cursor
}

// track holds the secular motion at the ends of some steps.
type track struct {
	spacing float64 // the least time between two points
	points  []trackPoint
	store   []float64 // what is left of a block from which points take their memory
}

type trackPoint struct {
	time   float64
	step   int
	centre []float64 // the ions' positions, and then their velocities
	x, v   []float64 // the first ion's rows of the solutions, with their micromotion
	volts  []float64
}

// mostPoints bounds a track to a few megabytes.
const mostPoints = 1 << 14

func newTrack(initial *ground, span, period float64) *track {
	const phase = 0.4 // radians of the fastest mode, enough for smooth curves
	modes := initial.crystal.Modes
	return &track{spacing: max(span/mostPoints, min(0.99*period, phase/(2*math.Pi*modes[len(modes)-1].Freq)))}
}

func (t *track) keep(parts ...[]float64) []float64 {
	n := 0
	for _, part := range parts {
		n += len(part)
	}
	if cap(t.store) < n {
		t.store = make([]float64, 0, 256*n)
	}
	for _, part := range parts {
		t.store = append(t.store, part...)
	}
	kept := t.store[:n:n]
	t.store = t.store[n:]
	return kept
}

// add notes the end of the step that p has just taken, unless it is too soon.
// Short rows have points only at their ends, so that similar waveforms have the same ones.
func (t *track) add(p *player, step int) {
	const short = 2.5 // spacings
	now := p.time()
	if n := len(t.points); n > 0 && now < t.points[n-1].time+t.spacing || !p.hold.over() && p.hold.h*float64(p.hold.n) < short*t.spacing {
		return
	}
	s, w := p.secular(), p.width()
	point := trackPoint{now, step, t.keep(s.x[w*w/2:], s.v[w*w/2:]), t.keep(p.state.x[:3*w]), t.keep(p.state.v[:3*w]), t.keep(p.input())}
	for e, f := range p.filters {
		if f.Order > 0 {
			point.volts[e] += f.Output(p.lag.lag[e:], len(p.filters))
		} else if p.hold.over() { // the next row has begun
			point.volts[e] = p.wave.Row(min(p.row+1, p.wave.Len()-1))[e]
		}
	}
	t.points = append(t.points, point)
}

// secular returns a state whose centres are the ions' less their micromotion, to first order in q. It is valid until the next call.
func (p *player) secular() state {
	omega := p.forces.omega()
	if omega == 0 {
		return p.state
	}
	if p.spare.n == 0 {
		p.spare = newState(len(p.starts))
	}
	s := p.spare
	sin, cos := p.forces.wave(p.time())
	for i, ion := range p.model.ions {
		var h taylor.Symmetric
		k, d := ion.Charge/(ion.Mass*omega*omega), mat3.Sub(*p.state.position(i), p.cursor.anchors[i])
		gx, gy, gz := (*taylor.Cubic)(&p.expansions[i].RF).At(&h, d[0], d[1], d[2])
		// With micromotion, x = X + k g(X) cos and v = V - k H V cos - k Ω g(X) sin.
		g := mat3.AddScaled(mat3.Vec{gx, gy, gz}, -k*cos, times(&h, mat3.Vec{gx, gy, gz}))
		v := mat3.AddScaled(*p.state.velocity(i), k*omega*sin, g)
		*s.position(i), *s.velocity(i) = mat3.AddScaled(*p.state.position(i), -k*cos, g), mat3.AddScaled(v, k*cos, times(&h, v))
	}
	return s
}

func times(h *taylor.Symmetric, v mat3.Vec) mat3.Vec {
	x, y, z := h.Times(v[0], v[1], v[2])
	return mat3.Vec{x, y, z}
}

// column returns column a of three rows of width w.
func column(rows []float64, w, a int) mat3.Vec { return mat3.Vec{rows[a], rows[w+a], rows[2*w+a]} }

// Point is the first ion at one moment of a flight, without its micromotion.
type Point struct {
	Time                             float64
	Position, Velocity, Acceleration [3]float64    // the acceleration leaves out other ions
	M                                [3][3]float64 // the curvature at the ion, with the rf as its pseudopotential
	Covariance                       [3][3]float64 // of position, in m²
	Volts                            []float64     // on the dc electrodes, after the filter; do not modify
}

// Len returns the number of points.
func (f *Flight) Len() int { return len(f.track.points) }

// Index returns the first point at or after time t, or Len if there is none.
func (f *Flight) Index(t float64) int {
	return sort.Search(f.Len(), func(i int) bool { return f.track.points[i].time >= t })
}

// Time returns that of point i.
func (f *Flight) Time(i int) float64 { return f.track.points[i].time }

// Position returns where an ion is at point i, without its micromotion. It is much quicker than At.
func (f *Flight) Position(i, ion int) [3]float64 { return mat3.Vec(f.track.points[i].centre[3*ion:]) }

// At returns point i. Points are in order of time, but not evenly spaced.
func (f *Flight) At(i int) Point {
	r, w, ion := &f.track.points[i], f.model.width(), f.model.ions[0]
	p := Point{Time: r.time, Position: mat3.Vec(r.centre), Velocity: mat3.Vec(r.centre[w/2:]), Volts: r.volts}
	var (
		local     electrodes.Local
		breathing mat3.Mat // the micromotion's share of a small displacement
	)
	if f.model.bases[0].LocalTo(&local, p.Position, electrodes.Hessian) == nil { // else within a step of a map's edge
		g, h := local.Total(r.volts)
		p.Acceleration, p.M = mat3.Scale(-ion.Charge/ion.Mass, g), mat3.ScaleMat(ion.Charge/ion.Mass, h)
		if omega := f.model.forces.omega(); omega > 0 {
			_, cos := f.model.forces.wave(r.time)
			breathing = mat3.ScaleMat(cos*ion.Charge/(ion.Mass*omega*omega), local.RF.Hessian)
		}
	}
	for a := range w {
		x := column(r.x, w, a)
		x = mat3.Sub(x, mat3.MulVec(breathing, x))
		p.Covariance = mat3.AddScaledMat(p.Covariance, units.HBar/(2*ion.Mass), mat3.Outer(x, x))
	}
	return p
}

// Well returns the harmonic well that a lone ion feels at point i, and the quanta
// it has there, its kinetic energy included. ok is false for several ions, and while
// the curvature does not confine, as it may not for a moment of a fast move.
func (f *Flight) Well(i int) (well electrodes.Well, modes [3]Mode, ok bool) {
	p, r := f.At(i), &f.track.points[i]
	values, axes := mat3.Eigen(p.M)
	if !(values[0] > 0) || len(f.model.ions) > 1 {
		return well, modes, false
	}
	well = electrodes.Well{Position: p.Position, Axes: axes}
	for j, axis := range axes {
		well.Position = mat3.AddScaled(well.Position, mat3.Dot(p.Acceleration, axis)/values[j], axis)
		well.Freqs[j] = math.Sqrt(values[j]) / (2 * math.Pi)
	}
	s := newState(1)
	*s.position(0), *s.velocity(0) = p.Position, p.Velocity
	copy(s.x, r.x)
	copy(s.v, r.v)
	all, _ := f.model.excite(s, f.model.normalGround(crystalOf(well)).state)
	squeezed := all
	if m := f.model; m.forces.omega() > 0 { // the packet breathes with the rf, so its shape is measured against Floquet modes
		monodromy, err := m.frozenMonodromy(p.Volts, p.Position, p.Time)
		if err != nil {
			return well, modes, false
		}
		basis, _, stable := m.floquetBasis(monodromy, crystalOf(well))
		if !stable {
			return well, modes, false
		}
		ground := newState(1)
		m.setSolutions(ground, basis)
		squeezed, _ = m.excite(s, ground)
	}
	for j := range modes {
		modes[j] = all[j]
		modes[j].Squeezing = squeezed[j].Squeezing
		modes[j].Freq = well.Freqs[j]
	}
	return well, modes, true
}

// Swing bounds how far an ion strays from its final place after the last point, in metres.
func (f *Flight) Swing() float64 {
	lightest := math.Inf(1)
	for _, ion := range f.model.ions {
		lightest = min(lightest, ion.Mass)
	}
	return f.swing(lightest)
}

// Micromotion returns how far the rf drives an ion from its final place, in metres. It is zero in the pseudopotential.
func (f *Flight) Micromotion() float64 { return f.final.micromotion }

// Work returns a measure of what the flight cost to compute that is the same on any machine: about a microsecond a unit.
func (f *Flight) Work() int { return f.steps * len(f.model.ions) * len(f.model.ions) }
