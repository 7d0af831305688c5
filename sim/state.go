package sim

import (
	"math"
	"slices"

	"ionglide/internal/mat3"
)

// state is a pure Gaussian state of n ions: their centres, and 6n solutions of
// the motion linearised about those. The solutions are symplectic in pairs
// (2m, 2m+1), with each ion weighted by its mass over the first ion's. The
// covariance of position and velocity is ħ/2m₀ times the sum of their outer products.
type state struct {
	// x holds coordinate k of ion i in solution a at (3i+k)*6n+a, and then the centres. v holds the velocities.
	x, v []float64
	n    int
}

func newState(n int) state {
	return state{make([]float64, 18*n*n+3*n), make([]float64, 18*n*n+3*n), n}
}

func (s state) clone() state             { return state{slices.Clone(s.x), slices.Clone(s.v), s.n} }
func (s state) position(i int) *mat3.Vec { return (*mat3.Vec)(s.x[18*s.n*s.n+3*i:]) }
func (s state) velocity(i int) *mat3.Vec { return (*mat3.Vec)(s.v[18*s.n*s.n+3*i:]) }

func (s state) positions() []mat3.Vec {
	list := make([]mat3.Vec, s.n)
	for i := range list {
		list[i] = *s.position(i)
	}
	return list
}

// turn advances the phase of a mode's pair of solutions.
func (s state) turn(mode int, angle float64) {
	sin, cos := math.Sincos(angle)
	for _, part := range [][]float64{s.x, s.v} {
		for row := range 3 * s.n {
			pair := part[row*6*s.n+2*mode:]
			pair[0], pair[1] = cos*pair[0]-sin*pair[1], sin*pair[0]+cos*pair[1]
		}
	}
}

// components returns the matrix C, row by row, for which solution a of s is
// Σ_b C[b][a] times solution b of basis, and the same for the difference of their centres.
func (m *model) components(s, basis state) (solutions, centre []float64) {
	w := m.width()
	solutions, centre = make([]float64, w*w), make([]float64, w)
	for row := range w / 2 {
		weight := m.ions[row/3].Mass / m.mass()
		x, v, bx, bv := s.x[row*w:][:w], s.v[row*w:][:w], basis.x[row*w:], basis.v[row*w:]
		dx, dv := s.x[w*w/2+row]-basis.x[w*w/2+row], s.v[w*w/2+row]-basis.v[w*w/2+row]
		for b := range w {
			sign := weight * float64(1-2*(b%2))
			onX, onV := sign*bv[b^1], -sign*bx[b^1]
			centre[b] += onX*dx + onV*dv
			for a := range x {
				solutions[b*w+a] += onX*x[a] + onV*v[a]
			}
		}
	}
	return solutions, centre
}
