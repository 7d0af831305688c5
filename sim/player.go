package sim

import (
	"errors"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

const (
	// linearReach is how far, in metres, the field at a stage is trusted to be
	// linear. The force then errs by a fraction of a picometre of displacement.
	linearReach = 3e-9
	// settled is the shift of the well, in metres, left in a filter that counts as settled.
	settled = 3e-13
	// coast is the least time, in seconds, for which the ion is followed after the last row.
	coast = 1e-6
	// escaped is the distance from its start, in metres, at which an ion counts as gone.
	escaped = 0.05
	// maxSteps bounds a run to under a minute, and its record to a few gigabytes.
	maxSteps = 3e6
)

// player carries an ion through a waveform. Steps end on the samples' edges,
// and the filter's output at each node is exact.
type player struct {
	basis  *electrodes.Basis
	qm     float64 // charge over mass
	filter *lti.Filter
	wave   *dac.Waveform
	start  electrodes.Well

	state state
	time  float64
	row   int
	input []float64 // the row being held
	lag   []float64 // the filter's state: electrode e at e*filter.Order
	rate  float64   // the fastest motion met in the last step, in rad/s

	strides map[float64]*stride
	stages  [3]stage
	force   accelerations // of the last step, which predicts the next
	volts   [3][]float64
	local   electrodes.Local
	scratch []float64
	tape    *tape    // nil unless recording
	drive   *rfDrive // nil in the pseudopotential
}

// stride is a length of step, with what the filter does over it.
type stride struct {
	h       float64
	readout [3][]float64
	advance []float64
}

func newPlayer(basis *electrodes.Basis, ion electrodes.Ion, filter *lti.Filter, w *dac.Waveform, start electrodes.Well) *player {
	n, m := basis.Len(), start.Curvature()
	p := &player{
		basis: basis, qm: ion.Charge / ion.Mass, filter: filter, wave: w, start: start,
		state: groundState(start, 0), input: w.Row(0), lag: make([]float64, n*filter.Order), rate: fastestRate(&m),
		strides: map[float64]*stride{}, scratch: make([]float64, filter.Order),
	}
	for i := range p.volts {
		p.volts[i] = make([]float64, n)
	}
	return p
}

// play runs through every row, and on until the filter has settled.
func (p *player) play() error {
	w, order := p.wave, p.filter.Order
	if span := float64(w.Len())*w.Period + p.filter.Settling(1e-9); span*p.rate/maxPhase > maxSteps {
		return input.Errorf("", 0, "the waveform and its filter take %s, or %.2g periods of the ion's fastest mode; the simulation stops at %.2g, so shorten move.duration or raise the filter's cut-off",
			units.Format(span, units.Second), span*p.rate/(2*math.Pi), maxSteps*maxPhase/(2*math.Pi))
	}
	for k := range w.Len() {
		row := w.Row(k)
		for e, v := range row {
			for i, kick := range p.filter.Kick {
				p.lag[e*order+i] += kick * (v - p.input[e])
			}
		}
		p.row, p.input, p.time = k, row, float64(k)*w.Period
		if err := p.hold(w.Period, true); err != nil {
			return err
		}
	}
	p.row = w.Len()
	if err := p.hold(coast, true); err != nil {
		return err
	}
	for h := maxPhase / p.rate; !p.settled(); {
		if err := p.hold(h, false); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) settled() bool {
	order, pull := p.filter.Order, 0.0
	for i, lag := range p.lag {
		g := &p.local.DC[i/order].Gradient
		pull += math.Abs(lag) * (math.Abs(g[0]) + math.Abs(g[1]) + math.Abs(g[2]) + 1)
	}
	omega := 2 * math.Pi * p.start.Freqs[0]
	return !(math.Abs(p.qm)*pull > settled*omega*omega)
}

// hold advances through a time in which the input does not change. edge says that it just has.
func (p *player) hold(span float64, edge bool) error {
	n := max(1, math.Ceil(span*p.rate/maxPhase-1e-9))
	h := span / n
	// A filter that is quicker than the ion needs short steps only just after an edge.
	first := h
	for edge && first*p.filter.Fastest > 1 {
		first /= 2
	}
	err := p.step(first, 0)
	for ; first < h && err == nil; first *= 2 {
		err = p.step(first, 0)
	}
	for i := 1.0; i < n && err == nil; i++ {
		err = p.step(h, 0)
	}
	return err
}

func (p *player) stride(h float64) *stride {
	s := p.strides[h]
	if s == nil {
		s = &stride{h: h, advance: p.filter.Advance(h)}
		for i, c := range gaussNode {
			s.readout[i] = p.filter.Readout(c * h)
		}
		p.strides[h] = s
	}
	return s
}

// step takes one step, or two halves if the trap turns out too stiff for it.
func (p *player) step(h float64, depth int) error {
	s, order := p.stride(h), p.filter.Order
	for i, volts := range p.volts {
		copy(volts, p.input)
		for j, c := range s.readout[i] {
			for e := range volts {
				volts[e] += c * p.lag[e*order+j]
			}
		}
	}
	ok, err := p.solve(h)
	if err != nil {
		return p.lost(err)
	}
	if !ok {
		if depth == 10 {
			return p.lost(errors.New("it runs into an electrode or off to infinity"))
		}
		p.force = accelerations{}
		if err := p.step(h/2, depth+1); err != nil {
			return err
		}
		return p.step(h/2, depth+1)
	}
	if p.tape != nil {
		p.tape.add(p, s)
	}
	p.state.advance(&p.force, h)
	p.time += h
	for lag := range slices.Chunk(p.lag, max(1, order)) {
		lti.MulTo(p.scratch, s.advance, lag)
		copy(lag, p.scratch)
	}
	if !(mat3.Dist(p.state.x, p.start.Position) < escaped) || !(math.Abs(p.state.X[0][0])+math.Abs(p.state.X[2][1])+math.Abs(p.state.X[4][2]) < 1e50) {
		return p.lost(errors.New("nothing holds it"))
	}
	return nil
}

// solve finds the step's accelerations by Newton's method, which nearly always
// needs the field just once at each node. It reports whether the step is short enough.
func (p *player) solve(h float64) (bool, error) {
	for pass := 0; pass < 8; pass++ {
		moved := false
		for i := range p.stages {
			st := &p.stages[i]
			var at mat3.Vec
			combine(&at, &p.state.x, &p.state.v, gaussNode[i]*h, &p.force[centre], h*h, &gaussA2[i])
			if pass > 0 && mat3.Dist(at, st.at) < linearReach {
				continue
			}
			st.at, moved = at, true
			if err := p.evaluate(st, p.volts[i], p.time+gaussNode[i]*h); err != nil {
				return false, err
			}
		}
		if !moved {
			return true, nil
		}
		p.rate = max(fastestRate(&p.stages[0].m), fastestRate(&p.stages[2].m))
		if p.drive != nil {
			p.rate = max(p.rate, p.drive.omega)
		}
		if !(p.rate*h < 1.2*maxPhase) {
			break
		}
		p.force.collocate(&p.state, &p.stages, h)
	}
	return false, nil
}

// evaluate fills in the field at a stage's point, at time t.
func (p *player) evaluate(st *stage, volts []float64, t float64) error {
	if err := p.basis.LocalTo(&p.local, st.at, electrodes.Hessian); err != nil {
		return err
	}
	if p.drive != nil {
		if err := p.drive.replace(&p.local, t); err != nil {
			return err
		}
	}
	g, h := p.local.Total(volts)
	for i := range 3 {
		st.acceleration[i] = -p.qm * g[i]
		st.m[i][0], st.m[i][1], st.m[i][2] = p.qm*h[i][0], p.qm*h[i][1], p.qm*h[i][2]
	}
	return nil
}

func (p *player) lost(err error) error { return &LostError{p.time, p.state.x, err} }
