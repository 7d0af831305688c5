// Package uncalibrated draws the errors of a trap that has never been calibrated.
package uncalibrated

import (
	"math/rand/v2"

	"ionglide/sim"
)

// The standard deviations, of the sizes that first calibrations find.
const (
	Gain        = 0.03 // of each electrode, relative: gaps and misalignment that the model lacks
	RFAmplitude = 0.05 // relative: a resonator's step-up is seldom known better
	Cutoff      = 0.05 // relative: the tolerance of a filter's capacitors
	StrayField  = 60   // V/m along each axis, about 100 V/m in all
)

// Draw returns random errors, times scale, for a trap with so many dc electrodes.
func Draw(random *rand.Rand, electrodes int, scale float64) sim.Deviation {
	draw := func(sigma float64) float64 { return scale * sigma * random.NormFloat64() }
	d := sim.Deviation{RFAmplitude: draw(RFAmplitude), Cutoff: draw(Cutoff), StrayField: [3]float64{draw(StrayField), draw(StrayField), draw(StrayField)}}
	for range electrodes {
		d.ElectrodeGains = append(d.ElectrodeGains, draw(Gain))
	}
	return d
}
