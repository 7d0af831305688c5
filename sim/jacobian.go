package sim

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/dense"
	"ionglide/internal/taylor"
)

// The length of one ion's residual, and of its first part, the displacement.
const (
	Residuals             = 18
	DisplacementResiduals = 6
)

// Residual returns the start of AllResiduals, which for one ion is the whole.
func (f *Flight) Residual() [Residuals]float64 { return [Residuals]float64(f.AllResiduals()) }

// AllResiduals returns the numbers that all vanish in the ground state: the real
// and imaginary parts of ⟨a⟩ for each mode, then of ⟨δa δa⟩ for each pair of
// modes. Their squares add up to Nbar while the squeezing is small.
func (f *Flight) AllResiduals() (r []float64) {
	for _, m := range f.AllModes() {
		r = append(r, real(m.Amplitude), imag(m.Amplitude))
	}
	w := f.model.width()
	row := func(b int) []float64 { return f.mixing[b*w:][:w] }
	for _, p := range modePairs(w / 2) {
		q1, p1, q2, p2 := row(2*p.m), row(2*p.m+1), row(2*p.n), row(2*p.n+1)
		r = append(r, p.weight*(floats.Dot(q1, q2)-floats.Dot(p1, p2)), p.weight*(floats.Dot(q1, p2)+floats.Dot(p1, q2)))
	}
	return r
}

// modePair is an entry of the symmetric matrix ⟨δa δa⟩, with its weight in the residual.
type modePair struct {
	m, n   int
	weight float64
}

// modePairs lists the diagonal first.
func modePairs(modes int) (pairs []modePair) {
	for m := range modes {
		pairs = append(pairs, modePair{m, m, 0.25})
	}
	for m := range modes {
		for n := m + 1; n < modes; n++ {
			pairs = append(pairs, modePair{m, n, math.Sqrt2 / 4})
		}
	}
	return pairs
}

// Probe asks for the derivative of Direction·Position at one point of a flight.
type Probe struct {
	Point     int
	Direction [3]float64
	Ion       int
}

// Jacobian holds derivatives with respect to every voltage of the waveform, per volt.
type Jacobian struct {
	Rows int
	// Data holds row r for sample k and electrode e at (k*electrodes+e)*Rows+r.
	// The first and last sample define the wells, and have zeros.
	Data []float64
}

// Jacobian differentiates AllResiduals and then the probes, at about the cost of three more runs.
func (f *Flight) Jacobian(probes ...Probe) (*Jacobian, error) {
	pairs := make([]int, len(modePairs(f.model.width()/2)))
	for i := range pairs {
		pairs[i] = i
	}
	return f.PartialJacobian(context.Background(), 0, pairs, probes)
}

// PartialJacobian is Jacobian for problems too large for all of it. It has the
// displacements, the squeezing of the listed pairs of modes, and the probes. Its
// Data begin at sample from, which has zeros.
func (f *Flight) PartialJacobian(ctx context.Context, from int, pairs []int, probes []Probe) (*Jacobian, error) {
	a := f.newAdjoint(from, newSqueezingRows(f, pairs), probes)
	if err := a.run(ctx); err != nil {
		return nil, err
	}
	return a.jacobian(), nil
}

// curvatureRows are residuals that answer to a change in the curvature along the path.
type curvatureRows interface {
	// count is the number of rows.
	count() int
	// prepare is called with each segment before its steps are visited, backwards.
	prepare(segment int, steps []step)
	// weigh stores in weights, 6 × count with the given stride, how each row
	// answers to the entries of a change in a site's Hessian at a node of step i.
	// It adds to pull, 3 × count, any other answer to a change in the site's position.
	weigh(weights, pull dense.Matrix, i, node int, at *site)
}

// adjoint takes derivatives back through a flight.
//
// The solutions that carry the covariance are also the Green's function of the
// centre. An extra force at time t changes row r by Σₐ Λ[a][r] times the change
// that it makes in the coefficient of solution a. For a displacement, Λ is
// constant. Other rows answer directly to a change in curvature, and so also to
// a change in the path through the third derivative of the potential; their Λ
// gathers that backwards in time. The filters' adjoint then takes each row from
// the electrodes back to the samples.
type adjoint struct {
	flight *Flight
	curved curvatureRows
	probes []Probe
	// The displacements are the first width of the rows, then come the curved ones and the probes.
	width, rows int
	samples     *tapAdjoint
	// visit, if set, sees each step's derivatives with respect to the electrodes' voltages, laid out for tapAdjoint.back.
	visit func(s *step, nodes []float64)

	lambda   []float64 // Λ, width × rows
	gathered []float64 // the rate at which Λ grows backwards, at each node
	atNodes  []float64 // Λ at each node
	kernels  []float64 // at each node for each ion, 9 × rows: the answer to its gradient and Hessian
	nodes    []float64
	dual     []float64
	pairs    []float64 // the weights of a pair of ions
	pull     []float64
	site     site
	shift    taylor.Shift
	local    []float64 // each electrode's gradient and Hessian at an ion
}

