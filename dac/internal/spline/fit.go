package spline

import (
	"errors"
	"math"
)

// Limits are what an instrument asks of a sequence of lines.
type Limits struct {
	MinSteps  int     // the shortest line
	MaxLines  int     // the most lines on a channel
	Tolerance float64 // in codes: a deviation that is not worth another knot; above 0
}

// exact is the tolerance, in codes, of samples that are cubics or constants
// piece by piece, such as the staircase of a slower DAC.
const exact = 0.01

// ErrNoRoom is returned when the samples outlast all the lines that are allowed.
var ErrNoRoom = errors.New("too long for the lines that the memory holds")

// Fit returns lines that follow targets[e], the codes wanted on channel e, up to
// but without the last sample, which the caller holds. The lines may run on
// into that hold. All channels share their knots, no step wraps, and step 0
// gives the code nearest to the first sample.
//
// Samples that lines can follow exactly are followed exactly. Otherwise each
// line is a least-squares cubic, made as long as the tolerance allows. The
// tolerance is widened until the lines fit the memory; coarse reports that it was.
func Fit(targets [][]float64, limits Limits) (lines [][]Line, coarse bool, err error) {
	f := fitter{targets: targets, minSteps: limits.MinSteps, window: make([]float64, MaxSteps), codes: make([]int, MaxSteps)}
	steps := len(targets[0]) - 1
	if (steps+MaxSteps-1)/MaxSteps > limits.MaxLines {
		return nil, false, ErrNoRoom
	}
	lengths, ok := f.divide(steps, exact, limits.MaxLines)
	if !ok {
		lengths, coarse = f.tightest(steps, limits)
	}
	lines = make([][]Line, len(targets))
	for e := range targets {
		start := 0
		for _, n := range lengths {
			lines[e] = append(lines[e], f.quantise(f.samples(e, start, n), start == 0))
			start += n
		}
	}
	return lines, coarse, nil
}

type fitter struct {
	targets  [][]float64
	minSteps int
	window   []float64
	codes    []int
}

// samples returns n samples of channel e, holding the last. They are valid
// until the next call.
func (f *fitter) samples(e, start, n int) []float64 {
	y := f.targets[e]
	if start+n <= len(y) {
		return y[start : start+n]
	}
	for k := copy(f.window, y[start:]); k < n; k++ {
		f.window[k] = y[len(y)-1]
	}
	return f.window[:n]
}

// tightest divides steps with the least tolerance, to within 5%, that the limits allow.
func (f *fitter) tightest(steps int, limits Limits) (best []int, widened bool) {
	best, ok := f.divide(steps, limits.Tolerance, limits.MaxLines)
	for low, high := limits.Tolerance, math.Inf(1); !ok && high > 1.05*low; {
		tolerance := min(4*low, math.Sqrt(low*high))
		if lengths, fits := f.divide(steps, tolerance, limits.MaxLines); fits {
			best, high = lengths, tolerance
		} else {
			low = tolerance
		}
	}
	return best, !ok
}

// divide returns the lengths of at most maxLines lines that cover steps.
func (f *fitter) divide(steps int, tolerance float64, maxLines int) (lengths []int, ok bool) {
	for start := 0; start < steps; {
		if len(lengths) == maxLines {
			return nil, false
		}
		if tolerance == exact && !f.within(start, f.minSteps, exact) {
			return nil, false
		}
		// The shortest line is taken even if it misses. Double, then bisect.
		good, bad := f.minSteps, min(MaxSteps, steps-start)+1
		for bad-good > 1 {
			if n := min(2*good, (good+bad)/2); f.within(start, n, tolerance) {
				good = n
			} else {
				bad = n
			}
		}
		lengths = append(lengths, good)
		start += good
	}
	return f.mendEnd(lengths, steps, tolerance), true
}

// mendEnd redivides the last two lines if the last is a poor fit because it
// runs on into the hold, over a corner or a step.
func (f *fitter) mendEnd(lengths []int, steps int, tolerance float64) []int {
	end, n := 0, len(lengths)
	for _, length := range lengths {
		end += length
	}
	if n < 2 || end == steps || f.within(end-f.minSteps, f.minSteps, tolerance) {
		return lengths
	}
	start := end - f.minSteps - lengths[n-2]
	switch rest := steps - start; {
	case rest >= 2*f.minSteps:
		lengths[n-2] = rest - f.minSteps
	case rest <= MaxSteps && f.within(start, rest, f.miss(end-f.minSteps, f.minSteps, math.Inf(1))):
		lengths = append(lengths[:n-2], rest)
	}
	return lengths
}

