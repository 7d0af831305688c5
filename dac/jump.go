package dac

import (
	"fmt"
	"math"
	"slices"

	"ionglide/internal/units"
	"ionglide/invariant"
)

// DefaultMaxJump is the largest step, in volts, that the drivers let pass between
// what an electrode holds and a waveform's first row, unless a code is larger.
const DefaultMaxJump = 1e-3

// MaxJump returns DefaultMaxJump, or the largest code of the named electrodes if
// that is more: two roundings of one well can differ by a code.
func (s Spec) MaxJump(names []string) float64 {
	const rounding = 1e-6 // of a code
	jump := DefaultMaxJump
	for _, scale := range s.scales(names) {
		jump = max(jump, scale.Step*(1+rounding))
	}
	return jump
}

// JumpError reports that a waveform does not begin where the outputs are.
type JumpError struct {
	Electrode string
	From, To  float64 // volts: what it holds, and the first row
	Limit     float64
}

func (e *JumpError) Error() string {
	return fmt.Sprintf("%s would jump by %s, from %.4f V to %.4f V, and the limit is %s", e.Electrode,
		units.Format(math.Abs(e.To-e.From), units.Volt), e.From, e.To, units.Format(e.Limit, units.Volt))
}

// CheckJump returns a [*JumpError] for the electrode that differs most between
// two rows, if it differs by more than limit.
func CheckJump(names []string, from, to []float64, limit float64) error {
	var err error
	worst := limit
	for e, name := range names {
		if jump := math.Abs(to[e] - from[e]); !(jump <= worst) {
			worst, err = jump, &JumpError{Electrode: name, From: from[e], To: to[e], Limit: limit}
		}
	}
	return err
}

// Ramp returns a waveform that goes from one row to another in the given
// number of steps, starting and ending with no slope and no curvature. Its
// steepest slope is 15/8 of the mean. It panics if steps < 1.
func Ramp(names []string, from, to []float64, period float64, steps int) *Waveform {
	if steps < 1 {
		panic("dac: a ramp needs a step")
	}
	w := &Waveform{Names: slices.Clone(names), Period: period, Volts: make([]float64, (steps+1)*len(names))}
	for k := range steps {
		f, _, _ := invariant.Quintic(float64(k) / float64(steps))
		for e := range names {
			w.Row(k)[e] = from[e] + f*(to[e]-from[e])
		}
	}
	copy(w.Row(steps), to)
	return w
}

// Deviation returns the largest difference between the voltages of two
// waveforms with the same electrodes and period, row by row, and the electrode
// that has it. The shorter waveform holds its last row.
func Deviation(a, b *Waveform) (volts float64, electrode string) {
	for k := range max(a.Len(), b.Len()) {
		other := b.Row(min(k, b.Len()-1))
		for e, v := range a.Row(min(k, a.Len()-1)) {
			if d := math.Abs(v - other[e]); d > volts {
				volts, electrode = d, a.Names[e]
			}
		}
	}
	return volts, electrode
}
