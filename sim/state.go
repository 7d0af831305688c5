package sim

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// state is a pure Gaussian state: its centre, and six solutions (X, V) of the
// motion linearised about that centre. The solutions are symplectic, in pairs
// (2i, 2i+1), and the covariance of position and velocity is ħ/2m times the sum
// of their outer products.
type state struct {
	x, v mat3.Vec
	X, V [6]mat3.Vec
}

// groundState returns the ground state of a well, a time t after each pair of
// solutions was a pure displacement and a pure velocity.
func groundState(w electrodes.Well, t float64) state {
	s := state{x: w.Position}
	for i, axis := range w.Axes {
		omega := 2 * math.Pi * w.Freqs[i]
		root := math.Sqrt(omega)
		sin, cos := math.Sincos(omega * t)
		s.X[2*i], s.V[2*i] = mat3.Scale(cos/root, axis), mat3.Scale(-sin*root, axis)
		s.X[2*i+1], s.V[2*i+1] = mat3.Scale(sin/root, axis), mat3.Scale(cos*root, axis)
	}
	return s
}

// amplitude returns Q + iP of mode i for a small displacement and velocity.
func (s *state) amplitude(i int, x, v mat3.Vec) complex128 {
	return complex(mat3.Dot(x, s.V[2*i+1])-mat3.Dot(v, s.X[2*i+1]), mat3.Dot(v, s.X[2*i])-mat3.Dot(x, s.V[2*i]))
}

// Mode is the excitation of one mode of the final well.
type Mode struct {
	Freq         float64 // in Hz
	Displacement float64 // quanta in the motion of the packet's centre
	Squeezing    float64 // quanta in the packet's shape
	// Amplitude is ⟨a⟩, whose squared modulus is Displacement. Its phase refers
	// to the start of the last row.
	Amplitude complex128
}

// Nbar returns the mode's mean number of quanta.
func (m Mode) Nbar() float64 { return m.Displacement + m.Squeezing }

// Result is the state in which a waveform leaves the ion.
type Result struct {
	Nbar           float64 // mean quanta, summed over the modes
	Modes          [3]Mode
	Fidelity       float64 // the probability of the final well's ground state
	Initial, Final electrodes.Well
}

// Displacement returns the part of Nbar that is motion of the packet's centre.
func (r *Result) Displacement() float64 {
	return r.Modes[0].Displacement + r.Modes[1].Displacement + r.Modes[2].Displacement
}

// Squeezing returns the part of Nbar that is in the packet's shape.
func (r *Result) Squeezing() float64 {
	return r.Modes[0].Squeezing + r.Modes[1].Squeezing + r.Modes[2].Squeezing
}

// mixing holds Q + iP of each final mode for each of a state's six solutions.
type mixing [3][6]complex128

// excite measures s against a ground state.
func excite(s, ground *state, mass float64) (modes [3]Mode, mix mixing) {
	scale := complex(math.Sqrt(mass/(2*units.HBar)), 0)
	for i := range modes {
		m := &modes[i]
		m.Amplitude = scale * ground.amplitude(i, mat3.Sub(s.x, ground.x), mat3.Sub(s.v, ground.v))
		m.Displacement = abs2(m.Amplitude)
		for a := range 6 {
			mix[i][a] = ground.amplitude(i, s.X[a], s.V[a])
		}
		for j := range 3 { // the Bogoliubov coefficients β
			m.Squeezing += abs2(mix[i][2*j]+1i*mix[i][2*j+1]) / 4
		}
	}
	return modes, mix
}

// measure fills in a Result, except for its wells and frequencies.
func measure(s, ground *state, mass float64) (Result, mixing) {
	var (
		r   Result
		mix mixing
	)
	r.Modes, mix = excite(s, ground, mass)
	r.Nbar = r.Displacement() + r.Squeezing()

	// Two pure Gaussians overlap by exp(-dᵀ σ⁻¹ d / 2) / √det σ, where σ is the sum of their covariances.
	rows, d := mat.NewDense(6, 6, nil), mat.NewVecDense(6, nil)
	sigma := mat.NewSymDense(6, nil)
	for i, m := range r.Modes {
		d.SetVec(2*i, math.Sqrt2*real(m.Amplitude))
		d.SetVec(2*i+1, math.Sqrt2*imag(m.Amplitude))
		for a, c := range mix[i] {
			rows.Set(2*i, a, real(c))
			rows.Set(2*i+1, a, imag(c))
			sigma.SetSym(a, a, 0.5)
		}
	}
	sigma.SymRankK(sigma, 0.5, rows)
	var (
		chol mat.Cholesky
		y    mat.VecDense
	)
	if chol.Factorize(sigma) && chol.SolveVecTo(&y, d) == nil { // otherwise squeezed beyond all overlap
		r.Fidelity = min(1, math.Exp(-(mat.Dot(d, &y)+chol.LogDet())/2))
	}
	return r, mix
}

func abs2(c complex128) float64 { return real(c)*real(c) + imag(c)*imag(c) }
