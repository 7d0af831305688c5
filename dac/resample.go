package dac

import (
	"fmt"
	"math"
	"slices"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// HasPeriod reports whether w's rows are period apart, but for the rounding
// of decimal text.
func (w *Waveform) HasPeriod(period float64) bool {
	return math.Abs(w.Period-period) <= periodRounding*period
}

// Resample returns w at another sample period. The first row keeps its values,
// for as many whole new periods as it lasted, and at least one. The last row
// stays too, and each row between is the mean of w's held rows over its
// time, so a filter sees the same area. The notes are dropped, unless w has
// that period already and the result is a plain copy.
func (w *Waveform) Resample(period float64) (*Waveform, error) {
	if err := w.Validate(); err != nil {
		return nil, err
	}
	if w.HasPeriod(period) {
		return w.Clone(), nil
	}
	// Row 0 has no beginning, so time is counted from its end, in w's periods.
	n, last, ratio := len(w.Names), w.Len()-1, period/w.Period
	lead := max(1, math.Floor((1+periodRounding)/ratio))
	inner := math.Ceil(float64(max(last-1, 0)) / ratio * (1 - periodRounding))
	if limit := min(input.MaxSamples, input.MaxTableCells/n); !(period > 0 && lead+inner+1 <= float64(limit)) {
		return nil, fmt.Errorf("dac: at %s a sample the waveform has %.0f samples, and the limit is %d",
			units.Format(period, units.Second), lead+inner+1, limit)
	}
	out := &Waveform{Names: slices.Clone(w.Names), Period: period, Volts: make([]float64, int(lead+inner+1)*n)}
	for j := range int(lead) {
		copy(out.Row(j), w.Row(0))
	}
	copy(out.Row(out.Len()-1), w.Row(last))
	for j := range int(inner) {
		from, to := float64(j)*ratio, float64(j+1)*ratio
		// Summing differences from the first row covered keeps a constant exact.
		first := min(1+int(from), last)
		mean, base := out.Row(int(lead)+j), w.Row(first)
		copy(mean, base)
		for k := first + 1; k <= last && float64(k-1) < to; k++ {
			end := min(float64(k), to)
			if k == last {
				end = to
			}
			weight := (end - float64(k-1)) / ratio
			for e, v := range w.Row(k) {
				mean[e] += weight * (v - base[e])
			}
		}
	}
	return out, nil
}
