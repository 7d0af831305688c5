// Package spline is the fixed-point cubic arithmetic that the PDQ and the
// ARTIQ Shuttler share, and the fit of such cubics to sampled codes.
//
// Values are signed 16-bit codes and time is in steps.
package spline

import (
	"fmt"
	"math"
)

// MaxSteps is the longest cubic on which the rounding of A3 costs under half a code.
const MaxSteps = 2900

// Line is a cubic as the hardware holds it. At step k it puts out
//
//	floor((A0 2^32 + k A1 2^16 + k(k-1)/2 A2 + k(k-1)(k-2)/6 A3) / 2^32)
//
// A2 and A3 have 48 bits.
type Line struct {
	Steps  int
	A0     int16
	A1     int32
	A2, A3 int64
}

// New returns the line for the cubic with value and derivatives c at step 0.
// The cross terms make up for the accumulators taking finite steps. A
// coefficient that does not fit its field is an error.
func New(steps int, c [4]float64) (Line, error) {
	// The order of the sums, and the conversions that forbid fusing, make the
	// result that of the instrument's own host code to the last bit.
	a := [4]float64{
		c[0],
		(c[1] + float64(c[2]/2) + c[3]/6) * 0x1p16,
		(c[2] + c[3]) * 0x1p32,
		c[3] * 0x1p32,
	}
	for i, limit := range [4]float64{0x1p15, 0x1p31, 0x1p47, 0x1p47} {
		if a[i] = math.RoundToEven(a[i]); !(a[i] >= -limit && a[i] < limit) {
			return Line{}, fmt.Errorf("coefficient a%d = %g does not fit its field", i, a[i])
		}
	}
	return Line{Steps: steps, A0: int16(a[0]), A1: int32(a[1]), A2: int64(a[2]), A3: int64(a[3])}, nil
}

// Accumulators are the four 48-bit registers that play a line. Only the low
// 48 bits of each matter to Code.
type Accumulators [4]int64

// Load returns the accumulators at step 0.
func (l Line) Load() Accumulators {
	return Accumulators{int64(l.A0) << 32, int64(l.A1) << 16, l.A2, l.A3}
}

// Step advances by one step.
func (v *Accumulators) Step() {
	v[0] += v[1]
	v[1] += v[2]
	v[2] += v[3]
}

// Code returns the output, which wraps from one rail to the other.
func (v *Accumulators) Code() int16 { return int16(v[0] >> 32) }

// CodesTo stores the code of step k in dst[k], wrapping as the hardware does.
// It panics if dst is shorter than l.Steps.
func (l Line) CodesTo(dst []int) {
	v := l.Load()
	for k := range dst[:l.Steps] {
		dst[k] = int(v.Code())
		v.Step()
	}
}

// Check proves that the coefficients fit their fields and that no step wraps.
func (l Line) Check() error {
	for _, a := range [2]int64{l.A2, l.A3} {
		if a < -1<<47 || a >= 1<<47 {
			return fmt.Errorf("coefficient %d does not fit 48 bits", a)
		}
	}
	// While v[0] stays within 48 bits its differences stay far within 64.
	v := l.Load()
	for k := range l.Steps {
		if code := v[0] >> 32; code != int64(v.Code()) {
			return fmt.Errorf("step %d reaches code %d and would wrap to the other rail", k, code)
		}
		v.Step()
	}
	return nil
}
