package sim

import "ionglide/internal/lti"

// ElectrodeCutoff is a relative error in all the poles of one electrode's filter.
const ElectrodeCutoff Source = "electrode_cutoff"

var (
	_ = register(errorKind{
		source: FilterCutoff, label: "cut-off of all filters", advice: "measure the filter, with calibrate filter", tap: cutoffTap, matters: System.filtered,
		deviate: func(d *Deviation, size float64, _, _ int) { d.Cutoff += size },
	})
	_ = register(errorKind{
		source: ElectrodeCutoff, label: "each filter's cut-off", advice: "measure each channel's filter, with calibrate filter", each: true, tap: cutoffTap, matters: System.filtered,
		deviate: func(d *Deviation, size float64, e, n int) {
			d.ElectrodeCutoffs = perElectrode(d.ElectrodeCutoffs, size, e, n)
		},
	})
)

func cutoffTap(f *lti.Filter) tap { return lagTap(f.CutoffDerivative()) }
