package sim

import (
	"context"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/dense"
	"ionglide/internal/mat3"
	"ionglide/internal/progress"
	"ionglide/internal/taylor"
)

// segmentLength returns the steps between checkpoints for a flight of about so
// many. Their root balances the checkpoints' memory against one segment's, which is larger a step.
func segmentLength(steps float64) int { return int(max(32, math.Sqrt(steps)/4)) }

// step is what derivatives need of one step of a flight.
type step struct {
	time, h    float64
	row        int
	edge       bool // the row before ended with the step before
	anchors    []mat3.Vec
	expansions []*electrodes.Expansion
	volts      []float64 // on each electrode, node by node
	// x holds the positions of a state at the three nodes, and then at the end.
	x      []float64
	fields []float64 // the whole potential as a Cubic, for ion i at a node at 3i+node
	cos    mat3.Vec  // of the rf's phase at each node
}

// at returns the state at a node, without velocities. Node 3 is the step's end.
func (s *step) at(node int) state {
	size := len(s.x) / 4
	return state{x: s.x[node*size:][:size], n: len(s.anchors)}
}

// offset returns where an ion is at a node, from its point of expansion.
func (s *step) offset(node, ion int) mat3.Vec {
	return mat3.Sub(*s.at(node).position(ion), s.anchors[ion])
}

// tape holds the steps of one segment. Its memory is used again for the next.
type tape struct {
	steps      []step
	expansions []*electrodes.Expansion
	used       int       // of the expansions
	ends       []float64 // position, velocity and acceleration at the start of a step, and then at its end
	probe      state
}

func (t *tape) rewind() { t.steps, t.used = t.steps[:0], 0 }

func (t *tape) newExpansion() *electrodes.Expansion {
	if t.used == len(t.expansions) {
		t.expansions = append(t.expansions, new(electrodes.Expansion))
	}
	t.used++
	return t.expansions[t.used-1]
}

// add advances p's state through the step that it has prepared, and keeps that step.
func (t *tape) add(p *player, time, h float64) {
	n, size := len(p.starts), len(p.state.x)
	if t.ends == nil {
		t.ends, t.probe = make([]float64, 6*size), newState(n)
	}
	if len(t.steps) == cap(t.steps) {
		t.steps = append(t.steps, step{})[:len(t.steps)]
	}
	t.steps = t.steps[:len(t.steps)+1]
	s := &t.steps[len(t.steps)-1]
	if s.x == nil {
		s.x, s.fields = make([]float64, 4*size), make([]float64, 3*n*taylor.Size)
	}
	s.time, s.h, s.row, s.edge = time, h, p.row, p.hold.done == 0 && p.row > 0 && p.row < p.wave.Len()
	s.anchors, s.expansions = append(s.anchors[:0], p.cursor.anchors...), append(s.expansions[:0], p.expansions...)
	s.volts = append(s.volts[:0], p.integrator.volts[:3*len(p.filters)]...)
	for node, u := range gaussNode {
		_, s.cos[node] = p.forces.wave(time + u*h)
		for i := range n {
			field, rf := taylor.Row(s.fields, 3*i+node), taylor.Row(p.parts, 4*i+3)
			for c, v := range taylor.Row(p.parts, 4*i+node) {
				field[c] = v + s.cos[node]*rf[c]
			}
		}
	}

	t.noteEnd(p, 0, t.ends)
	p.integrator.advance(p.state)
	t.noteEnd(p, stages-1, t.ends[3*size:])
	var weights [18]float64
	for node, w := range &hermite {
		copy(weights[6*node:], []float64{w[0], h * w[1], h * h * w[2], w[3], h * w[4], h * h * w[5]})
	}
	clear(s.x[:3*size])
	dense.MulAdd(3, size, 6, dense.View(s.x, size), dense.View(weights[:], 6), dense.View(t.ends, size))
	copy(s.x[3*size:], p.state.x)
}

