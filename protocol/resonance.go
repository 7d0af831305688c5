package protocol

import (
	"fmt"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
)

// resonances lists the modes on which the DAC's update rate, or a harmonic of it, sits.
func (j *Job) resonances(initial, final *electrodes.Crystal, period float64) (warnings []string) {
	// A drive that lasts for the move is resonant over a width of one over its duration.
	rate := 1 / period
	width := min(1/j.Move.Duration, rate/8)
	for i, mode := range final.Modes {
		lo, hi := min(initial.Modes[i].Freq, mode.Freq), max(initial.Modes[i].Freq, mode.Freq)
		if harmonic := max(1, math.Ceil((lo-width)/rate)); harmonic*rate <= hi+width {
			warnings = append(warnings, fmt.Sprintf("harmonic %.0f of the DAC's update rate, %s, sits on mode %d (%s), so its steps drive the ion resonantly",
				harmonic, hertz(harmonic*rate), i+1, hertz(mode.Freq)))
		}
	}
	return warnings
}

// endCrystals returns the ions in a waveform's first and last row, or nil if either does not hold them.
func (j *Job) endCrystals(w *dac.Waveform) (initial, final *electrodes.Crystal) {
	start, end := j.stops()
	initial, firstErr := j.crystal(start, w.Row(0))
	final, lastErr := j.crystal(end, w.Row(w.Len()-1))
	if firstErr != nil || lastErr != nil {
		return nil, nil
	}
	return initial, final
}

// blameResonance returns the refusal for an update rate that sits on a mode of a waveform's ends, or nil.
func (j *Job) blameResonance(w *dac.Waveform) *LimitError {
	initial, final := j.endCrystals(w)
	if initial == nil {
		return nil
	}
	resonant := j.resonances(initial, final, j.DAC.Period)
	if resonant == nil {
		return nil
	}
	limit := &LimitError{ConstraintSamplePeriod, resonant[0],
		"change the axial frequency or the rf amplitude, until no mode is a multiple of the update rate"}
	// An instrument whose periods are whole microseconds has none that leaves a mode at 1 MHz.
	for _, factor := range []float64{1.1, 1.2, 1.3, 1.4, 1.5, 0.9, 0.8} {
		changed := *j
		if changed.DAC.Period *= factor; changed.Validate() == nil && j.resonances(initial, final, changed.DAC.Period) == nil {
			limit.Advice = fmt.Sprintf("change dac.sample_period; at %s no harmonic is on a mode", seconds(changed.DAC.Period))
			break
		}
	}
	return limit
}

// longInResonance reports whether a waveform spends hundreds of periods with its update rate on a mode. All
// its steps then push in the same phase, which no change of them undoes, and a correction takes minutes to find that out.
func (j *Job) longInResonance(w *dac.Waveform) bool {
	const periods = 200
	start, _ := j.stops()
	if j.Move.Duration*start.Wells[0].AxialFreq < periods {
		return false
	}
	initial, final := j.endCrystals(w)
	return initial != nil && j.resonances(initial, initial, j.DAC.Period) != nil && j.resonances(final, final, j.DAC.Period) != nil
}
