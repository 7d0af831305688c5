package units

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode"
)

// Dimension is a kind of quantity, named after its SI unit.
type Dimension int

// The dimensions that files and flags use.
const (
	Metre Dimension = iota
	Second
	Hertz
	Volt
	VoltPerSecond
	VoltPerMetre
	Kilogram
	Coulomb
	Newton
	Radian
	VoltPerRootHertz
	PerSecond
)

// ErrAmbiguous marks text that has two readings far apart.
var ErrAmbiguous = errors.New("ambiguous")

// A unit is worth scale × 10^exp in SI.
type unit struct {
	symbol string
	exp    int
	scale  float64
}

func (u unit) factor() float64 { return u.scale * math.Pow10(u.exp) }

// prefixed lists symbol with each of the space-separated prefixes, where "1" is none.
func prefixed(symbol, prefixes string) []unit {
	exps := map[string]int{"y": -24, "z": -21, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
	var list []unit
	for p := range strings.FieldsSeq(prefixes) {
		list = append(list, unit{strings.TrimPrefix(p, "1") + symbol, exps[p], 1})
	}
	return list
}

// per lists every quotient of a unit of top by a unit of bottom.
func per(top, bottom []unit) []unit {
	var list []unit
	for _, a := range top {
		for _, b := range bottom {
			list = append(list, unit{a.symbol + "/" + b.symbol, a.exp - b.exp, 1})
		}
	}
	return list
}

var (
	metres    = prefixed("m", "p n u m c 1")
	seconds   = prefixed("s", "p n u m 1")
	volts     = prefixed("V", "n u m 1 k")
	hertz     = prefixed("Hz", "1 k M G")
	degree    = unit{"deg", 0, math.Pi / 180}
	rootHertz = []unit{{symbol: "√Hz"}, {symbol: "sqrt(Hz)"}, {symbol: "sqrtHz"}, {symbol: "rtHz"}}
	newtons   = prefixed("N", "y z a f p n u m 1")
)

var dimensions = [...]struct {
	name, si, example string
	units             []unit // accepted
	shown             []unit // chosen from by Format, ascending
}{
	Metre:            {"length", "m", "um", metres, prefixed("m", "p n u m 1")},
	Second:           {"time", "s", "us", seconds, seconds},
	Hertz:            {"frequency", "Hz", "MHz", hertz, hertz},
	Volt:             {"voltage", "V", "V", volts, volts},
	VoltPerSecond:    {"slew rate", "V/s", "V/us", per(volts, seconds), []unit{{"V/s", 0, 1}, {"V/ms", 3, 1}, {"V/us", 6, 1}}},
	VoltPerMetre:     {"field", "V/m", "V/m", per(volts, metres), prefixed("V/m", "m 1 k")},
	Kilogram:         {"mass", "kg", "u", []unit{{"kg", 0, 1}, {"u", 0, Dalton}, {"amu", 0, Dalton}, {"Da", 0, Dalton}}, []unit{{"u", 0, Dalton}}},
	Coulomb:          {"charge", "C", "e", []unit{{"C", 0, 1}, {"e", 0, ElementaryCharge}}, []unit{{"e", 0, ElementaryCharge}}},
	Newton:           {"force", "N", "zN", newtons, newtons},
	Radian:           {"angle", "rad", "deg", []unit{{"rad", 0, 1}, {"mrad", -3, 1}, degree, {"°", 0, degree.scale}, {"degree", 0, degree.scale}, {"degrees", 0, degree.scale}}, []unit{degree}},
	VoltPerRootHertz: {"noise density", "V/√Hz", "nV/sqrt(Hz)", per(volts, rootHertz), per(volts, rootHertz[:1])},
	PerSecond:        {"rate", "/s", "quanta/s", per([]unit{{symbol: ""}, {symbol: "quanta"}, {symbol: "phonons"}}, seconds), []unit{{"quanta/s", 0, 1}}},
}

// WithUnit returns the dimension that has an SI unit, such as "V/m".
func WithUnit(si string) (d Dimension, ok bool) {
	for d := range dimensions {
		if dimensions[d].si == si {
			return Dimension(d), true
		}
	}
	return 0, false
}

// String names the kind of quantity: "length", "time".
func (d Dimension) String() string { return dimensions[d].name }

// symbols folds the ways of typing a unit's characters.
var symbols = strings.NewReplacer(
	"µ", "u", "μ", "u", "\u039c", "u",
	// Micro as UTF-8 and the code pages 437, 1253, 932, 936, 949 and 950 have it, read as Windows-1252.
	"Âµ", "u", "Î¼", "u", "æ", "u", "ì", "u", "ƒÊ", "u", "¦Ì", "u", "¥ì", "u", "£g", "u")

// spelt maps units written as words, in the singular, to their symbols.
var spelt = strings.NewReplacer(
	"micron", "um", "pico", "p", "nano", "n", "micro", "u", "milli", "m", "centi", "c", "kilo", "k", "mega", "M", "giga", "G",
	"metre", "m", "meter", "m", "second", "s", "sec", "s", "hertz", "Hz", "volt", "V", "Dalton", "Da")

// lookup finds a unit of d. Case is forgiven, except that m and M as a prefix
// are told apart unless caseless is set.
func lookup(text string, d Dimension, caseless bool) (unit, error) {
	s := symbols.Replace(strings.Join(strings.FieldsFunc(text, unicode.IsSpace), ""))
	if word := strings.ToLower(s); spelt.Replace(word) != word {
		s = spelt.Replace(strings.TrimSuffix(word, "s"))
	}
	for _, u := range dimensions[d].units {
		if !strings.EqualFold(s, u.symbol) {
			continue
		}
		swapped := len(s) > 1 && s[0] != u.symbol[0] && (s[0] == 'm' || s[0] == 'M')
		if swapped && (!caseless || s == "mHz") {
			return unit{}, fmt.Errorf("unit %q is %w: m is milli and M is mega; did you mean %q?", text, ErrAmbiguous, u.symbol)
		}
		return u, nil
	}
	for other := range dimensions {
		for _, u := range dimensions[other].units {
			if u.symbol == s {
				return unit{}, fmt.Errorf("%q is a unit of %s, not of %s", text, Dimension(other), d)
			}
		}
	}
	if d == Hertz && strings.Contains(s, "rad") {
		return unit{}, fmt.Errorf("%q is an angular frequency; divide by 2 pi and give it in Hz, kHz or MHz", text)
	}
	return unit{}, fmt.Errorf("unknown unit of %s %q; use one such as %q", d, text, dimensions[d].example)
}

// Factor returns the SI value of a unit ("um") or of a positive multiple of
// one ("40 um").
func Factor(unit string, d Dimension) (float64, error) {
	if number, _ := splitQuantity(unit); number == "" {
		u, err := lookup(unit, d, false)
		return u.factor(), err
	}
	x, err := Parse(unit, d)
	if err == nil && x <= 0 {
		return 0, fmt.Errorf("%q is not positive, as a unit must be", unit)
	}
	return x, err
}

// HeaderFactor is Factor for the unit in a column's name, which is often all
// in one case: "mhz" in f1_mhz is MHz, and "MS" in T_MS is ms.
func HeaderFactor(unit string, d Dimension) (float64, error) {
	u, err := lookup(unit, d, true)
	return u.factor(), err
}
