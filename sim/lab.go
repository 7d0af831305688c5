package sim

import (
	"cmp"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/taylor"
)

// Lab is what a real apparatus adds to a System: errors that are constant but unknown, and noise.
type Lab struct {
	Errors []Error
	// Nonlinearity is the DAC's root-mean-square departure from a straight line,
	// in codes. Each code of each channel errs on its own.
	Nonlinearity float64
	// NoiseDensity is each channel's white noise before the filter, in V/√Hz at the electrode.
	NoiseDensity float64
	Heating      Heating
}

// Error is a normally distributed error of zero mean.
type Error struct {
	Source Source
	// Electrode confines a source that is drawn for each electrode to one of them.
	Electrode string
	Sigma     float64 // the standard deviation, in the source's Unit
}

// Heating is field noise from the trap, the same along every axis, as labs quote
// it: the first ion alone gains Rate quanta a second in a mode of frequency Freq.
// The noise's spectral density falls as the frequency to the power Exponent.
type Heating struct{ Rate, Freq, Exponent float64 }

// errorKind says how one Source acts. Each is in a file of its own, which registers it.
type errorKind struct {
	source        Source
	label, advice string // the quantity in plain words, and how to know it better
	unit          string // "" for a relative error
	// each is set if the error is drawn for every electrode, and parts if it is drawn for each of those sources.
	each  bool
	parts []Source
	// An error of unit size changes the electrodes' voltages by tap, or else adds field to the potential.
	tap   func(*lti.Filter) tap
	field func(dst *taylor.Cubic, e *electrodes.Expansion, cos float64)
	// deviate adds an error to d, on electrode e of n. If nil, the error is known only to first order.
	deviate func(d *Deviation, size float64, e, n int)
	// matters reports whether a system has what the error acts on; nil if all do.
	matters func(System) bool
}

var errorKinds = map[Source]*errorKind{}

func register(k errorKind) *errorKind {
	errorKinds[k.source] = &k
	return &k
}

// Sources lists the sources of error that a Lab can have, in alphabetical order.
func Sources() (all []Source) {
	for source := range errorKinds {
		all = append(all, source)
	}
	slices.Sort(all)
	return all
}

// Unit returns the SI unit of errors from s, or "" if they are relative.
func (s Source) Unit() string {
	if k := errorKinds[s]; k != nil {
		return k.unit
	}
	return ""
}

// perElectrode returns list with room for n electrodes, and size added to entry e.
func perElectrode(list []float64, size float64, e, n int) []float64 {
	if list == nil {
		list = make([]float64, n)
	}
	list[e] += size
	return list
}

// Validate reports a number that cannot be a size of error or noise, under its key in a job file.
func (l Lab) Validate() error {
	const largestRelative = 0.2 // five standard deviations then stop short of turning a gain's sign
	for _, e := range l.Errors {
		switch key := "lab." + string(e.Source); {
		case errorKinds[e.Source] == nil:
			return input.KeyErrorf("", key, "is no source of error")
		case !(e.Sigma >= 0) || math.IsInf(e.Sigma, 1):
			return input.KeyErrorf("", key, "is a standard deviation, and cannot be %g", e.Sigma)
		case e.Source.Unit() == "" && e.Sigma > largestRelative:
			return input.KeyErrorf("", key, "is a relative error from 0 to %g, such as 0.001 for 0.1%%, not %g", largestRelative, e.Sigma)
		}
	}
	h := l.Heating
	for i, size := range []float64{l.Nonlinearity, l.NoiseDensity, h.Rate} {
		if !(size >= 0) || math.IsInf(size, 1) {
			return input.KeyErrorf("", "lab."+[]string{"nonlinearity", "noise_density", "heating_rate"}[i], "is a size, and cannot be %g", size)
		}
	}
	if h.Rate > 0 && !(h.Freq > 0) {
		return input.KeyErrorf("", "lab.heating_frequency", `is missing; give the frequency of the mode whose rate was measured, as in "1 MHz"`)
	}
	if !(h.Exponent >= 0 && h.Exponent <= 6) {
		return input.KeyErrorf("", "lab.heating_exponent", "is the power of 1/f in the noise, from 0 to 6, not %g", h.Exponent)
	}
	return nil
}

// Independent returns the errors that act on s, each a single random number:
// one for every electrode and axis, with those that are listed twice combined.
func (l Lab) Independent(s System) (list []Error) {
	place := map[Error]int{}
	add := func(e Error, sigma float64) {
		if _, seen := place[e]; !seen {
			place[e], list = len(list), append(list, e)
		}
		list[place[e]].Sigma = math.Hypot(list[place[e]].Sigma, sigma)
	}
	for _, e := range l.Errors {
		kind := errorKinds[e.Source]
		switch {
		case kind == nil || e.Sigma == 0 || kind.matters != nil && !kind.matters(s):
		case kind.each:
			for _, name := range s.Trap.Names() {
				if cmp.Or(e.Electrode, name) == name {
					add(Error{Source: e.Source, Electrode: name}, e.Sigma)
				}
			}
		case kind.parts != nil:
			for _, part := range kind.parts {
				add(Error{Source: part}, e.Sigma)
			}
		default:
			add(Error{Source: e.Source}, e.Sigma)
		}
	}
	return list
}

// Deviate returns the system in which independent error i is so many standard
// deviations. A timing skew is left out, since it is known only to first order.
func (s System) Deviate(errors []Error, sigmas []float64) System {
	var d Deviation
	names := s.Trap.Names()
	for i, e := range errors {
		if deviate := errorKinds[e.Source].deviate; deviate != nil {
			deviate(&d, sigmas[i]*e.Sigma, slices.Index(names, e.Electrode), len(names))
		}
	}
	return s.With(d)
}
