package knob

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/lsq"
	"ionglide/protocol/internal/correct"
)

// aimWeight makes rounding miss the knobs' own components less than it misses the others.
const aimWeight = 6

// coupledModes are those of two ions. The higher modes of a chain hardly answer to any electrode.
const coupledModes = 6

// set is some knobs that turn together.
type set struct {
	knobs    []int
	linear   *correct.Linear // its first rows are the knobs' real and imaginary parts
	rounding lsq.Matrix      // the rows in which rounding errors must cancel, by sample; likewise
	patterns lsq.Matrix      // the change for a unit of each of those rows
	efforts  []float64
	ridge    float64 // the least of the knobs'
}

func (s *set) reaches(i int) bool { return !math.IsInf(s.efforts[i], 1) }

// makeUp returns by how much the components made miss the knobs' aim, and takes that off what is asked.
func (s *set) makeUp(asked, made, aim []complex128) []float64 {
	miss := make([]float64, 2*len(s.knobs))
	for i, k := range s.knobs {
		if z := made[k] - aim[i]; s.reaches(i) {
			asked[i], miss[2*i], miss[2*i+1] = asked[i]-z, real(z), imag(z)
		}
	}
	return miss
}

func (s *set) change(amounts []complex128) []float64 {
	x, parts := make([]float64, s.patterns.Rows), []float64(nil)
	for _, z := range amounts {
		parts = append(parts, real(z), imag(z))
	}
	s.patterns.AddMulTo(x, parts)
	return x
}

func (p *Panel) set(knobs []int) (*set, error) {
	if i := slices.IndexFunc(p.sets, func(s *set) bool { return slices.Equal(s.knobs, knobs) }); i >= 0 {
		return p.sets[i], nil
	}
	// Squeezing comes first, since it would also stretch whatever displacement the errors have caused
	// by then. Where the modes mix on the way, as at a junction, it has to come last.
	squeezes := p.Components[knobs[0]].Partner != 0
	s, err := p.newSet(knobs, squeezes)
	if err == nil && squeezes && !s.reaches(0) {
		s, err = p.newSet(knobs, false)
	}
	if err == nil {
		p.sets = append(p.sets, s)
	}
	return s, err
}

// newSet returns knobs that act at the start of the waveform, or at its end.
func (p *Panel) newSet(knobs []int, early bool) (*set, error) {
	r, err := p.newResponse(knobs, early)
	if err != nil {
		return nil, err
	}
	var own, others, noisy, detuned []series
	for _, k := range knobs {
		own = append(own, r.components[k])
	}
	for k, row := range r.components {
		isKnob := slices.Contains(knobs, k)
		if isKnob || r.isNoisy(row) {
			detuned = append(detuned, r.detuned(k)...)
		}
		if !isKnob && r.isNoisy(row) {
			noisy = append(noisy, row)
		} else if !isKnob {
			others = append(others, row)
		}
	}
	s := &set{knobs: slices.Clone(knobs), rounding: r.matrix(slices.Concat(own, noisy, detuned)), ridge: math.Inf(1)}
	for j := range s.rounding.Cols() {
		floats.Scale(aimWeight, s.rounding.Col(j)[:2*len(knobs)])
	}
	s.linear = p.space.NewLinear(p.smooth, r.from, r.matrix(slices.Concat(own, noisy, others, detuned, r.strayCouplings(), r.excursions())))
	s.shape(r)
	return s, nil
}

// pattern returns the change that best moves one row alone, and what it does to all rows. ok is false if that is too unreliable.
func (s *set) pattern(row int, profiles []correct.Profile) (x, moved []float64, ok bool) {
	const (
		unreliable = 0.7 // the error, over the move, at which readings would mislead
		// The price, in squared error, of the fewest volts that would move the row at all. At first ten times
		// those cost 10% of error. A knob that must hold much else still gets up to a thousand times.
		dearest, cheapest = 1e-4, 1e-8
	)
	jac := s.linear.Jacobian
	strength, goal := 0.0, make([]float64, jac.Rows)
	for j := range jac.Cols() {
		strength += jac.Col(j)[row] * jac.Col(j)[row]
	}
	goal[row] = 1
	for price := dearest; price > cheapest/2 && strength > 0; price /= 100 {
		x, moved = s.linear.Solve(goal, price*strength, profiles), make([]float64, jac.Rows)
		if jac.AddMulTo(moved, x); floats.Norm(moved, 2) < math.Hypot(1, unreliable)*moved[row] {
			s.ridge = min(s.ridge, price*strength)
			return x, moved, true
		}
	}
	return nil, nil, false
}

// shape finds each knob's patterns, and mixes them so that each moves its own row alone.
func (s *set) shape(r *response) {
	n := 2 * len(s.knobs)
	raw, response := lsq.NewMatrix(s.linear.Jacobian.Cols(), n), mat.NewDense(n, n, nil)
	s.efforts = make([]float64, len(s.knobs))
	for row := range n {
		if x, moved, ok := s.pattern(row, r.profiles(s.knobs[row/2])); ok {
			copy(raw.Col(row), x)
			response.SetCol(row, moved[:n])
			s.efforts[row/2] = max(s.efforts[row/2], floats.Norm(x, 2)/moved[row])
		} else {
			s.efforts[row/2] = math.Inf(1)
		}
	}
	for row := range n {
		if !s.reaches(row / 2) {
			clear(raw.Col(row))
			response.SetRow(row, make([]float64, n))
			response.SetCol(row, make([]float64, n))
			response.Set(row, row, 1)
		}
	}
	var mix mat.Dense
	s.patterns = lsq.NewMatrix(raw.Rows, n)
	if mix.Inverse(response) != nil { // the knobs that are left each move their own row most, so this is a bug
		panic("knob: the patterns are not independent")
	}
	for row := range n {
		raw.AddMulTo(s.patterns.Col(row), mat.Col(nil, row, &mix))
	}
}
