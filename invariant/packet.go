package invariant

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"ionglide/internal/matn"
)

// Harmonic is a well at one time, in any number n of dimensions: ẍ = A - M x.
type Harmonic struct {
	M []float64 // symmetric, with entry (i, j) at i*n+j
	A []float64 // the force over the mass; nil for none
}

func (w Harmonic) dim() int { return int(math.Round(math.Sqrt(float64(len(w.M))))) }

// Packet is a pure Gaussian state. Propagating it uses only the equations of
// motion, and so checks an invariant. It is not safe for concurrent use.
type Packet struct {
	n int
	// x and v hold n mode functions, the complex solutions of ẍ = -M x, one after
	// another, and then the mean, which is real.
	x, v []complex128
	work []complex128
}

// GroundState returns that of a well, which must confine. Its mode functions
// start with x = R and ẋ = i R⁻¹.
func GroundState(w Harmonic) *Packet {
	n := w.dim()
	s := &Packet{n: n, x: make([]complex128, n*n+n), v: make([]complex128, n*n+n)}
	values, axes := matn.Eigen(mat.NewSymDense(n, w.M))
	for k, value := range values {
		r, axis := math.Pow(value, -0.25), axes.RawRowView(k)
		for i := range n {
			for j := range n {
				s.x[i*n+j] += complex(r*axis[i]*axis[j], 0)
				s.v[i*n+j] += complex(0, axis[i]*axis[j]/r)
				if w.A != nil {
					s.x[n*n+i] += complex(axis[i]*axis[j]*w.A[j]/value, 0)
				}
			}
		}
	}
	return s
}

// Modes returns the mode functions, with component j of mode i at i*n+j. The
// invariant's R² is the real part of Σ u uᴴ over them. The next Step overwrites them.
func (s *Packet) Modes() []complex128 { return s.x[:s.n*s.n] }

// Width returns the standard deviation along an axis, in units of √(ħ/2m).
func (s *Packet) Width(axis int) float64 {
	sum := 0.0
	for i := range s.n {
		sum += square(s.x[i*s.n+axis])
	}
	return math.Sqrt(sum)
}

func square(z complex128) float64              { return real(z)*real(z) + imag(z)*imag(z) }
func times(s float64, z complex128) complex128 { return complex(s*real(z), s*imag(z)) }

// Step advances the state by a time h, which may be negative, given the well at
// the start, the middle and the end of the step. The method is the classical
// Runge-Kutta one: a mode that turns by θ in a step errs in phase by θ⁵/120.
func (s *Packet) Step(h float64, start, middle, end Harmonic) {
	size := s.n * s.n
	if start.A != nil {
		size += s.n
	}
	if s.work == nil {
		s.work = make([]complex128, 4*len(s.x))
	}
	x, v := s.x[:size], s.v[:size]
	at, k1, k2, k3 := s.work[:size], s.work[size:][:size], s.work[2*size:][:size], s.work[3*size:][:size]
	start.accelerate(k1, x, s.n)
	for i := range at {
		at[i] = x[i] + times(h/2, v[i])
	}
	middle.accelerate(k2, at, s.n)
	for i := range at {
		at[i] += times(h*h/4, k1[i])
	}
	middle.accelerate(k3, at, s.n)
	for i := range at {
		coasted, both := x[i]+times(h, v[i]), k2[i]+k3[i]
		at[i] = coasted + times(h*h/2, k2[i])
		x[i] = coasted + times(h*h/6, k1[i]+both)
		v[i] += times(h/6, k1[i]+both+both)
	}
	end.accelerate(k1, at, s.n)
	for i := range v {
		v[i] += times(h/6, k1[i])
	}
}

// accelerate stores -M x for each vector in x, and adds A for the mean.
func (w Harmonic) accelerate(dst, x []complex128, n int) {
	for first := 0; first < len(x); first += n {
		u, out := x[first:first+n], dst[first:first+n]
		if n == 3 { // one ion; twice as fast unrolled
			m, a, b, c := (*[9]float64)(w.M), -u[0], -u[1], -u[2]
			out[0] = times(m[0], a) + times(m[1], b) + times(m[2], c)
			out[1] = times(m[3], a) + times(m[4], b) + times(m[5], c)
			out[2] = times(m[6], a) + times(m[7], b) + times(m[8], c)
			continue
		}
		for i := range out {
			var sum complex128
			for j, m := range w.M[i*n:][:len(u)] {
				sum -= times(m, u[j])
			}
			out[i] = sum
		}
	}
	for i := n * n; i < len(x); i++ {
		dst[i] += complex(w.A[i-n*n], 0)
	}
}

// Squeezing returns the Wronskians (Vᵢᵀ U̇ⱼ - V̇ᵢᵀ Uⱼ)/2 at i*n+j, between the mode
// functions V of a ground state and those of s. Their squared moduli add up to
// the quanta of squeezing, and a change δM adds -∫ Vᵢᵀ δM Uⱼ dt/2 to each.
func (s *Packet) Squeezing(ground *Packet) []complex128 {
	n := s.n
	w := make([]complex128, n*n)
	for i := range n {
		for j := range n {
			for k := range n {
				w[i*n+j] += times(0.5, ground.x[i*n+k]*s.v[j*n+k]-ground.v[i*n+k]*s.x[j*n+k])
			}
		}
	}
	return w
}

// Quanta returns the mean number of quanta in a well, which must confine, for a
// particle of this mass over ħ. In mass-weighted coordinates the mass is 1.
func (s *Packet) Quanta(w Harmonic, massOverHBar float64) (quanta float64) {
	n, ground := s.n, GroundState(w)
	for _, beta := range s.Squeezing(ground) {
		quanta += square(beta)
	}
	for i := range n {
		var amplitude complex128
		for k := range n {
			amplitude += ground.x[i*n+k]*s.v[n*n+k] - ground.v[i*n+k]*(s.x[n*n+k]-ground.x[n*n+k])
		}
		quanta += square(amplitude) * massOverHBar / 2
	}
	return quanta
}

// conjugate returns the state with time reversed.
func (s *Packet) conjugate() *Packet {
	c := &Packet{n: s.n, x: slices.Clone(s.x), v: slices.Clone(s.v)}
	for i := range c.x {
		c.x[i], c.v[i] = complex(real(c.x[i]), -imag(c.x[i])), complex(real(c.v[i]), -imag(c.v[i]))
	}
	return c
}
