package sim

import (
	"math"
	"sort"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Flight is a recorded run: its Result, and a Point for each step of the
// integration, through the waveform and on until the filter has settled.
type Flight struct {
	Result

	system      System
	basis       *electrodes.Basis
	order, rows int
	kick        []float64
	mixing      mixing
	tape        tape
}

// tape holds the steps in blocks, so that it grows without being copied.
type tape struct {
	blocks [][]record
	volts  []float64 // what is left of the last block's
	n      int
}

const tapeBlock = 128

// record is one step. The middle node stands for it in a Point.
type record struct {
	time   float64 // of the middle node
	row    int     // being held; the number of rows once they have run out
	stride *stride
	at     [3]mat3.Vec    // where the field was evaluated
	X      [3][6]mat3.Vec // the solutions at each node

	x, v, acceleration mat3.Vec
	V                  [6]mat3.Vec
	m                  mat3.Mat
	volts              []float64
}

func (t *tape) at(i int) *record { return &t.blocks[i/tapeBlock][i%tapeBlock] }

// add records the step that p has solved and is about to take.
func (t *tape) add(p *player, stride *stride) {
	n, s, f, h := len(p.input), &p.state, &p.force, stride.h
	if t.n%tapeBlock == 0 {
		t.blocks, t.volts = append(t.blocks, make([]record, tapeBlock)), make([]float64, tapeBlock*n)
	}
	r := t.at(t.n)
	t.n++
	r.time, r.row, r.stride, r.acceleration, r.m = p.time+h/2, p.row, stride, f[centre][1], p.stages[1].m
	r.volts, t.volts = t.volts[:n:n], t.volts[n:]
	copy(r.volts, p.volts[1])
	for c := range 6 {
		for i := range 3 {
			combine(&r.X[i][c], &s.X[c], &s.V[c], gaussNode[i]*h, &f[c], h*h, &gaussA2[i])
		}
		combine(&r.V[c], &s.V[c], &s.V[c], 0, &f[c], h, &gaussA[1])
	}
	for i := range 3 {
		r.at[i] = p.stages[i].at
	}
	combine(&r.x, &s.x, &s.v, h/2, &f[centre], h*h, &gaussA2[1])
	combine(&r.v, &s.v, &s.v, 0, &f[centre], h, &gaussA[1])
}

// Point is the ion at one moment of a flight.
type Point struct {
	Time                             float64
	Position, Velocity, Acceleration [3]float64
	M                                [3][3]float64 // the curvature at the ion
	Covariance                       [3][3]float64 // of position, in m²
	Volts                            []float64     // on the dc electrodes, after the filter; do not modify
}

// Len returns the number of points.
func (f *Flight) Len() int { return f.tape.n }

// Index returns the first point at or after time t, or Len if there is none.
func (f *Flight) Index(t float64) int {
	return sort.Search(f.Len(), func(i int) bool { return f.tape.at(i).time >= t })
}

// At returns point i. Points are in order of time, but not evenly spaced.
func (f *Flight) At(i int) Point {
	r := f.tape.at(i)
	p := Point{Time: r.time, Position: r.x, Velocity: r.v, Acceleration: r.acceleration, M: r.m, Volts: r.volts}
	scale := units.HBar / (2 * f.system.Ion.Mass)
	for a := range r.X[1] {
		x := &r.X[1][a]
		for j := range 3 {
			for k := range 3 {
				p.Covariance[j][k] += scale * x[j] * x[k]
			}
		}
	}
	return p
}

// Well returns the harmonic well that the ion feels at point i, and the quanta
// it has there, its kinetic energy included. ok is false while the curvature
// does not confine, as it may not for a moment of a fast move.
func (f *Flight) Well(i int) (well electrodes.Well, modes [3]Mode, ok bool) {
	r := f.tape.at(i)
	values, axes := mat3.Eigen(r.m)
	if !(values[0] > 0) {
		return well, modes, false
	}
	well = electrodes.Well{Position: r.x, Axes: axes}
	for j, axis := range axes {
		well.Position = mat3.AddScaled(well.Position, mat3.Dot(r.acceleration, axis)/values[j], axis)
		well.Freqs[j] = math.Sqrt(values[j]) / (2 * math.Pi)
	}
	ground := groundState(well, 0)
	modes, _ = excite(&state{r.x, r.v, r.X[1], r.V}, &ground, f.system.Ion.Mass)
	for j := range modes {
		modes[j].Freq = well.Freqs[j]
	}
	return well, modes, true
}

// Swing bounds how far the ion strays from the final well after the last point, in metres.
func (f *Flight) Swing() float64 { return f.swing(f.system.Ion.Mass) }
