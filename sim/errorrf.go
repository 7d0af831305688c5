package sim

import (
	"ionglide/electrodes"
	"ionglide/internal/taylor"
)

var _ = register(errorKind{
	source: RFAmplitude, label: "rf amplitude", advice: "stabilise the rf amplitude, and measure it by a radial frequency",
	field: func(dst *taylor.Cubic, e *electrodes.Expansion, cos float64) {
		for c := range dst {
			dst[c] = cos*e.RF[c] + 2*e.Pseudo[c]
		}
	},
	deviate: func(d *Deviation, size float64, _, _ int) { d.RFAmplitude += size },
	matters: func(s System) bool { return s.has(electrodes.RF) || s.has(electrodes.Pseudopotential) },
})
