package sim

import (
	"math"
	"math/cmplx"
	"slices"

	"ionglide/internal/dense"
	"ionglide/internal/input"
	"ionglide/internal/taylor"
)

// perturbation is a list of errors, ready to follow through a flight.
type perturbation struct {
	model *model
	terms []errorTerm
	banks []*tapBank
}

type errorTerm struct {
	*errorKind
	sigma     float64
	bank      int // in banks, if the kind has a tap
	electrode int // negative for all
}

func (m *model) perturb(errors []Error) (*perturbation, error) {
	p, banks := &perturbation{model: m}, map[Source]int{}
	for _, e := range errors {
		t := errorTerm{errorKind: errorKinds[e.Source], sigma: e.Sigma, electrode: slices.Index(m.system.Trap.Names(), e.Electrode)}
		if t.errorKind == nil || t.parts != nil || t.each != (t.electrode >= 0) {
			return nil, input.Errorf("", 0, "%+v is not one of the errors that Lab.Independent lists", e)
		}
		if _, known := banks[e.Source]; !known && t.tap != nil {
			banks[e.Source], p.banks = len(p.banks), append(p.banks, newTapBank(m.filters, t.tap))
		}
		t.bank = banks[e.Source]
		p.terms = append(p.terms, t)
	}
	return p, nil
}

// response is the motion that one standard deviation of each error adds, to first order.
type response struct {
	*perturbation
	taps []*tapState
	// c holds the coefficient of solution a for error j at a*len(terms)+j.
	c []float64

	signals     [][]float64 // by bank
	dual, rates []float64
	sum         taylor.Cubic
}

// responseStep is a response within one step.
type responseStep struct {
	c      []float64 // at each node
	fields []float64 // at each node for each ion, 9 × errors: the gradient and Hessian that each adds
}

func (p *perturbation) start(c []float64) *response {
	w := p.model.width()
	r := &response{perturbation: p, c: c, signals: make([][]float64, len(p.banks)), dual: make([]float64, w*w/2), rates: make([]float64, 3*len(c))}
	for _, b := range p.banks {
		r.taps = append(r.taps, b.start())
	}
	return r
}

func (r *response) clone() *response {
	c := r.start(slices.Clone(r.c))
	for i, t := range r.taps {
		c.taps[i] = t.clone()
	}
	return c
}

// advance follows one step, in which the DAC holds row after before.
func (r *response) advance(dst *responseStep, s *step, before, row []float64) {
	m, w, n := r.model, r.model.width(), len(r.terms)
	if dst.c == nil {
		dst.c, dst.fields = make([]float64, 3*w*n), make([]float64, 3*len(m.ions)*9*n)
	}
	for i, t := range r.taps {
		if s.edge {
			t.edge(before, row)
		}
		r.signals[i] = t.peek(s.h, row)
		t.advance()
	}
	clear(r.rates)
	var integrals [9]float64
	for node := range 3 {
		m.dualTo(r.dual, s.at(node))
		for ion := range m.ions {
			fields := dst.fields[(node*len(m.ions)+ion)*9*n:][:9*n]
			r.fieldsTo(fields, s, node, ion)
			dense.MulTransAdd(w, n, 3, dense.View(r.rates[node*w*n:], n), dense.View(r.dual[3*ion*w:], w), dense.View(fields, n))
		}
		copy(dst.c[node*w*n:], r.c)
		for j, a := range gaussA[node] {
			integrals[3*node+j] = s.h * a
		}
	}
	whole := [3]float64{s.h * gaussWeight[0], s.h * gaussWeight[1], s.h * gaussWeight[2]}
	dense.MulAdd(3, w*n, 3, dense.View(dst.c, w*n), dense.View(integrals[:], 3), dense.View(r.rates, w*n))
	dense.MulAdd(1, w*n, 3, dense.View(r.c, 0), dense.View(whole[:], 3), dense.View(r.rates, w*n))
}

// fieldsTo stores the gradient and Hessian that each error adds at an ion.
func (r *response) fieldsTo(dst []float64, s *step, node, ion int) {
	n, e, electrodes := len(r.terms), s.expansions[ion], len(r.model.filters)
	for j := range r.terms {
		t := &r.terms[j]
		field, size := &r.sum, t.sigma
		switch {
		case t.tap == nil:
			r.sum = taylor.Cubic{}
			t.field(field, e, s.cos[node])
		case t.electrode >= 0:
			field, size = taylor.Row(e.DC, t.electrode), size*r.signals[t.bank][node*electrodes+t.electrode]
		default:
			r.sum = taylor.Cubic{}
			dense.MulAdd(1, 12, electrodes, dense.View(field[:], 0), dense.View(r.signals[t.bank][node*electrodes:], 0), dense.View(e.DC, taylor.Size))
		}
		for c, v := range field[:9] {
			dst[c*n+j] = size * v
		}
	}
	// The gradient at the ion is that at the point of expansion, and the Hessian times the offset.
	d := s.offset(node, ion)
	shift := [18]float64{d[0], 0, 0, d[1], d[2], 0, 0, d[1], 0, d[0], 0, d[2], 0, 0, d[2], 0, d[0], d[1]}
	dense.MulAdd(3, n, 6, dense.View(dst, n), dense.View(shift[:], 6), dense.View(dst[3*n:], n))
}

// stationary returns, laid out as response.c, how far each error shifts a ground state, on that state's solutions.
//
// If an error adds I to a mode's complex coefficient in a period in which the mode
// turns by μ, the motion that repeats itself has the coefficient I / (exp(iμ) - 1).
func (p *perturbation) stationary(g *ground) ([]float64, error) {
	lap, err := p.model.lap(g, g.state)
	if err != nil {
		return nil, err
	}
	n := len(p.terms)
	r := p.start(make([]float64, p.model.width()*n))
	for lap.tape = new(tape); !lap.hold.over(); {
		if err := lap.step(); err != nil {
			return nil, err
		}
	}
	var scratch responseStep
	for i := range lap.tape.steps {
		r.advance(&scratch, &lap.tape.steps[i], g.volts, g.volts)
	}
	for a, mode := range g.crystal.Modes {
		turn := cmplx.Rect(1, 2*math.Pi*mode.Freq*g.period) - 1
		for j := range n {
			z := complex(r.c[2*a*n+j], r.c[(2*a+1)*n+j]) / turn
			r.c[2*a*n+j], r.c[(2*a+1)*n+j] = real(z), imag(z)
		}
	}
	return r.c, nil
}

// ends returns how far each error shifts a flight's first and last ground state, on the final solutions.
func (p *perturbation) ends(f *Flight) (first, last []float64, err error) {
	shift, err := p.stationary(f.initial)
	if err != nil {
		return nil, nil, err
	}
	w, n := p.model.width(), len(p.terms)
	first = make([]float64, len(shift))
	dense.MulAdd(w, n, w, dense.View(first, n), dense.View(f.mixing, w), dense.View(shift, n))
	last, err = p.stationary(f.final)
	return first, last, err
}
