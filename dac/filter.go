package dac

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"ionglide/internal/input"
	"ionglide/internal/lti"
)

// maxFilterOrder bounds the total order of a Filter.
const maxFilterOrder = 24

// Filter is the low-pass filter between every DAC channel and its electrode:
// first-order stages and a Butterworth filter in cascade, with unit gain at dc.
// The zero value is no filter.
type Filter struct {
	Poles       []float64 // cut-offs of the first-order stages, in Hz
	Butterworth Butterworth
}

// Butterworth is a maximally flat low-pass filter. Order 0 means none.
type Butterworth struct {
	Order  int
	Cutoff float64 // the -3 dB frequency, in Hz
}

// Order returns the number of poles of the whole cascade.
func (f Filter) Order() int { return len(f.Poles) + f.Butterworth.Order }

// Validate reports a filter that the other methods cannot work with.
func (f Filter) Validate() error {
	usable := func(freq float64) bool { return freq >= 1 && freq <= 1e12 }
	for _, p := range f.Poles {
		if !usable(p) {
			return input.KeyErrorf("", "filter.poles", "a cut-off of %g Hz is not between 1 Hz and 1 THz", p)
		}
	}
	switch b := f.Butterworth; {
	case b.Order < 0 || b.Order > maxFilterOrder || b.Order == 0 && b.Cutoff != 0:
		return input.KeyErrorf("", "filter.butterworth.order", "must be from 1 to %d, not %d", maxFilterOrder, b.Order)
	case b.Order > 0 && !usable(b.Cutoff):
		return input.KeyErrorf("", "filter.butterworth.cutoff", "a cut-off of %g Hz is not between 1 Hz and 1 THz", b.Cutoff)
	case f.Order() > maxFilterOrder:
		return input.KeyErrorf("", "filter.poles", "the filter has %d poles in all; the limit is %d", f.Order(), maxFilterOrder)
	}
	return nil
}

// Scaled returns the filter with every cut-off multiplied by factor.
func (f Filter) Scaled(factor float64) Filter {
	g := Filter{Butterworth: Butterworth{f.Butterworth.Order, factor * f.Butterworth.Cutoff}}
	for _, p := range f.Poles {
		g.Poles = append(g.Poles, factor*p)
	}
	return g
}

// StateSpace returns the filter as x' = A x + B u, y = C x, with time in
// seconds and every state in volts. All three are nil when there is no filter.
func (f Filter) StateSpace() (a *mat.Dense, b, c []float64) {
	n := f.Order()
	if n == 0 {
		return nil, nil, nil
	}
	a, b, c = mat.NewDense(n, n, nil), make([]float64, n), make([]float64, n)
	next, last := 0, -1 // the next free state, and the output of the stage before
	feed := func(row int, omega float64) {
		if last < 0 {
			b[row] = omega
		} else {
			a.Set(row, last, omega)
		}
	}
	firstOrder := func(omega float64) {
		a.Set(next, next, -omega)
		feed(next, omega)
		last, next = next, next+1
	}
	for _, p := range f.Poles {
		firstOrder(2 * math.Pi * p)
	}
	order, omega := f.Butterworth.Order, 2*math.Pi*f.Butterworth.Cutoff
	if order%2 == 1 {
		firstOrder(omega)
	}
	for k := range order / 2 { // y'' + 2 ζ ω y' + ω² y = ω² u, with states y and y'/ω
		zeta := math.Sin(math.Pi * float64(2*k+1) / float64(2*order))
		a.Set(next, next+1, omega)
		a.Set(next+1, next, -omega)
		a.Set(next+1, next+1, -2*zeta*omega)
		feed(next+1, omega)
		last, next = next, next+2
	}
	c[last] = 1
	return a, b, c
}

// StepResponse returns the output t seconds after the input steps from 0 to 1.
func (f Filter) StepResponse(t float64) float64 { return lti.New(f.StateSpace()).Step(t) }
