package invariant

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/lsq"
	"ionglide/internal/trust"
)

// History is a curvature M(t) in any number of dimensions, which starts and ends
// in wells that confine. Its R(t) is whatever the invariant's equation gives from
// the first well. The invariant is closed if that R comes to rest in the last.
type History struct {
	Dim      int
	Duration float64
	// M holds Dim² entries for each of an odd number of even times, from 0 to
	// Duration inclusive: the ends and the middles of the steps of a propagation.
	M []float64
}

// Steps returns how many steps resolve curvatures up to stiffest for a duration.
func Steps(stiffest, duration float64) int {
	const (
		phase  = 0.25 // radians a step, at which a mode's phase errs by 3e-5 of itself
		fewest = 128  // resolves the changes of M in a move of a few periods
	)
	return max(fewest, int(math.Sqrt(stiffest)*duration/phase))
}

func (h History) steps() int { return len(h.M) / (h.Dim * h.Dim) / 2 }

func (h History) well(k int) Harmonic { return Harmonic{M: h.M[k*h.Dim*h.Dim:][:h.Dim*h.Dim]} }

// Residual carries the first well's ground state to the end, and returns
// Dim (Dim + 1) numbers that vanish if the invariant is closed. While they are
// small, their squares add up to the quanta of squeezing.
func (h History) Residual() []float64 { return h.propagate(nil) }

// propagate is Residual, and stores the mode functions at the ends of the steps in trail, unless that is nil.
//
// With the final state U = α V + β V* in the last well's modes, the residual is the symmetric matrix αᵀ β.
func (h History) propagate(trail []complex128) []float64 {
	n, steps := h.Dim, h.steps()
	s := GroundState(h.well(0))
	copy(trail, s.Modes())
	for k := range steps {
		s.Step(h.Duration/float64(steps), h.well(2*k), h.well(2*k+1), h.well(2*k+2))
		if trail != nil {
			copy(trail[(k+1)*n*n:], s.Modes())
		}
	}
	ground := GroundState(h.well(2 * steps))
	alpha, beta := s.Squeezing(ground.conjugate()), s.Squeezing(ground)
	residual := make([]float64, n*(n+1))
	symmetricTerms(residual, n, func(i, j int) (z complex128) {
		for m := range n {
			z += -1i * alpha[m*n+i] * beta[m*n+j]
		}
		return z
	})
	return residual
}

// symmetricTerms stores the upper triangle of a symmetric matrix in dst, with the same sum of squares.
func symmetricTerms(dst []float64, n int, entry func(i, j int) complex128) {
	for i := range n {
		for j, weight := i, 1.0; j < n; j, weight = j+1, math.Sqrt2 {
			z := entry(i, j)
			dst[0], dst[1], dst = weight*real(z), weight*imag(z), dst[2:]
		}
	}
}

// Closure is the outcome of [History.Close].
type Closure struct {
	// Amplitudes holds those of the controls at the ends of the steps. They
	// vanish at the first and the last.
	Amplitudes [][]float64
	Quanta     float64 // of squeezing that remain
	Stop       string  // why the search ended
}

// Controls are the ways in which a [History] may be changed.
type Controls struct {
	// At returns the changes in M, one after another, that unit amplitudes make at a fraction tau of the duration.
	At    func(tau float64) []float64
	Limit float64 // of every amplitude; 0 for none
	// Weakest is how much less than the rest the controls may move a part of the
	// squeezing, before it is given up and not bought with large amplitudes. 0 stands for 1e-4.
	Weakest float64
}

// Close finds the least amplitudes of the controls that close the invariant to
// within goal quanta, by Gauss-Newton steps.
func (h History) Close(controls Controls, goal float64) Closure {
	const iterations = 20 // it takes 2 to 8 where the controls suffice
	steps := h.steps()
	c := closing{History: h, limit: cmp.Or(controls.Limit, math.Inf(1)), weakest: cmp.Or(controls.Weakest, 1e-4),
		controls: make([][]float64, 2*steps+1)}
	for k := range c.controls {
		c.controls[k] = controls.At(float64(k) / float64(2*steps))
	}
	c.count = len(c.controls[0]) / (h.Dim * h.Dim)
	result, _ := trust.Minimize[*trimmed](c, c.at(make([]float64, c.count*(steps+1))), // no step can fail
		trust.Settings{Radius: math.MaxFloat64, MinRadius: math.SmallestNonzeroFloat64, Goal: goal, Iterations: iterations, RelTolerance: 0.1})
	out := Closure{Quanta: result.Cost, Stop: result.Status.String()}
	for k := range steps + 1 {
		out.Amplitudes = append(out.Amplitudes, c.amplitudes(make([]float64, c.count), result.Point.x, 2*k))
	}
	return out
}

