package sim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/units"
)

// Mode is the excitation of one mode of the final well.
type Mode struct {
	Freq         float64 // in Hz
	Displacement float64 // quanta in the motion of the packet's centre
	Squeezing    float64 // quanta in the packet's shape
	// Amplitude is ⟨a⟩, whose squared modulus is Displacement at any one phase
	// of the rf. Its phase refers to the start of the last row.
	Amplitude complex128
}

// Nbar returns the mode's mean number of quanta.
func (m Mode) Nbar() float64 { return m.Displacement + m.Squeezing }

// Result is the state in which a waveform leaves the ions. For several, Modes
// holds the lowest three, and the wells give the first ion's position and those
// three frequencies: use AllModes and Crystals.
type Result struct {
	Nbar           float64 // mean quanta, summed over all modes
	Modes          [3]Mode
	Fidelity       float64 // the probability of the final ground state
	Initial, Final electrodes.Well

	several *crystalResult // nil for one ion
}

type crystalResult struct {
	modes          []Mode
	initial, final *electrodes.Crystal
}

// AllModes returns the three modes of each ion.
func (r *Result) AllModes() []Mode {
	if r.several != nil {
		return slices.Clone(r.several.modes)
	}
	return slices.Clone(r.Modes[:])
}

// Crystals returns where the ions rest in the first and the last row, with
// their modes in the order of AllModes. Do not modify them.
func (r *Result) Crystals() (initial, final *electrodes.Crystal) {
	if r.several == nil {
		return crystalOf(r.Initial), crystalOf(r.Final)
	}
	return r.several.initial, r.several.final
}

// crystalOf returns a lone ion's well as a crystal, with no species and no names.
func crystalOf(w electrodes.Well) *electrodes.Crystal {
	c := &electrodes.Crystal{Positions: [][3]float64{w.Position}, Wells: [][]int{{0}}}
	for i, freq := range w.Freqs {
		c.Modes = append(c.Modes, electrodes.CrystalMode{Freq: freq, Vector: w.Axes[i : i+1]})
	}
	return c
}

// Displacement returns the part of Nbar that is motion of the packet's centre.
func (r *Result) Displacement() (sum float64) {
	for _, m := range r.AllModes() {
		sum += m.Displacement
	}
	return sum
}

// Squeezing returns the part of Nbar that is in the packet's shape.
func (r *Result) Squeezing() (sum float64) {
	for _, m := range r.AllModes() {
		sum += m.Squeezing
	}
	return sum
}

func (r *Result) setModes(modes []Mode) {
	r.Modes = [3]Mode(modes)
	if r.several != nil {
		r.several = &crystalResult{modes, r.several.initial, r.several.final}
	}
	r.Nbar = r.Displacement() + r.Squeezing()
}

// wellOf returns the first ion's position with the lowest three modes, as they move that ion.
func wellOf(c *electrodes.Crystal) electrodes.Well {
	w := electrodes.Well{Position: c.Positions[0]}
	for i := range 3 {
		w.Freqs[i], w.Axes[i] = c.Modes[i].Freq, c.Modes[i].Vector[0]
	}
	return w
}

// excite measures s against a ground state. mixing holds the components of s's solutions.
func (m *model) excite(s, ground state) (modes []Mode, mixing []float64) {
	mixing, centre := m.components(s, ground)
	w := m.width()
	modes = make([]Mode, w/2)
	for i := range modes {
		mode, q, p := &modes[i], mixing[2*i*w:], mixing[(2*i+1)*w:]
		mode.Amplitude = complex(m.perAmplitude()*centre[2*i], m.perAmplitude()*centre[2*i+1])
		mode.Displacement = abs2(mode.Amplitude)
		for a := 0; a < w; a += 2 { // the Bogoliubov coefficients β
			mode.Squeezing += abs2(complex(q[a]-p[a+1], p[a]+q[a+1])) / 4
		}
	}
	return modes, mixing
}

// measure returns the result of a flight that ends in s.
func (m *model) measure(s state, initial, final *ground) (r Result, mixing []float64) {
	modes, mixing := m.excite(s, final.state)
	w := m.width()
	d, sigma := mat.NewVecDense(w, nil), mat.NewSymDense(w, nil)
	for i := range modes {
		modes[i].Freq = final.crystal.Modes[i].Freq
		d.SetVec(2*i, math.Sqrt2*real(modes[i].Amplitude))
		d.SetVec(2*i+1, math.Sqrt2*imag(modes[i].Amplitude))
		sigma.SetSym(2*i, 2*i, 0.5)
		sigma.SetSym(2*i+1, 2*i+1, 0.5)
	}
	r.Initial, r.Final = wellOf(initial.crystal), wellOf(final.crystal)
	if len(m.ions) > 1 {
		r.several = &crystalResult{initial: initial.crystal, final: final.crystal}
	}
	r.setModes(modes)

	// Two pure Gaussians overlap by exp(-dᵀ σ⁻¹ d / 2) / √det σ, where σ is the sum of their covariances.
	sigma.SymRankK(sigma, 0.5, mat.NewDense(w, w, mixing))
	var (
		chol mat.Cholesky
		y    mat.VecDense
	)
	if chol.Factorize(sigma) && chol.SolveVecTo(&y, d) == nil { // otherwise squeezed beyond all overlap
		r.Fidelity = min(1, math.Exp(-(mat.Dot(d, &y)+chol.LogDet())/2))
	}
	return r, mixing
}

// swing bounds how far an ion of the given mass strays from its final place.
func (r *Result) swing(mass float64) float64 {
	sum := 0.0
	for _, m := range r.AllModes() {
		sum += m.Displacement * units.HBar / (mass * math.Pi * m.Freq)
	}
	return math.Sqrt(sum)
}

func abs2(c complex128) float64 { return real(c)*real(c) + imag(c)*imag(c) }