func (f *Flight) newAdjoint(from int, curved curvatureRows, probes []Probe) *adjoint {
	m := f.model
	w := m.width()
	rows := w + curved.count() + len(probes)
	a := &adjoint{
		flight: f, curved: curved, probes: probes, width: w, rows: rows, samples: m.voltages.adjoint(rows, from, f.wave.Len()),
		lambda: make([]float64, w*rows), gathered: make([]float64, 3*w*rows), atNodes: make([]float64, 3*w*rows),
		kernels: make([]float64, 3*len(m.ions)*9*rows), nodes: make([]float64, 3*len(m.filters)*rows),
		dual: make([]float64, w*w/2), pairs: make([]float64, 6*rows), pull: make([]float64, 3*rows),
		local: make([]float64, len(m.filters)*taylor.ShiftWidth),
	}
	for r := range w {
		a.lambda[r*rows+r] = m.perAmplitude()
	}
	return a
}

func (a *adjoint) run(ctx context.Context) error {
	f := a.flight
	r, err := f.replay()
	for k := len(f.checkpoints) - 1; k >= 0 && err == nil; k-- {
		var steps []step
		if steps, err = r.segment(ctx, k); err != nil {
			break
		}
		a.curved.prepare(k, steps)
		for i := len(steps) - 1; i >= 0; i-- {
			if steps[i].row < a.samples.from {
				return nil
			}
			a.startProbes(k*f.segment+i, &steps[i])
			a.back(i, &steps[i])
		}
	}
	return err
}

// jacobian returns what run has found, without the end rows.
func (a *adjoint) jacobian() *Jacobian {
	clear(a.samples.sample(a.samples.from))
	clear(a.samples.sample(a.flight.wave.Len() - 1))
	return &Jacobian{a.rows, a.samples.data}
}

// startProbes sets Λ for the probes at the end of a step.
func (a *adjoint) startProbes(index int, s *step) {
	for i, p := range a.probes {
		if a.flight.track.points[p.Point].step != index {
			continue
		}
		for b := range a.width {
			x := column(s.at(3).x[3*p.Ion*a.width:], a.width, b)
			a.lambda[(b+1)*a.rows-len(a.probes)+i] = x[0]*p.Direction[0] + x[1]*p.Direction[1] + x[2]*p.Direction[2]
		}
	}
}

func (a *adjoint) kernel(node, ion int) []float64 {
	return a.kernels[(node*len(a.flight.model.ions)+ion)*9*a.rows:][:9*a.rows]
}

// back takes step i of a segment backwards.
func (a *adjoint) back(i int, s *step) {
	m, w, rows := a.flight.model, a.width, a.rows
	clear(a.kernels)
	for node := range 3 {
		copy(a.atNodes[node*w*rows:], a.lambda)
	}
	entries := 3 // of a kernel that are not zero
	if a.curved.count() > 0 {
		entries = 9
		a.gather(i, s)
	}
	clear(a.nodes)
	for node := range 3 {
		m.dualTo(a.dual, s.at(node))
		weight := s.h * gaussWeight[node]
		floats.Scale(weight, a.dual)
		for ion, e := range s.expansions {
			k := a.kernel(node, ion)
			dense.MulAdd(3, rows, w, dense.View(k, rows), dense.View(a.dual[3*ion*w:], w), dense.View(a.atNodes[node*w*rows:], rows))
			d, n := s.offset(node, ion), len(m.filters)
			a.shift.Set(d[0], d[1], d[2])
			clear(a.local)
			dense.MulAdd(n, taylor.ShiftWidth, taylor.Size-1, dense.View(a.local, taylor.ShiftWidth), dense.View(e.DC, taylor.Size), dense.View(a.shift[:], taylor.ShiftWidth))
			dense.MulAdd(n, rows, entries, dense.View(a.nodes[node*n*rows:], rows), dense.View(a.local, taylor.ShiftWidth), dense.View(k, rows))
		}
	}
	a.samples.back(s, a.nodes)
	if a.visit != nil {
		a.visit(s, a.nodes)
	}
}

// gather stores the curved rows' answer to each ion's Hessian, and carries Λ to the nodes and the start of the step.
func (a *adjoint) gather(i int, s *step) {
	m, w, rows, count := a.flight.model, a.width, a.rows, a.curved.count()
	clear(a.gathered)
	for node := range 3 {
		for at := range a.site.each(m, s, node) {
			weights, pull := dense.View(a.pairs, rows), dense.View(a.pull, rows)
			if at.other < 0 {
				weights = dense.View(a.kernel(node, at.ion)[3*rows+w:], rows)
			}
			clear(a.pull)
			a.curved.weigh(weights, pull, i, node, at)
			dense.MulAdd(3, count, 6, pull, dense.View(at.third[:], 6), weights)
			dense.MulTransAdd(w, count, 3, dense.View(a.gathered[node*w*rows+w:], rows), dense.View(at.x, w), pull)
		}
	}
	var onward [9]float64 // integrates from each node to the step's end; the sites' strengths hold the nodes' weights
	for node := range 3 {
		for j := range 3 {
			onward[3*node+j] = 1 - gaussA[node][j]/gaussWeight[j]
		}
	}
	whole := [3]float64{1, 1, 1}
	dense.MulAdd(3, w*rows, 3, dense.View(a.atNodes, w*rows), dense.View(onward[:], 3), dense.View(a.gathered, w*rows))
	dense.MulAdd(1, w*rows, 3, dense.View(a.lambda, 0), dense.View(whole[:], 3), dense.View(a.gathered, w*rows))
}