// closing is the least-squares problem of Close. Its unknowns are the amplitudes before a window fades them.
type closing struct {
	History
	controls       [][]float64
	count          int
	limit, weakest float64
}

type trimmed struct {
	x, residual []float64
	trail       []complex128
	model       *lsq.Linear // made on first use
	ridge       float64
}

// window leaves the end wells alone.
func (c closing) window(step int) float64 {
	return math.Sin(math.Pi * float64(step) / float64(c.steps()))
}

// amplitudes stores those at time k of the history in dst. The middle of a step lies on the cubic through four ends.
func (c closing) amplitudes(dst, x []float64, k int) []float64 {
	clear(dst)
	first, weights := k/2, []float64{1}
	if k%2 == 1 {
		first, weights = k/2-1, []float64{-1. / 16, 9. / 16, 9. / 16, -1. / 16}
	}
	for i, w := range weights {
		if step := first + i; step > 0 && step < c.steps() {
			floats.AddScaled(dst, w*c.window(step), x[step*c.count:][:c.count])
		}
	}
	return dst
}

func (c closing) at(x []float64) *trimmed {
	size, h := c.Dim*c.Dim, c.History
	h.M = slices.Clone(h.M)
	amplitudes := make([]float64, c.count)
	for k, controls := range c.controls {
		m := h.well(k).M
		for j, a := range c.amplitudes(amplitudes, x, k) {
			if a != 0 {
				floats.AddScaled(m, a, controls[j*size:][:size])
			}
		}
	}
	t := &trimmed{x: x, trail: make([]complex128, size*(c.steps()+1))}
	t.residual = h.propagate(t.trail)
	return t
}

// Cost implements trust.Problem.
func (closing) Cost(t *trimmed) float64 { return floats.Dot(t.residual, t.residual) }

// Step implements trust.Problem.
func (c closing) Step(t *trimmed, radius float64) (trust.Step[*trimmed], error) {
	if t.model == nil {
		jac := c.jacobian(t)
		lo, hi := make([]float64, len(t.x)), make([]float64, len(t.x))
		for i, x := range t.x {
			lo[i], hi[i] = -c.limit-x, c.limit-x
		}
		t.model, t.ridge = lsq.NewLinear(jac, t.residual, lo, hi), c.weakest*c.weakest*floats.Dot(jac.Data, jac.Data)
	}
	dx, predicted := t.model.Step(radius, t.ridge)
	return trust.Step[*trimmed]{Length: floats.Norm(dx, 2), Predicted: predicted, Take: func() (*trimmed, bool, error) {
		return c.at(floats.AddTo(dx, dx, t.x)), true, nil
	}}, nil
}

// jacobian has -Uᵢᵀ δM Uⱼ dt/2 for each control and step, which is exact where the invariant is closed.
func (c closing) jacobian(t *trimmed) lsq.Matrix {
	n, size, steps := c.Dim, c.Dim*c.Dim, c.steps()
	jac, pulled := lsq.NewMatrix(len(t.residual), len(t.x)), make([]complex128, size)
	for k := 1; k < steps; k++ {
		u, weight := t.trail[k*size:][:size], c.window(k)*c.Duration/float64(2*steps)
		for control := range c.count {
			Harmonic{M: c.controls[2*k][control*size:][:size]}.accelerate(pulled, u, n)
			symmetricTerms(jac.Col(k*c.count+control), n, func(i, j int) (z complex128) {
				for a, v := range u[i*n:][:n] {
					z += v * pulled[j*n+a]
				}
				return times(weight, z)
			})
		}
	}
	return jac
}
