package diabatic

import (
	"errors"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// Split is two ions that part, or merge, along a straight axis. Volts are by supply.
type Split struct {
	Ions            [2]electrodes.Ion
	Bases           electrodes.Ensemble
	Wiring          [][]int // each supply's electrodes
	Low, High       []float64
	Together, Apart Rest
	Merges          bool // the ions start apart
	Duration        float64
	Reach           float64 // the distance over which an electrode's field changes
	Period          float64 // of the DAC's samples
	Filter          dac.Filter
	// Stiffening is by what share the true rf confines each ion more than its pseudopotential.
	Stiffening [2]float64
	Errors     Errors
}

// MobilityPerStiffening is the ratio of two effects of the micromotion, to lowest order in Mathieu's q:
// an ion gives way to a force by q²/2 more, and the rf confines it by 25q²/64 more.
const MobilityPerStiffening = 32. / 25

// Rest is the ions in equilibrium.
type Rest struct {
	Volts     []float64
	Positions [2]mat3.Vec
}

// Errors holds standard deviations: of the field along each axis, in V/m, of the rf's relative amplitude, and of the
// relative errors of gain and cut-off that the supplies share or have for themselves.
type Errors struct {
	Field, RF, Gain, Cutoff float64
	Gains, Cutoffs, Offsets []float64 // the last in volts
}

// ErrUnsuited says that the axis is not straight, or that the time or the hardware does not allow such a split.
var ErrUnsuited = errors.New("no diabatic split suits the move")

// Design is the voltages on the electrodes, and the ions' paths, over a Split's duration.
type Design struct {
	shape    *shape
	unknowns []float64
}

// At returns the volts and the ions' positions at a time from the start.
func (d *Design) At(t float64) ([]float64, [2]mat3.Vec) {
	s := d.shape
	if s.Merges {
		t = s.Duration - t
	}
	m := s.motion(d.unknowns, max(0, min(1, 1-(s.Duration-t)/s.length)))
	var positions [2]mat3.Vec
	for i, q := range m.place {
		positions[i] = mat3.AddScaled(mat3.AddScaled(s.point(q), 1-m.parted, s.aside[0][i]), m.parted, s.aside[1][i])
	}
	return s.hold(m).volts(m.near), positions
}
