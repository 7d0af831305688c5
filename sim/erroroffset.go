package sim

import "ionglide/internal/lti"

// ElectrodeOffset is a constant voltage added to one electrode.
const ElectrodeOffset Source = "electrode_offset"

var _ = register(errorKind{
	source: ElectrodeOffset, label: "each channel's offset", advice: "measure each channel's offset with a voltmeter", unit: "V", each: true,
	tap: func(*lti.Filter) tap { return tap{constant: 1, response: func(float64) []float64 { return nil }} },
	deviate: func(d *Deviation, size float64, e, n int) {
		d.ElectrodeOffsets = perElectrode(d.ElectrodeOffsets, size, e, n)
	},
})
