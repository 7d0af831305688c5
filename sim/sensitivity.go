package sim

import (
	"context"

	"ionglide/internal/dense"
)

// Sensitivity is how a flight's final displacement answers to errors, to first order.
type Sensitivity struct {
	// Shifts holds the change in ⟨a⟩ of mode m for one standard deviation of
	// error j at j*modes+m. Its squared modulus is the quanta that this adds on average.
	Shifts []complex128

	flight      *Flight
	checkpoints []*response // beside the flight's
}

// Sensitivity follows errors from Lab.Independent through the flight. The wells
// at both ends shift with them, as they would in the lab.
func (f *Flight) Sensitivity(ctx context.Context, errors []Error) (*Sensitivity, error) {
	return f.sensitivity(ctx, errors, func(*step, *response) {})
}

// sensitivity is Sensitivity, showing visit the response at the start of each step.
func (f *Flight) sensitivity(ctx context.Context, errors []Error, visit func(*step, *response)) (*Sensitivity, error) {
	s := &Sensitivity{flight: f}
	if len(errors) == 0 {
		return s, nil
	}
	p, err := f.model.perturb(errors)
	if err != nil {
		return nil, err
	}
	first, last, err := p.ends(f)
	if err != nil {
		return nil, err
	}
	r, scratch := p.start(first), new(responseStep)
	err = f.eachStep(ctx, func(_, index int, at *step) {
		if index == 0 {
			s.checkpoints = append(s.checkpoints, r.clone())
		}
		visit(at, r)
		r.advance(scratch, at, f.rowBefore(at), f.rowAt(at))
	})
	n, scale := len(errors), f.model.perAmplitude()
	for j := range n {
		for a := 0; a < f.model.width(); a += 2 {
			s.Shifts = append(s.Shifts, complex(scale*(r.c[a*n+j]-last[a*n+j]), scale*(r.c[(a+1)*n+j]-last[(a+1)*n+j])))
		}
	}
	return s, err
}

// Jacobian differentiates the real and the imaginary part of each listed entry of Shifts.
// Its first rows are the flight's own displacements, two for each mode. from is as in PartialJacobian.
func (s *Sensitivity) Jacobian(ctx context.Context, from int, entries []int) (*Jacobian, error) {
	f, p := s.flight, s.checkpoints[0].perturbation
	w, electrodes := f.model.width(), len(f.model.filters)
	a := f.newAdjoint(from, &errorRows{sensitivity: s, entries: entries}, nil)

	// An error that acts through the channels also depends on the samples directly, through its tap.
	var taps []*tapAdjoint
	for _, bank := range p.banks {
		taps = append(taps, bank.adjoint(w, from, f.wave.Len()))
	}
	displacements := make([]float64, 3*electrodes*w)
	a.visit = func(at *step, nodes []float64) {
		for i := range 3 * electrodes {
			copy(displacements[i*w:][:w], nodes[i*a.rows:])
		}
		for _, t := range taps {
			t.back(at, displacements)
		}
	}
	if err := a.run(ctx); err != nil {
		return nil, err
	}
	for i, entry := range entries {
		t, part := &p.terms[entry/(w/2)], 2*(entry%(w/2))
		first, stride := t.electrode, electrodes
		if t.electrode < 0 {
			first, stride = 0, 1
		}
		for column := first; t.tap != nil && column < (f.wave.Len()-from)*electrodes; column += stride {
			dst, own := a.samples.data[column*a.rows+w+2*i:], taps[t.bank].data[column*w+part:]
			dst[0], dst[1] = dst[0]+t.sigma*own[0], dst[1]+t.sigma*own[1]
		}
	}
	return a.jacobian(), nil
}

// errorRows are entries of a Sensitivity. With w the mode's response to a kick and
// d the motion that the error adds, a change δH in a site's Hessian changes one in
// proportion to w δH d. A change of the path also moves the ion within the error's own field.
type errorRows struct {
	sensitivity *Sensitivity
	entries     []int
	steps       []responseStep
	motion      []float64 // d at a site, 3 × errors
}

func (r *errorRows) count() int { return 2 * len(r.entries) }

func (r *errorRows) prepare(segment int, steps []step) {
	f, resumed := r.sensitivity.flight, r.sensitivity.checkpoints[segment].clone()
	if r.steps == nil {
		r.steps, r.motion = make([]responseStep, f.segment), make([]float64, 3*len(resumed.terms))
	}
	for i := range steps {
		resumed.advance(&r.steps[i], &steps[i], f.rowBefore(&steps[i]), f.rowAt(&steps[i]))
	}
}

func (r *errorRows) weigh(weights, pull dense.Matrix, i, node int, at *site) {
	m := r.sensitivity.flight.model
	w, n, scale := m.width(), len(r.motion)/3, at.strength*m.perAmplitude()
	clear(r.motion)
	dense.MulAdd(3, n, w, dense.View(r.motion, n), dense.View(at.x, w), dense.View(r.steps[i].c[node*w*n:], n))
	h, count, s := r.steps[i].fields[((node*len(m.ions)+at.ion)*9+3)*n:], r.count(), weights.Stride
	xx, yy, zz := weights.Data[:count], weights.Data[s:][:count], weights.Data[2*s:][:count]
	xy, xz, yz := weights.Data[3*s:][:count], weights.Data[4*s:][:count], weights.Data[5*s:][:count]
	px, py, pz := pull.Data[:count], pull.Data[pull.Stride:][:count], pull.Data[2*pull.Stride:][:count]
	for k, entry := range r.entries {
		j, a := entry/(w/2), 2*(entry%(w/2))
		dx, dy, dz := r.motion[j], r.motion[n+j], r.motion[2*n+j]
		hxx, hyy, hzz, hxy, hxz, hyz := h[j], h[n+j], h[2*n+j], h[3*n+j], h[4*n+j], h[5*n+j]
		for part, sign := range [2]float64{-scale, scale} {
			b, row := a+1-part, 2*k+part
			x, y, z := sign*at.x[b], sign*at.x[w+b], sign*at.x[2*w+b]
			xx[row], yy[row], zz[row], xy[row], xz[row], yz[row] = x*dx, y*dy, z*dz, x*dy+y*dx, x*dz+z*dx, y*dz+z*dy
			if at.other < 0 {
				px[row], py[row], pz[row] = hxx*x+hxy*y+hxz*z, hxy*x+hyy*y+hyz*z, hxz*x+hyz*y+hzz*z
			}
		}
	}
}
