package sim

import "ionglide/internal/lti"

// ElectrodeSkew is a delay of one electrode's voltage.
const ElectrodeSkew Source = "electrode_skew"

var _ = register(errorKind{
	source: ElectrodeSkew, label: "each channel's timing", advice: "match the channels' delays, such as their cables' lengths", unit: "s", each: true, tap: skewTap,
})

func skewTap(f *lti.Filter) tap {
	if f.Order > 0 {
		return lagTap(f.DelayDerivative())
	}
	// Without a filter, a late edge is an impulse at the start of the step that follows it.
	return tap{kick: []float64{1}, response: func(h float64) []float64 {
		rows := make([]float64, 4)
		for node, share := range lagrange(0) {
			rows[node] = -share / (h * gaussWeight[node])
		}
		return rows
	}}
}
