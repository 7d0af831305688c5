package plan

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
)

// modeFunctions holds the three complex solutions of u″ = -M u that start as
// the modes of the first well, one a row. The invariant's R² is the real part
// of Σ u uᴴ.
type modeFunctions [3][3]complex128

// squeezingTerms counts the real and imaginary parts of a symmetric 3 × 3 matrix.
const squeezingTerms = 12

// curvatureSamples returns how many even intervals resolve the modes of the curvatures over a duration.
func curvatureSamples(m func(tau float64) mat3.Mat, duration float64) int {
	const phase = 0.2 // radians an interval
	fastest := 0.0
	for k := range 33 {
		fastest = max(fastest, mat3.Frobenius(m(float64(k)/32)))
	}
	return max(128, int(math.Sqrt(fastest)*duration/phase))
}

// squeeze carries the ground state of the first curvature through all of them,
// and returns the terms that vanish if it ends as that of the last. Their squares
// add up to about the quanta. It stores the mode functions in trail, if that is
// not nil. Both end curvatures must confine.
//
// The method is Numerov's, which is of fourth order and needs M only on the grid.
func squeeze(ms []mat3.Mat, duration float64, trail []modeFunctions) (terms [squeezingTerms]float64) {
	n := len(ms) - 1
	h := duration / float64(n)
	// turn is the angle by which the method advances a mode in one step.
	turn := func(value float64) float64 { return 2 * math.Asin(h*math.Sqrt(value/(1+h*h*value/12))/2) }
	apply := func(m *mat3.Mat, s float64, v *[3]complex128) (out [3]complex128) {
		for i := range 3 {
			out[i] = complex(s*(m[i][0]*real(v[0])+m[i][1]*real(v[1])+m[i][2]*real(v[2])), s*(m[i][0]*imag(v[0])+m[i][1]*imag(v[1])+m[i][2]*imag(v[2])))
		}
		return out
	}
	// The recurrence runs on y = (1 + h² M/12) u, one step either side of the grid's ends.
	var before, y modeFunctions
	values, axes := mat3.Eigen(ms[0])
	for i, axis := range axes {
		angle := turn(values[i])
		for k, a := range axis {
			y[i][k] = complex(a*math.Sqrt(h/math.Sin(angle)), 0)
			before[i][k] = y[i][k] * cmplx.Rect(1, angle)
		}
	}
	for step := range ms {
		for i := range y {
			u := y[i]
			for range 2 { // the series for the inverse
				small := apply(&ms[step], h*h/12, &u)
				u = [3]complex128{y[i][0] - small[0], y[i][1] - small[1], y[i][2] - small[2]}
			}
			if trail != nil {
				trail[step][i] = u
			}
			pull := apply(&ms[step], h*h, &u)
			for k := range 3 {
				before[i][k], y[i][k] = y[i][k], y[i][k]+y[i][k]-before[i][k]-pull[k]
			}
		}
	}
	var alpha, beta modeFunctions // final mode by initial mode
	values, axes = mat3.Eigen(ms[n])
	for m, axis := range axes {
		angle := turn(values[m])
		scale := complex(0.5/math.Sqrt(h*math.Sin(angle)), 0)
		for i := range y {
			var now, next complex128
			for k, a := range axis {
				now, next = now+complex(a, 0)*before[i][k], next+complex(a, 0)*y[i][k]
			}
			alpha[m][i] = scale * 1i * (next - now*cmplx.Rect(1, angle))
			beta[m][i] = scale * -1i * (next - now*cmplx.Rect(1, -angle))
		}
	}
	for t, e := range mat3.Entries { // αᵀ β, in the initial modes
		var z complex128
		for m := range 3 {
			z += alpha[m][e[0]] * beta[m][e[1]]
		}
		terms[2*t], terms[2*t+1] = mat3.EntryWeight(e)*real(z), mat3.EntryWeight(e)*imag(z)
	}
	return terms
}

