package electrodes

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"ionglide/internal/input"
	"ionglide/internal/mathieu"
)

// Kind says what drives an electrode.
type Kind string

// The kinds of electrode.
const (
	DC    Kind = "dc"    // driven by a DAC
	RF    Kind = "rf"    // driven by the trap's rf
	Fixed Kind = "fixed" // a potential in volts that no DAC drives
	// Pseudopotential is a ready map of the pseudopotential in volts, for an rf
	// of 1 V and 1 MHz and a singly charged ion of 1 u.
	Pseudopotential Kind = "pseudopotential"
)

// Electrode is a named source of field.
type Electrode struct {
	Name  string
	Kind  Kind
	Field Field
	// Gain multiplies the field; 0 stands for 1. A dc electrode asked for v
	// volts acts as if at Gain v + Offset.
	Gain, Offset float64
	// GainSigma is the standard deviation of a dc electrode's Gain, as a fit leaves
	// it. Waveforms are made to stand errors of that size.
	GainSigma float64
}

func (e Electrode) gain() float64 {
	if e.Gain == 0 {
		return 1
	}
	return e.Gain
}

// Drive is the rf applied to every rf electrode.
type Drive struct {
	Amplitude float64 // zero to peak, in volts
	Freq      float64 // in Hz
}

// UnstableQ is the Mathieu q beyond which the rf alone holds no ion.
const UnstableQ = mathieu.Edge

// SecularFreq returns the exact frequency of a mode that the rf alone confines, and
// to which the pseudopotential gives pseudoFreq. ok is false beyond UnstableQ.
func (d Drive) SecularFreq(pseudoFreq float64) (freq float64, ok bool) {
	beta, ok := mathieu.Beta(math.Sqrt(8) * pseudoFreq / d.Freq)
	return beta * d.Freq / 2, ok
}

// Trap is a set of electrodes with their rf drive.
type Trap struct {
	Electrodes []Electrode
	RF         Drive
	StrayField [3]float64 // a uniform electric field, in V/m
	LengthUnit float64    // the unit of coordinates in the trap's file, in metres; 0 stands for 1 um
	FittedIn   RFModel    // empty unless the trap has rf electrodes and was fitted to measured wells
}

// RFModel is a way to describe the rf's force on an ion.
type RFModel string

// The models.
const (
	FullRFModel          RFModel = "full"
	PseudopotentialModel RFModel = "pseudopotential"
)

// Has reports whether any electrode is of the given kind.
func (t *Trap) Has(kind Kind) bool {
	return slices.ContainsFunc(t.Electrodes, func(e Electrode) bool { return e.Kind == kind })
}

// FitWarning returns a warning if the trap was fitted in one model of the rf and is
// about to be used in the other, and otherwise "". Measured frequencies are above the
// pseudopotential's, so a fit in it takes up the difference in the rf amplitude.
func (t *Trap) FitWarning(pseudopotential bool) string {
	switch {
	case !t.Has(RF):
	case t.FittedIn == PseudopotentialModel && !pseudopotential:
		return `the trap was fitted in the pseudopotential, so in the full rf its radial frequencies are too high; ` +
			`run "calibrate fit" again, or "calibrate convert" if the measurements are gone, or use --pseudopotential`
	case t.FittedIn == FullRFModel && pseudopotential:
		return "the trap was fitted in the full rf, so in the pseudopotential its radial frequencies are below the measured ones"
	}
	return ""
}

// Names returns the names of the dc electrodes, in the order that voltages take.
func (t *Trap) Names() []string {
	var names []string
	for _, e := range t.Electrodes {
		if e.Kind == DC {
			names = append(names, e.Name)
		}
	}
	return names
}

// Index returns the place of a dc electrode in Names. The error for an unknown
// name suggests the nearest.
func (t *Trap) Index(name string) (int, error) {
	names := t.Names()
	if i := slices.Index(names, name); i >= 0 {
		return i, nil
	}
	for _, e := range t.Electrodes {
		if e.Name == name {
			return 0, input.Errorf("", 0, "electrode %q is of kind %q; only dc electrodes take a voltage", name, e.Kind)
		}
	}
	return 0, input.Errorf("", 0, "the trap has no dc electrode %q%s", name, input.Suggest(name, names))
}

// Clone returns a copy whose electrodes and drive can be changed freely. The fields are shared.
func (t *Trap) Clone() *Trap {
	c := *t
	c.Electrodes = slices.Clone(t.Electrodes)
	return &c
}

// Validate reports the first thing that makes the trap unusable.
func (t *Trap) Validate() error {
	if n := len(t.Electrodes); n == 0 || n > input.MaxElectrodes {
		return input.KeyErrorf("", "electrode", "the trap has %d electrodes; it needs from 1 to %d", n, input.MaxElectrodes)
	}
	kinds := []string{string(DC), string(RF), string(Fixed), string(Pseudopotential)}
	seen, driven := map[string]bool{}, false
	for i, e := range t.Electrodes {
		key := electrodeKey(i)
		switch {
		case e.Name == "":
			return input.KeyErrorf("", key, "has no name")
		case e.Name != strings.TrimSpace(e.Name) || strings.ContainsFunc(e.Name, unicode.IsControl):
			return input.KeyErrorf("", key+".name", "%q starts or ends with a space, or holds a control character", e.Name)
		case e.Name == "t_s":
			return input.KeyErrorf("", key+".name", "t_s belongs to a waveform's time column")
		case seen[e.Name]:
			return input.KeyErrorf("", key+".name", "two electrodes are named %q", e.Name)
		case !slices.Contains(kinds, string(e.Kind)):
			return input.KeyErrorf("", key+".kind", "%q is not one of %s%s", e.Kind, strings.Join(kinds, ", "), input.Suggest(string(e.Kind), kinds))
		case e.Field == nil:
			return input.KeyErrorf("", key, "has no field")
		case !finite(e.Gain) || !finite(e.Offset):
			return input.KeyErrorf("", key, "gain and offset must be finite")
		case !(e.GainSigma >= 0) || !finite(e.GainSigma) || e.GainSigma > 0 && e.Kind != DC:
			return input.KeyErrorf("", key+".gain_sigma", "is a standard deviation, from 0 up, of a dc electrode's gain")
		case e.Offset != 0 && e.Kind != DC:
			return input.KeyErrorf("", key+".offset", "only a dc electrode has an offset")
		}
		seen[e.Name] = true
		driven = driven || e.Kind == RF || e.Kind == Pseudopotential
	}
	switch {
	case t.FittedIn != "" && t.FittedIn != FullRFModel && t.FittedIn != PseudopotentialModel:
		return input.KeyErrorf("", "rf.fitted_in", "is %q or %q, not %q", FullRFModel, PseudopotentialModel, t.FittedIn)
	case driven && !(t.RF.Amplitude > 0 && finite(t.RF.Amplitude)):
		return input.KeyErrorf("", "rf.amplitude", `a trap with rf electrodes needs a positive amplitude, such as "100 V"`)
	case driven && !(t.RF.Freq >= 1 && finite(t.RF.Freq)):
		return input.KeyErrorf("", "rf.frequency", `a trap with rf electrodes needs a frequency, such as "40 MHz"`)
	}
	return nil
}

// electrodeKey names an electrode's table in a trap file.
func electrodeKey(i int) string { return fmt.Sprintf("electrode[%d]", i+1) }

func finite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
