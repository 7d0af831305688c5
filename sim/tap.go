package sim

import (
	"slices"
	"sync"

	"ionglide/internal/dense"
	"ionglide/internal/lti"
)

// tap is a signal that is linear in one channel's samples: the filter's output,
// or its derivative with respect to an error. It is constant + direct × (the
// sample) + a readout of a state, to which each change of sample adds kick.
type tap struct {
	constant, direct float64
	kick             []float64
	// response returns, row by row, the readouts at the three nodes of a step
	// of length h, and then the matrix that carries the state through it.
	response func(h float64) []float64
}

// outputTap is the voltage on the electrode.
func outputTap(f *lti.Filter) tap {
	t := lagTap(f)
	t.direct = 1
	return t
}

// lagTap is the readout of a system's lag alone.
func lagTap(f *lti.Filter) tap {
	return tap{kick: f.Kick, response: func(h float64) (rows []float64) {
		for _, c := range gaussNode {
			rows = append(rows, f.Readout(c*h)...)
		}
		return append(rows, f.Advance(h)...)
	}}
}

// tapBank is one kind of tap on every electrode. Entry i of electrode e's state is at i*electrodes+e.
type tapBank struct {
	electrodes, order int
	runs              []tapRun

	mu        sync.Mutex
	responses map[float64][][]float64 // by length of step, then by run
}

// tapRun is a range of electrodes that have the same filter.
type tapRun struct {
	tap
	lo, hi int
}

func newTapBank(filters []*lti.Filter, kind func(*lti.Filter) tap) *tapBank {
	b := &tapBank{electrodes: len(filters), responses: map[float64][][]float64{}}
	for e, f := range filters {
		if e == 0 || f != filters[e-1] {
			b.runs = append(b.runs, tapRun{tap: kind(f), lo: e})
		}
		r := &b.runs[len(b.runs)-1]
		r.hi, b.order = e+1, max(b.order, len(r.kick))
	}
	return b
}

func (b *tapBank) response(h float64) [][]float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.responses[h] == nil {
		for _, r := range b.runs {
			b.responses[h] = append(b.responses[h], r.response(h))
		}
	}
	return b.responses[h]
}

// tapState is a bank as it goes through a waveform.
type tapState struct {
	bank      *tapBank
	lag, work []float64
	h         float64
	responses [][]float64 // for h
}

func (b *tapBank) start() *tapState {
	return &tapState{bank: b, lag: make([]float64, b.order*b.electrodes), work: make([]float64, (3+b.order)*b.electrodes)}
}

func (s *tapState) clone() *tapState {
	c := *s
	c.lag, c.work = slices.Clone(s.lag), make([]float64, len(s.work))
	return &c
}

// edge applies the change from one row to the next.
func (s *tapState) edge(before, row []float64) {
	for _, r := range s.bank.runs {
		for i, kick := range r.kick {
			lag := s.lag[i*len(row):]
			for e := r.lo; e < r.hi; e++ {
				lag[e] += kick * (row[e] - before[e])
			}
		}
	}
}

// peek returns the signals at the three nodes of the next step, node by node. They are valid until the next call.
func (s *tapState) peek(h float64, row []float64) []float64 {
	n := len(row)
	if h != s.h {
		s.h, s.responses = h, s.bank.response(h)
	}
	clear(s.work[3*n:])
	for i := range s.bank.runs {
		r := &s.bank.runs[i]
		for e := r.lo; e < r.hi; e++ {
			v := r.constant + r.direct*row[e]
			s.work[e], s.work[n+e], s.work[2*n+e] = v, v, v
		}
		if order := len(r.kick); order > 0 {
			dense.MulAdd(3+order, r.hi-r.lo, order, dense.View(s.work[r.lo:], n), dense.View(s.responses[i], order), dense.View(s.lag[r.lo:], n))
		}
	}
	return s.work[:3*n]
}

// advance takes the step that peek looked at.
func (s *tapState) advance() {
	// A lag that decays for ever would become subnormal, which is slow to compute with.
	const negligible = 1e-100
	for i, v := range s.work[3*s.bank.electrodes:] {
		if v < negligible && v > -negligible {
			v = 0
		}
		s.lag[i] = v
	}
}

// tapAdjoint carries derivatives with respect to a bank's signals back to the samples.
type tapAdjoint struct {
	bank       *tapBank
	rows, from int       // from is the first sample in data
	data       []float64 // laid out as Jacobian.Data
	lag, spare []float64 // row r for entry i of electrode e's state is at (i*electrodes+e)*rows+r
}

func (b *tapBank) adjoint(rows, from, samples int) *tapAdjoint {
	size := b.electrodes * rows
	return &tapAdjoint{b, rows, from, make([]float64, (samples-from)*size), make([]float64, b.order*size), make([]float64, b.order*size)}
}

func (a *tapAdjoint) sample(k int) []float64 {
	size := a.bank.electrodes * a.rows
	return a.data[min((k-a.from)*size, len(a.data)-size):][:size]
}

// back takes one step backwards. Row r's derivative with respect to electrode
// e's signal at a node is at (node*electrodes+e)*rows+r of nodes.
func (a *tapAdjoint) back(s *step, nodes []float64) {
	size, responses := a.bank.electrodes*a.rows, a.bank.response(s.h)
	clear(a.spare)
	for i, r := range a.bank.runs {
		at, n, order := r.lo*a.rows, (r.hi-r.lo)*a.rows, len(r.kick)
		if r.direct != 0 {
			direct := [3]float64{r.direct, r.direct, r.direct}
			dense.MulAdd(1, n, 3, dense.View(a.sample(s.row)[at:], size), dense.View(direct[:], 3), dense.View(nodes[at:], size))
		}
		if order == 0 {
			continue
		}
		dense.MulTransAdd(order, n, 3, dense.View(a.spare[at:], size), dense.View(responses[i], order), dense.View(nodes[at:], size))
		dense.MulTransAdd(order, n, order, dense.View(a.spare[at:], size), dense.View(responses[i][3*order:], order), dense.View(a.lag[at:], size))
		for j, kick := range r.kick {
			if s.edge && s.row > a.from {
				addScaled(a.sample(s.row)[at:][:n], kick, a.spare[j*size+at:])
				addScaled(a.sample(s.row - 1)[at:][:n], -kick, a.spare[j*size+at:])
			}
		}
	}
	a.lag, a.spare = a.spare, a.lag
}

// addScaled adds s x to dst. x may be longer.
func addScaled(dst []float64, s float64, x []float64) {
	factor := [1]float64{s}
	dense.MulAdd(1, len(dst), 1, dense.View(dst, 0), dense.View(factor[:], 0), dense.View(x, 0))
}