// tracelessBasis is orthonormal, and spans the curvatures that dc electrodes can add.
var tracelessBasis = [5]mat3.Mat{
	mat3.Diag(mat3.Vec{1 / math.Sqrt2, -1 / math.Sqrt2, 0}),
	mat3.Diag(mat3.Scale(1/math.Sqrt(6), mat3.Vec{1, 1, -2})),
	{{0, 1 / math.Sqrt2, 0}, {1 / math.Sqrt2, 0, 0}, {}},
	{{0, 0, 1 / math.Sqrt2}, {}, {1 / math.Sqrt2, 0, 0}},
	{{}, {0, 0, 1 / math.Sqrt2}, {0, 1 / math.Sqrt2, 0}},
}

// closed is the squeezing, in quanta, that counts as none in a plan.
const closed = 1e-9

// closeInvariant adds to a trajectory the least traceless curvature that makes R(t)
// come to rest in the final well. M(t) then belongs to an invariant, and still
// has the trace that the rf dictates.
func closeInvariant(c *trajectory) *trajectory {
	coarse := make(matrixTable, 2*pathNodes+1)
	for k := range coarse {
		coarse[k] = c.at(float64(k) / (2 * pathNodes)).M
	}
	n := curvatureSamples(coarse.at, c.duration)
	if n > 2e4 { // hundreds of periods: the packet follows by itself
		return c
	}
	base := make([]mat3.Mat, n+1)
	for k := range base {
		base[k] = coarse.at(float64(k) / float64(n))
	}
	terms := squeeze(base, c.duration, nil)
	if !(floats.Dot(terms[:], terms[:]) > closed) {
		return c
	}

	trim, trail := make(matrixTable, n+1), make([]modeFunctions, n+1)
	terms = squeeze(base, c.duration, trail)
	unknowns := len(tracelessBasis) * (n + 1)
	jac, step := lsq.NewMatrix(squeezingTerms, unknowns), make([]float64, unknowns)
	lo, hi := slices.Repeat([]float64{math.Inf(-1)}, unknowns), slices.Repeat([]float64{math.Inf(1)}, unknowns)
	window := func(k int) float64 { return math.Sin(math.Pi * float64(k) / float64(n)) } // leaves the end wells alone
	var box lsq.Box
	for range 8 {
		for k := range trail {
			for b := range tracelessBasis {
				trail[k].respond(jac.Col(k*len(tracelessBasis)+b), &tracelessBasis[b], window(k)*c.duration/float64(n))
			}
		}
		box.Solve(step, jac, terms[:], nil, lo, hi, 1e-12*floats.Dot(jac.Data, jac.Data))
		next, ms := slices.Clone(trim), make([]mat3.Mat, n+1)
		for k := range next {
			for b, m := range tracelessBasis {
				next[k] = mat3.AddScaledMat(next[k], -window(k)*step[k*len(tracelessBasis)+b], m)
			}
			ms[k] = mat3.AddScaledMat(base[k], 1, next[k])
		}
		after := squeeze(ms, c.duration, trail)
		if !(floats.Norm(after[:], 2) < floats.Norm(terms[:], 2)) {
			break
		}
		if trim, terms = next, after; floats.Dot(terms[:], terms[:]) < closed {
			break
		}
	}
	return &trajectory{duration: c.duration, at: func(tau float64) electrodes.Target {
		t := c.at(tau)
		t.M = mat3.AddScaledMat(t.M, 1, trim.at(tau))
		return t
	}}
}

// respond stores how squeeze's terms change when the curvature m is added for a time dt: by (i/2) uᵀ m u dt.
func (u *modeFunctions) respond(dst []float64, m *mat3.Mat, dt float64) {
	var mu modeFunctions
	for j := range 3 {
		for k := range 3 {
			if v := m[j][k]; v != 0 {
				for i := range 3 {
					mu[i][j] += complex(v*real(u[i][k]), v*imag(u[i][k]))
				}
			}
		}
	}
	for t, e := range mat3.Entries {
		a, b := &u[e[0]], &mu[e[1]]
		z, w := a[0]*b[0]+a[1]*b[1]+a[2]*b[2], mat3.EntryWeight(e)*dt/2
		dst[2*t], dst[2*t+1] = -w*imag(z), w*real(z)
	}
}
