package protocol

import (
	"cmp"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/sim"
)

// Job is a move, and the hardware that must make it.
type Job struct {
	Path    string // of the job's file, for messages; may be empty
	Trap    *electrodes.Trap
	Ion     electrodes.Ion
	Move    Move
	Robust  Robust
	DAC     dac.Spec
	Filter  dac.Filter
	Wiring  Wiring
	Weights electrodes.Weights

	// Objectives and Limits, if any, shape the planned move, as they would a
	// one-dimensional [Problem] whose coordinate is the distance along the path.
	Objectives []Objective
	Limits     []Limit
	Controls   int // the number of control functions for that; 0 stands for 6

	// Ions, Start and End, if set, say where each ion is before and after. They
	// take the place of Ion, and of the points and frequencies in Move.
	Ions       []NamedIon
	Start, End Stop

	// Filters holds the electrodes, by name, that have a filter of their own in place of Filter.
	Filters map[string]dac.Filter
	// FilterErrors is how well the filters are known, as a fit leaves them. Waveforms are made to stand them.
	FilterErrors []sim.Error
	// Lab, if set, is the apparatus's errors and noise. Generate then minimises
	// the quanta to expect there, and Move.MaxQuanta applies to those too.
	Lab *sim.Lab
	// Pseudopotential designs and simulates with the rf's average in place of the full field.
	Pseudopotential bool
	// TriggerPhase, if set, is the rf's phase at the start of the first row, in
	// radians. Otherwise the trigger is not locked, and every phase must be cold.
	TriggerPhase *float64
}

// Move says where the ion goes, and in what wells it starts and ends.
type Move struct {
	From, To     [3]float64
	Via          [][3]float64
	ViaTolerance float64 // how closely the ion passes each Via; 0 stands for 1 um
	Duration     float64
	// AxialFreq and FinalAxialFreq are the lowest modes of the first and the last
	// well, in Hz. A zero FinalAxialFreq stands for AxialFreq.
	AxialFreq, FinalAxialFreq float64
	// NullCurvature has the voltages steer the force alone, leaving the dc
	// curvature at the ion as it is in the first well. AxialFreq may then be
	// zero, for a trap that confines without dc.
	NullCurvature bool
	MaxQuanta     float64 // above this a job is not met; 0 stands for 0.1
}

func (m Move) viaTolerance() float64 { return cmp.Or(m.ViaTolerance, 1e-6) }

// Ceiling returns MaxQuanta, with its default applied.
func (m Move) Ceiling() float64 { return cmp.Or(m.MaxQuanta, 0.1) }

// Robust lists the errors, of either sign, through which a waveform must stay cold.
type Robust struct {
	Gain        float64 // relative, of all dc channels together
	StrayField  float64 // in V/m, along each axis
	RFAmplitude float64 // relative
	Cutoff      float64 // relative, of the filter
}

// Wiring restricts the dc electrodes beyond what the DAC does.
type Wiring struct {
	Tied   [][]string         // groups that share one voltage
	Held   map[string]float64 // electrodes that stay at a voltage, or at the DAC's nearest code
	Limits map[string]ElectrodeLimits
}

// ElectrodeLimits are one electrode's own limits. A zero range or slew leaves the DAC's.
type ElectrodeLimits struct {
	Low, High float64 // in volts
	Slew      float64 // in V/s
}

// System returns the job's ions, trap and filters, for simulating.
func (j *Job) System() sim.System {
	start, _ := j.stops()
	ions := j.ions()
	s := sim.System{Trap: j.Trap, Ion: ions[0].Ion, Filter: j.Filter, Filters: j.Filters, Pseudopotential: j.Pseudopotential}
	if j.TriggerPhase != nil {
		s.Phase = *j.TriggerPhase
	}
	if particles := j.particles(start); len(ions) > 1 {
		s.Ions = particles
	} else {
		s.Start = particles[0].Start
	}
	return s
}

// ReadWaveform reads anyone's waveform for the job's electrodes.
func (j *Job) ReadWaveform(path string) (*dac.Waveform, error) {
	return dac.ReadWaveform(path, j.Trap.Names(), j.DAC.Period)
}

// rows returns the number of rows in the job's waveform: the first well, the move, and the last well.
func (j *Job) rows() int { return j.DAC.Rows(j.Move.Duration) }

// Validate reports the first fault in the job, under the key of a job file.
func (j *Job) Validate() error {
	if j.Trap == nil {
		return input.KeyErrorf(j.Path, "trap", "is missing")
	}
	_, err := electrodes.NewBasis(j.Trap, j.ions()[0].Ion)
	if err = cmp.Or(err, j.DAC.Validate(j.Trap.Names()), j.validateFilters(), j.validateStops(), j.validateMove(), j.validateRobust(), j.validateLab()); err == nil {
		_, err = j.channels()
	}
	if err == nil {
		err = j.validateDesign()
	}
	if err != nil {
		return input.InFile(j.Path, err)
	}
	return nil
}

func (j *Job) validateMove() error {
	m := j.Move
	const maxVia, farthest = 100, 1 // m
	switch {
	case len(j.Trap.Names()) == 0:
		return input.KeyErrorf("", "trap", "has no dc electrode to drive")
	case !(m.Duration > 0):
		return input.KeyErrorf("", "move.duration", `must be given and positive, as in "4 us"`)
	case m.Duration/j.DAC.Period > input.MaxSamples-2:
		return input.KeyErrorf("", "move.duration", "%s takes %.4g samples of %s; the limit is %d",
			units.Format(m.Duration, units.Second), m.Duration/j.DAC.Period+2, units.Format(j.DAC.Period, units.Second), input.MaxSamples)
	case len(j.Ions) == 0 && !(m.AxialFreq >= 1e3) && !(m.NullCurvature && m.AxialFreq == 0):
		return input.KeyErrorf("", "move.axial_frequency", `must be given and at least 1 kHz, as in "1 MHz"`)
	case !(m.FinalAxialFreq >= 1e3) && m.FinalAxialFreq != 0:
		return input.KeyErrorf("", "move.final_axial_frequency", "must be at least 1 kHz")
	case !(m.ViaTolerance >= 0):
		return input.KeyErrorf("", "move.via_tolerance", "must be positive")
	case !(m.MaxQuanta >= 0):
		return input.KeyErrorf("", "move.max_quanta", "must be positive")
	case len(m.Via) > maxVia:
		return input.KeyErrorf("", "move.via", "has %d points; the limit is %d", len(m.Via), maxVia)
	}
	for i, p := range append([][3]float64{m.From, m.To}, m.Via...) {
		if !(mat3.Norm(p) < farthest) {
			return input.KeyErrorf("", "move."+[]string{"from", "to", "via"}[min(i, 2)], "%s is more than a metre from the trap's origin", units.FormatPoint(p))
		}
	}
	return nil
}

func (j *Job) validateRobust() error {
	r := j.Robust
	for i, size := range []float64{r.Gain, r.RFAmplitude, r.Cutoff} {
		if !(size >= 0 && size <= 0.5) {
			return input.KeyErrorf("", "robust."+[]string{"gain", "rf_amplitude", "cutoff"}[i],
				"is a relative error from 0 to 0.5, such as 0.01 for 1%%, not %g", size)
		}
	}
	if !(r.StrayField >= 0) {
		return input.KeyErrorf("", "robust.stray_field", "is a size, and cannot be negative")
	}
	if r.Cutoff > 0 && j.slowestFilter().Order() == 0 {
		return input.KeyErrorf("", "robust.cutoff", "the job has no filter")
	}
	return nil
}
