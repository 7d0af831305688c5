package design

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// fileValue is a quantity whose form depends on the file's units: a plain number
// in natural units, and text with a unit in SI.
type fileValue struct {
	number float64
	text   string
	quoted bool
}

// UnmarshalTOML implements toml.Unmarshaler.
func (v *fileValue) UnmarshalTOML(value any) error {
	switch x := value.(type) {
	case int64:
		v.number = float64(x)
	case float64:
		v.number = x
	case string:
		v.text, v.quoted = x, true
	default:
		return errors.New("want a number, or a quantity in quotes")
	}
	return nil
}

// valueReader converts a file's values, and keeps the first error.
type valueReader struct {
	si       bool
	dim      int
	duration float64
	err      error
}

func (r *valueReader) fail(key, format string, a ...any) {
	if r.err == nil {
		r.err = input.KeyErrorf("", key, format, a...)
	}
}

// siParser reads text with a unit. A nil one stands for a pure number.
type siParser func(string) (float64, error)

func inUnits(d units.Dimension) siParser {
	return func(s string) (float64, error) { return units.Parse(s, d) }
}

func (r *valueReader) read(key string, v fileValue, parse siParser) float64 {
	if !r.si || parse == nil {
		if v.quoted && parse == nil {
			r.fail(key, "want a plain number, found the text %q", v.text)
		} else if v.quoted {
			r.fail(key, `want a plain number with units = "natural", found the text %q`, v.text)
		}
		return v.number
	}
	if !v.quoted {
		r.fail(key, `%g has no unit; write it in quotes with one, or for a design with m = ħ = 1 set units = "natural"`, v.number)
		return 0
	}
	x, err := parse(v.text)
	if err != nil {
		r.fail(key, "%w", err)
	}
	return x
}

// time reads a fraction of the duration, or in SI also a time with its unit.
func (r *valueReader) time(key string, v fileValue) float64 {
	if !v.quoted {
		if v.number > 1 {
			r.fail(key, "%g is more than 1; a plain number here is a fraction of the duration", v.number)
		}
		return v.number
	}
	return r.read(key, v, inUnits(units.Second)) / r.duration
}

func (r *valueReader) point(key string, values []fileValue) (p mat3.Vec) {
	if len(values) != r.dim {
		r.fail(key, "want %d coordinate(s), found %d", r.dim, len(values))
		return p
	}
	for i, v := range values {
		p[i] = r.read(key, v, inUnits(units.Metre))
	}
	return p
}

func (r *valueReader) direction(key string, values []float64) (d mat3.Vec) {
	copy(d[:], values)
	if length := mat3.Norm(d); len(values) != r.dim || length == 0 || math.IsInf(length, 0) {
		r.fail(key, "a direction is %d number(s), not all zero", r.dim)
		return mat3.Vec{1}
	}
	return mat3.Unit(d)
}

// choose returns the place of name among the choices, in any case.
func (r *valueReader) choose(key, name string, choices ...string) int {
	i := slices.IndexFunc(choices, func(c string) bool { return strings.EqualFold(c, name) })
	if i >= 0 {
		return i
	}
	hint := input.Suggest(name, choices)
	if hint == "" {
		hint = "; the choices are " + strings.Join(choices, ", ")
	}
	if name == "" {
		r.fail(key, "is missing%s", hint)
	}
	r.fail(key, "%q is not known%s", name, hint)
	return 0
}

func (r *valueReader) axis(key, name string) int {
	return r.choose(key, name, strings.Split(axisLetters[:r.dim], "")...)
}

// entry reads an entry of M, as "xy" or "M_xy", or its trace.
func (r *valueReader) entry(key, name string) (weights mat3.Mat) {
	names := []string{"trace"}
	for _, a := range axisLetters[:r.dim] {
		for _, b := range axisLetters[:r.dim] {
			names = append(names, string(a)+string(b))
		}
	}
	k := r.choose(key, strings.TrimPrefix(strings.ToLower(name), "m_"), names...) - 1
	if k < 0 {
		return mat3.Leading(r.dim, mat3.Identity())
	}
	weights[k/r.dim][k%r.dim] = 1
	return weights
}

// perTime parses a quantity over a power of time, such as "70 um/us", given a
// parser for the part before the stroke.
func perTime(power float64, example string, numerator siParser) siParser {
	return func(s string) (float64, error) {
		top, bottom, found := strings.Cut(strings.ReplaceAll(s, "²", "^2"), "/")
		bottom, squared := strings.CutSuffix(strings.TrimSpace(bottom), "^2")
		x, err := numerator(strings.TrimSpace(top))
		unit, unitErr := units.Factor(bottom, units.Second)
		if !found || squared != (power == 2) || err != nil || unitErr != nil || !(math.Abs(x) < math.Inf(1)) {
			return 0, fmt.Errorf("cannot read %q; write it like %s", s, example)
		}
		return x / math.Pow(unit, power), nil
	}
}

// parseCurvature reads a curvature as such, or as the frequency that it gives.
func parseCurvature(s string) (float64, error) {
	if strings.Contains(s, "/") {
		number := func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }
		return perTime(2, `"3.9e13 /s^2", or as a frequency like "1 MHz"`, number)(s)
	}
	freq, err := units.Parse(s, units.Hertz)
	return Measure{Of: Frequency}.toRaw(freq, units.HBar), err
}

// parser returns the reader of the observable's values in SI, and a name that
// observables of the same dimension share.
func (o Observable) parser() (parse siParser, dimension string) {
	switch o {
	case Velocity:
		return perTime(1, `"70 m/s"`, inUnits(units.Metre)), o.String()
	case Acceleration:
		return perTime(2, `"1e8 m/s^2"`, inUnits(units.Metre)), o.String()
	case Force:
		return inUnits(units.Newton), o.String()
	case Frequency:
		return inUnits(units.Hertz), o.String()
	case Curvature:
		return parseCurvature, o.String()
	case Mismatch:
		return nil, ""
	}
	return inUnits(units.Metre), "length"
}
