package pdq

import (
	"fmt"

	"ionglide/dac/internal/pdqmemory"
	"ionglide/dac/internal/spline"
)

const (
	// MinSteps is the shortest line at one clock a step. It is the time that
	// a channel takes to fetch the cubic that follows.
	MinSteps = pdqmemory.FetchClocks

	// MaxSteps is the longest cubic line on which the rounding of A3 costs
	// less than half a code.
	MaxSteps = 2900

	maxDuration = 1<<16 - 1 // steps: the duration is one word
	zeroCode    = 1 << 15   // the dac.Scale code of signed code 0
)

// Line is one bias line: a cubic in the PDQ's fixed-point form. At step k of
// 0 to Steps-1 it puts out the signed code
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

// NewLine returns the line for c[0] + c[1] k + c[2] k²/2 + c[3] k³/6, in signed
// codes and steps. c[0] is rounded to a whole code, and the codes put out are
// the cubic rounded down. A coefficient that overflows its field, and a step
// that would wrap from one rail to the other, are errors.
func NewLine(steps int, c [4]float64) (Line, error) {
	l, err := spline.New(steps, c)
	if err == nil {
		err = Line(l).check()
	}
	if err != nil {
		return Line{}, fmt.Errorf("pdq: %w", err)
	}
	return Line(l), nil
}

// CodesTo stores the signed code of step k in dst[k]. It panics if dst is
// shorter than l.Steps.
func (l Line) CodesTo(dst []int) { spline.Line(l).CodesTo(dst) }

func (l Line) check() error {
	if l.Steps < 1 || l.Steps > maxDuration {
		return fmt.Errorf("a line lasts 1 to %d steps, not %d", maxDuration, l.Steps)
	}
	return spline.Line(l).Check()
}
