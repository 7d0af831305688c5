package dac

import (
	"fmt"
	"math"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// RangeError reports a voltage for which there is no code.
type RangeError struct {
	Electrode string
	Sample    int     // the row, from 0
	Volts     float64 // what was asked for
	Limit     float64 // the nearest voltage that has a code
}

func (e *RangeError) Error() string {
	side := "above"
	if e.Volts < e.Limit {
		side = "below"
	}
	return fmt.Sprintf("dac: %s sample %d: %.7g V is %s the %.7g V limit", e.Electrode, e.Sample, e.Volts, side, e.Limit)
}

// SlewError reports a step between two rows that is too steep.
type SlewError struct {
	Electrode   string
	Sample      int     // the row that the step ends on
	Slew, Limit float64 // V/s
}

func (e *SlewError) Error() string {
	return fmt.Sprintf("dac: %s sample %d: a slew of %.5g V/us is above the %.5g V/us limit",
		e.Electrode, e.Sample, e.Slew*1e-6, e.Limit*1e-6)
}

// Codes rounds every voltage of w to its electrode's [Scale]. The result is
// laid out like w.Volts. It checks the whole waveform against the converter's
// range ([*RangeError]), slew ([*SlewError]) and memory. All are bad input.
func (s Spec) Codes(w *Waveform) ([]int, error) {
	if err := w.Validate(); err != nil {
		return nil, err
	}
	if s.Bits < 1 || s.Bits > 32 || !(s.Low < s.High) {
		return nil, input.Errorf("", 0, "dac: no converter has %d bits from %g V to %g V", s.Bits, s.Low, s.High)
	}
	if s.Memory > 0 && w.Len() > s.Memory {
		return nil, input.Errorf("", 0, "dac: the waveform has %d samples and the memory holds %d (%s); shorten the move or lengthen the sample period",
			w.Len(), s.Memory, units.Format(float64(s.Memory)*w.Period, units.Second))
	}
	n := len(w.Names)
	scales := s.scales(w.Names)
	codes := make([]int, len(w.Volts))
	for k := range w.Len() {
		for e, v := range w.Row(k) {
			code, ok := scales[e].Code(v)
			if !ok {
				return nil, &input.Error{Err: &RangeError{Electrode: w.Names[e], Sample: k, Volts: v, Limit: scales[e].Volts(code)}}
			}
			codes[k*n+e] = code
			if s.Slew == 0 || k == 0 {
				continue
			}
			// Rounding can lengthen a step by one code, which is not held against it.
			step := math.Abs(float64(code - codes[(k-1)*n+e]))
			if (step-1)*scales[e].Step > s.Slew*w.Period {
				return nil, &input.Error{Err: &SlewError{Electrode: w.Names[e], Sample: k, Slew: step * scales[e].Step / w.Period, Limit: s.Slew}}
			}
		}
	}
	return codes, nil
}

func (s Spec) scales(names []string) []Scale {
	scales := make([]Scale, len(names))
	for e, name := range names {
		scales[e] = s.Scale(name)
	}
	return scales
}

// Round returns a copy of w with every voltage on its nearest code. It fails
// as [Spec.Codes] does.
func (s Spec) Round(w *Waveform) (*Waveform, error) {
	codes, err := s.Codes(w)
	if err != nil {
		return nil, err
	}
	out := w.Clone()
	scales := s.scales(w.Names)
	for i, code := range codes {
		out.Volts[i] = scales[i%len(scales)].Volts(code)
	}
	return out, nil
}
