package sim

// An error in gain changes an electrode's voltage in proportion to itself.
var (
	_ = register(errorKind{
		source: SharedGain, label: "gain of all channels", advice: "measure the common gain, with calibrate fit", tap: outputTap,
		deviate: func(d *Deviation, size float64, _, _ int) { d.Gain += size },
	})
	_ = register(errorKind{
		source: ElectrodeGain, label: "each channel's gain", advice: "measure each channel's gain, with calibrate fit", each: true, tap: outputTap,
		deviate: func(d *Deviation, size float64, e, n int) {
			d.ElectrodeGains = perElectrode(d.ElectrodeGains, size, e, n)
		},
	})
)
