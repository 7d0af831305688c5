package dac

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"ionglide/internal/input"
)

// Model names a kind of converter, as a job file spells it.
type Model string

// description is all that this package knows of a model. Each model's file registers one.
type description struct {
	rank     int      // its place in Models
	defaults Spec     // with the model's name
	keys     []string // those of optionKeys that it takes

	// validate checks the settings, and may be nil.
	validate func(s Spec) error
	// channels returns the channel numbers in order, given how many are wanted.
	channels func(s Spec, wanted int) []int
	// checkChannel checks one line of a channel map, and may be nil. With it,
	// channels need not list every number that a map may use.
	checkChannel func(s Spec, c Channel) error
	// encoding returns how rows of samples on the wired channels are played. Nil means as they are.
	encoding func(s Spec, wiring []Channel, rows int) (encoder, error)
	// lines is nil unless the instrument plays cubic lines.
	lines func(s Spec, wiring []Channel) lineLimits
}

var descriptions = map[Model]*description{}

func register(d *description) { descriptions[d.defaults.Model] = d }

// describe returns the model's description. An unknown model behaves as the simulated DAC.
func (m Model) describe() *description {
	if d, ok := descriptions[m]; ok {
		return d
	}
	return descriptions[Sim]
}

// Models returns the known models.
func Models() []Model {
	return slices.SortedFunc(maps.Keys(descriptions), func(a, b Model) int { return descriptions[a].rank - descriptions[b].rank })
}

// Defaults returns the settings that the model has unless told otherwise. The
// simulated DAC has no sample period or range of its own.
func (m Model) Defaults() Spec {
	s := m.describe().defaults
	s.Model = m
	return s
}

// periodRounding is what decimal text does to a period, relative to it.
const periodRounding = 1e-9

// specError blames a key of the job file's [dac] table.
func specError(key, format string, a ...any) error {
	return input.KeyErrorf("", "dac."+key, format, a...)
}

// Validate reports whether the model can do what s says, for the named
// electrodes. Its errors name the key of a job file's [dac] table.
func (s Spec) Validate(names []string) error {
	d, known := descriptions[s.Model]
	switch {
	case !known:
		var models []string
		for _, m := range Models() {
			models = append(models, string(m))
		}
		return specError("model", "unknown model %q: it is one of %s%s", s.Model, strings.Join(models, ", "), input.Suggest(string(s.Model), models))
	case !(s.Period > 0) || math.IsInf(s.Period, 0):
		return specError("sample_period", "must be positive")
	case s.Bits < 2 || s.Bits > 32:
		return specError("bits", "%d is not between 2 and 32", s.Bits)
	case !(s.Low < s.High) || math.IsInf(s.High-s.Low, 0):
		return specError("range", "the low end, %g V, must be below the high end, %g V", s.Low, s.High)
	case !(s.Slew >= 0):
		return specError("slew", "must be positive")
	case s.Memory < 0:
		return specError("memory", "must be positive")
	case s.MaxLines < 0:
		return specError("max_lines", "must be positive")
	case !(math.Abs(s.GainError) < 1):
		return specError("gain_error", "%g is not a relative error; 0.001 is 0.1%%", s.GainError)
	}
	if err := s.validateKeys(d); err != nil {
		return err
	}
	if d.validate != nil {
		if err := d.validate(s); err != nil {
			return err
		}
	}
	return s.validateChannels(d, names)
}

// optionKeys says, of each key that only some models take, whether s sets it.
func (s Spec) optionKeys() map[string]bool {
	return map[string]bool{
		"boards":             len(s.Boards) > 0,
		"channels_per_board": s.ChannelsPerBoard != 0,
		"clock":              s.Clock != 0,
		"event_period":       s.EventPeriod != 0,
		"log2_width":         s.Log2Width != 0,
		"max_lines":          s.MaxLines != 0,
		"trigger":            s.Trigger != "",
	}
}

// validateKeys refuses the keys of other models.
func (s Spec) validateKeys(d *description) error {
	set := s.optionKeys()
	for _, key := range slices.Sorted(maps.Keys(set)) {
		if !set[key] || slices.Contains(d.keys, key) {
			continue
		}
		var owners []string
		for _, m := range Models() {
			if m != Sim && slices.Contains(descriptions[m].keys, key) {
				owners = append(owners, fmt.Sprintf("%q", m))
			}
		}
		return specError(key, "is for model %s, not %q", strings.Join(owners, " or "), s.Model)
	}
	return nil
}

// requireFixed checks the resolution and the range of an instrument that has no others than its defaults.
func (s Spec) requireFixed(instrument string) error {
	switch d := s.Model.Defaults(); {
	case s.Bits != d.Bits:
		return specError("bits", "a %s has %d bits, not %d", instrument, d.Bits, s.Bits)
	case s.Low != d.Low || s.High != d.High:
		return specError("range", "a %s spans %g V to %g V; describe an amplifier with the gain in dac.channels", instrument, d.Low, d.High)
	}
	return nil
}

// span returns count numbers from first on.
func span(first, count int) []int {
	numbers := make([]int, count)
	for i := range numbers {
		numbers[i] = first + i
	}
	return numbers
}

func checkChannelRange(c Channel, first, last int) error {
	if c.Number < first || c.Number > last {
		return fmt.Errorf("channel %d is not between %d and %d", c.Number, first, last)
	}
	return nil
}

func (s Spec) validateChannels(d *description, names []string) error {
	numbers := d.channels(s, len(names))
	if len(names) > len(numbers) {
		return specError("model", "the trap has %d dc electrodes and this %s has %d channels", len(names), s.Model, len(numbers))
	}
	if len(s.Channels) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(s.Channels)) {
		if !slices.Contains(names, name) {
			return specError("channels."+name, "the trap has no dc electrode %q%s", name, input.Suggest(name, names))
		}
	}
	owner := make(map[int]string, len(names))
	for _, name := range names {
		c, ok := s.Channels[name]
		if !ok {
			return specError("channels", "electrode %q has no channel; a map lists every dc electrode", name)
		}
		err := checkChannelRange(c, numbers[0], numbers[len(numbers)-1])
		if d.checkChannel != nil {
			err = d.checkChannel(s, c)
		}
		key := "channels." + name
		switch other, taken := owner[c.Number]; {
		case err != nil:
			return specError(key, "%v", err)
		case taken:
			return specError(key, "channel %d already drives electrode %q", c.Number, other)
		case math.IsNaN(c.Gain+c.Offset) || math.IsInf(c.Gain+c.Offset, 0):
			return specError(key, "the gain and the offset must be finite")
		case !(math.Abs(c.GainError) < 1):
			return specError(key, "gain_error %g is not a relative error; 0.001 is 0.1%%", c.GainError)
		}
		owner[c.Number] = name
	}
	return nil
}