// noteEnd stores the positions, velocities and accelerations of p's state in a stage's field.
func (t *tape) noteEnd(p *player, stage int, dst []float64) {
	size := copy(dst, p.state.x)
	copy(dst[size:], p.state.v)
	t.probe.x, t.probe.v = p.state.x, dst[2*size:][:size]
	clear(t.probe.v)
	p.kickAndDrift(t.probe, stage, 1, 0)
}

// hermite holds, for each node, the weights of the quintic through the value and two derivatives at both ends of a step.
var hermite = func() (w [3][6]float64) {
	for node, u := range gaussNode {
		v := 1 - u
		w[node] = [6]float64{
			v * v * v * (1 + 3*u + 6*u*u), v * v * v * u * (1 + 3*u), v * v * v * u * u / 2,
			u * u * u * (1 + 3*v + 6*v*v), -u * u * u * v * (1 + 3*v), u * u * u * v * v / 2,
		}
	}
	return w
}()

// replay plays the segments of a flight again, with the solutions that end as
// the final ground state's. Their coefficients are then the final amplitudes.
type replay struct {
	flight  *Flight
	player  *player
	inverse []float64 // of the flight's mixing
}

func (f *Flight) replay() (*replay, error) {
	p, err := newPlayer(f.model, f.wave, f.initial.state, 0)
	if err != nil {
		return nil, err
	}
	w := f.model.width()
	r := &replay{f, p, make([]float64, w*w)}
	for a := range w {
		for b := range w { // the inverse of a symplectic S is -J Sᵀ J
			r.inverse[a*w+b] = float64(1-2*((a+b)%2)) * f.mixing[(b^1)*w+(a^1)]
		}
	}
	p.tape = &tape{}
	return r, nil
}

// segment returns the steps from checkpoint k to the next. They are valid until the next call.
func (r *replay) segment(ctx context.Context, k int) ([]step, error) {
	f, p, w := r.flight, r.player, r.flight.model.width()
	progress.Report(ctx, "differentiating", float64(k)/float64(len(f.checkpoints)))
	p.tape.rewind()
	start := &f.checkpoints[k]
	if err := p.resume(start); err != nil {
		return nil, err
	}
	for _, part := range [][2][]float64{{p.state.x, start.state.x}, {p.state.v, start.state.v}} {
		clear(part[0][:w*w/2])
		dense.MulAdd(w/2, w, w, dense.View(part[0], w), dense.View(part[1], w), dense.View(r.inverse, w))
	}
	for range min(f.segment, f.steps-k*f.segment) {
		if err := p.step(); err != nil {
			return nil, err
		}
	}
	return p.tape.steps, ctx.Err()
}

// eachStep calls visit for every step of the flight, in order.
func (f *Flight) eachStep(ctx context.Context, visit func(segment, index int, s *step)) error {
	r, err := f.replay()
	for k := 0; err == nil && k < len(f.checkpoints); k++ {
		var steps []step
		steps, err = r.segment(ctx, k)
		for i := range steps {
			visit(k, i, &steps[i])
		}
	}
	return err
}

// dualTo stores in dst the Green's function of a state's solutions, laid out as
// they are: a gradient g of the potential at ion i changes the coefficient of
// solution a at the rate Σₖ g[k] dst[(3i+k)*width+a].
func (m *model) dualTo(dst []float64, s state) {
	w := m.width()
	for i, ion := range m.ions {
		k := -ion.Charge / m.mass()
		x, d := s.x[3*i*w:][:3*w], dst[3*i*w:][:3*w]
		for a := 0; a+1 < len(x); a += 2 {
			d[a], d[a+1] = -k*x[a+1], k*x[a]
		}
	}
}

// rowAt returns the waveform's row during a step.
func (f *Flight) rowAt(s *step) []float64 { return f.wave.Row(min(s.row, f.wave.Len()-1)) }

// rowBefore returns the row before that, or the first.
func (f *Flight) rowBefore(s *step) []float64 { return f.wave.Row(max(0, min(s.row, f.wave.Len())-1)) }
