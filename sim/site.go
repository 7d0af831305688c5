package sim

import (
	"iter"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/dense"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// site is one term of the potential energy at a node: an ion in the trap's
// potential, or two ions in each other's 1/r. Its position is the ion's, or the difference of the two.
type site struct {
	ion, other int // other is negative for the trap
	// strength turns the term's derivatives into an impulse, per mass of the first ion, over the node's share of the step.
	strength float64
	x        []float64   // the position in each solution, 3 × width
	third    [18]float64 // row k is the derivative of the Hessian's six entries along k

	difference []float64
}

// each sets s to every site in turn.
func (s *site) each(m *model, at *step, node int) iter.Seq[*site] {
	return func(yield func(*site) bool) {
		w, now, weight := m.width(), at.at(node), -at.h*gaussWeight[node]/m.mass()
		for i, ion := range m.ions {
			s.ion, s.other, s.strength, s.x = i, -1, weight*ion.Charge, now.x[3*i*w:][:3*w]
			for k, axis := range mat3.Identity() {
				taylor.Row(at.fields, 3*i+node).ThirdTo((*taylor.Symmetric)(s.third[6*k:]), axis[0], axis[1], axis[2])
			}
			if !yield(s) {
				return
			}
			for j, other := range m.ions[:i] {
				if s.difference == nil {
					s.difference = make([]float64, 3*w)
				}
				s.other, s.strength = j, weight*units.CoulombConstant*ion.Charge*other.Charge
				s.x = floats.SubTo(s.difference, now.x[3*i*w:][:3*w], now.x[3*j*w:][:3*w])
				s.setCoulomb(mat3.Sub(*now.position(i), *now.position(j)))
				if !yield(s) {
					return
				}
			}
		}
	}
}

// setCoulomb stores the third derivatives of 1/r.
func (s *site) setCoulomb(r mat3.Vec) {
	inverse := 1 / mat3.Dot(r, r)
	fifth, unit := 3*inverse*inverse*math.Sqrt(inverse), mat3.Identity()
	for k := range 3 {
		for c, e := range &mat3.Entries {
			i, j := e[0], e[1]
			s.third[6*k+c] = fifth * (unit[i][j]*r[k] + unit[i][k]*r[j] + unit[j][k]*r[i] - 5*inverse*r[i]*r[j]*r[k])
		}
	}
}

// squeezingRows are the residuals ⟨δa δa⟩ of some pairs of modes.
//
// With w a mode's response to a kick and y its share in the position, a change δH in a
// site's Hessian changes the pair (m, n) in proportion to wₘ δH yₙ + wₙ δH yₘ.
type squeezingRows struct {
	pairs      []modePair
	width      int
	covariance []float64 // of the final amplitudes, which turns the solutions into y
	shares     []float64
}

func newSqueezingRows(f *Flight, picked []int) *squeezingRows {
	w := f.model.width()
	r := &squeezingRows{width: w, covariance: make([]float64, w*w), shares: make([]float64, 3*w)}
	all := modePairs(w / 2)
	for _, i := range picked {
		r.pairs = append(r.pairs, all[i])
	}
	for a := range w {
		for b := range w {
			r.covariance[a*w+b] = floats.Dot(f.mixing[a*w:][:w], f.mixing[b*w:][:w])
		}
	}
	return r
}

func (r *squeezingRows) count() int          { return 2 * len(r.pairs) }
func (r *squeezingRows) prepare(int, []step) {}

func (r *squeezingRows) weigh(weights, _ dense.Matrix, _, _ int, at *site) {
	w := r.width
	clear(r.shares)
	dense.MulAdd(3, w, w, dense.View(r.shares, w), dense.View(at.x, w), dense.View(r.covariance, w))
	// Three coordinates of a mode's complex vector. The response is i times the solution.
	vector := func(rows []float64, mode int) (x, y, z complex128) {
		r0, r1, r2 := rows[2*mode:], rows[w+2*mode:], rows[2*w+2*mode:]
		return complex(r0[0], r0[1]), complex(r1[0], r1[1]), complex(r2[0], r2[1])
	}
	for i, p := range r.pairs {
		ax, ay, az := vector(at.x, p.m)
		bx, by, bz := vector(r.shares, p.n)
		cx, cy, cz := vector(at.x, p.n)
		dx, dy, dz := vector(r.shares, p.m)
		scale := p.weight * at.strength
		for c, z := range &[6]complex128{
			ax*bx + cx*dx, ay*by + cy*dy, az*bz + cz*dz,
			ax*by + ay*bx + cx*dy + cy*dx, ax*bz + az*bx + cx*dz + cz*dx, ay*bz + az*by + cy*dz + cz*dy,
		} {
			pair := weights.Data[c*weights.Stride+2*i:]
			pair[0], pair[1] = -scale*imag(z), scale*real(z)
		}
	}
}