// within reports whether one cubic follows every channel for n steps.
func (f *fitter) within(start, n int, tolerance float64) bool {
	return f.miss(start, n, tolerance) <= tolerance
}

// miss returns the most by which a channel strays from its cubic over n steps,
// or any value above enough once it has found one.
func (f *fitter) miss(start, n int, enough float64) (worst float64) {
	for e := 0; e < len(f.targets) && worst <= enough; e++ {
		y := f.samples(e, start, n)
		c := leastSquares(y)
		for k, want := range y {
			if d := math.Abs(c.at(float64(k)) - want); d > worst {
				worst = d
			}
		}
	}
	return worst
}

// cubic holds the coefficients of 1, k, k² and k³.
type cubic [4]float64

func (c cubic) at(k float64) float64 { return c[0] + k*(c[1]+k*(c[2]+k*c[3])) }

// gram returns the polynomials of degree 0 to 3 that are orthogonal over
// k = 0 to n-1, and their squared norms. That of degree n or more has norm 0.
func gram(n int) (p [4]cubic, norm [4]float64) {
	size, m := float64(n), float64(n-1)/2
	a, b := (size*size-1)/12, (3*size*size-7)/20
	p = [4]cubic{{1}, {-m, 1}, {m*m - a, -2 * m, 1}, {m * (b - m*m), 3*m*m - b, -3 * m, 1}}
	norm[0] = size
	for i := 1; i < 4; i++ {
		j := float64(i * i)
		norm[i] = norm[i-1] * j * (size*size - j) / (4 * (4*j - 1))
	}
	return p, norm
}

// leastSquares returns the cubic nearest to y.
func leastSquares(y []float64) (c cubic) {
	p, norm := gram(len(y))
	var dot [4]float64
	for k, v := range y {
		x := float64(k)
		v -= y[0] // so that a constant comes out exactly
		dot[0] += v
		dot[1] += v * (x + p[1][0])
		dot[2] += v * (p[2][0] + x*(p[2][1]+x))
		dot[3] += v * p[3].at(x)
	}
	for i := range min(4, len(y)) {
		for j := range c {
			c[j] += dot[i] / norm[i] * p[i][j]
		}
	}
	c[0] += y[0]
	return c
}

// anchor returns the cubic that is 1 at step 0 and otherwise as small as can
// be. Adding a multiple of it moves a fit's start at the least cost.
func anchor(n int) (c cubic) {
	p, norm := gram(n)
	for i := range min(4, n) {
		for j := range c {
			c[j] += p[i][0] / norm[i] * p[i][j]
		}
	}
	return cubic{1, c[1] / c[0], c[2] / c[0], c[3] / c[0]}
}

// quantise returns the line whose codes come nearest to y. If pinned, it
// starts on the code nearest to y[0].
func (f *fitter) quantise(y []float64, pinned bool) Line {
	fit, shift := leastSquares(y), anchor(len(y))
	start := clampCode(math.Round(fit[0]))
	if pinned {
		start = clampCode(math.Round(y[0]))
	}
	best := Line{Steps: len(y), A0: int16(start)}
	least := f.squaredError(best, y)
	// Rounding down loses half a code on average, but not at step 0 nor on a
	// line that hits whole codes, so several lifts are tried. Near a rail the
	// cubic may wrap; it is then flattened until it does not.
	for flatten, found := 0.0, false; least > 0 && !found && flatten < 1; flatten = max(2*flatten, 0x1p-16) {
		for _, lift := range [...]float64{0.5, 0.375, 0.625, 0.25, 0.75, 0.125, 0.875} {
			var c cubic
			for j := 1; j < 4; j++ {
				c[j] = (1 - flatten) * (fit[j] + (start-fit[0]-lift)*shift[j])
			}
			l, err := New(len(y), [4]float64{start, c[1], 2 * c[2], 6 * c[3]})
			if err != nil || l.Check() != nil {
				continue
			}
			found = true
			if sum := f.squaredError(l, y); sum < least {
				best, least = l, sum
			}
		}
	}
	return best
}

func clampCode(code float64) float64 { return min(max(code, math.MinInt16), math.MaxInt16) }

// squaredError weighs the mean error as well as each step's: an ion feels the
// slow part of an error most.
func (f *fitter) squaredError(l Line, y []float64) float64 {
	l.CodesTo(f.codes)
	sum, squares := 0.0, 0.0
	for k, want := range y {
		d := float64(f.codes[k]) - want
		sum += d
		squares += d * d
	}
	return squares + sum*sum
}
