package dac

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// Models returns the known models.
func Models() []Model { return []Model{Sim, PDQ, QDAC2} }

// Defaults returns the settings that the model has unless told otherwise. The
// simulated DAC has no sample period or range of its own.
func (m Model) Defaults() Spec {
	switch m {
	case PDQ:
		return Spec{Model: m, Period: 20e-9, Bits: 16, Low: -10, High: 10}
	case QDAC2:
		return Spec{Model: m, Period: 2e-6, Bits: 20, Low: -10, High: 10, Memory: 65536}
	}
	return Spec{Model: m, Bits: 16}
}

// What the instruments can do.
const (
	pdqBoards      = 15 // address 15 is the broadcast
	pdqMaxShift    = 15
	simMaxChannel  = 1<<16 - 1
	qdacChannels   = 24
	qdacMaxDwell   = 36000 // seconds
	qdacMaxBits    = 20
	periodRounding = 1e-9 // relative: what decimal text does to a period
)

var qdacTrigger = regexp.MustCompile(`^(|bus|ext[1-4]|int([1-9]|1[0-4]))$`)

// specError blames a key of the job file's [dac] table.
func specError(key, format string, a ...any) error {
	return input.KeyErrorf("", "dac."+key, format, a...)
}

// Validate reports whether the model can do what s says, for the named
// electrodes. Its errors name the key of a job file's [dac] table.
func (s Spec) Validate(names []string) error {
	switch {
	case !slices.Contains(Models(), s.Model):
		return specError("model", "unknown model %q: it is one of sim, pdq and qdac2%s", s.Model,
			input.Suggest(string(s.Model), []string{string(Sim), string(PDQ), string(QDAC2)}))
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
	case !(math.Abs(s.GainError) < 1):
		return specError("gain_error", "%g is not a relative error; 0.001 is 0.1%%", s.GainError)
	}
	if err := s.validateOptions(); err != nil {
		return err
	}
	return s.validateChannels(names)
}

func (s Spec) validateOptions() error {
	for _, option := range []struct {
		key   string
		set   bool
		model Model
	}{
		{"boards", len(s.Boards) > 0, PDQ},
		{"channels_per_board", s.ChannelsPerBoard != 0, PDQ},
		{"clock", s.Clock != 0, PDQ},
		{"trigger", s.Trigger != "", QDAC2},
	} {
		// The simulated DAC stands in for any instrument, so it lets their keys be.
		if option.set && s.Model != option.model && s.Model != Sim {
			return specError(option.key, "is for model %q, not %q", option.model, s.Model)
		}
	}
	switch s.Model {
	case PDQ:
		return s.validatePDQ()
	case QDAC2:
		return s.validateQDAC2()
	}
	return nil
}

func (s Spec) validatePDQ() error {
	cycles := s.Period * s.PDQClock()
	shift := math.Round(math.Log2(cycles))
	switch {
	case s.Bits != 16:
		return specError("bits", "a PDQ has 16 bits, not %d", s.Bits)
	case s.Low != -10 || s.High != 10:
		return specError("range", "a PDQ spans -10 V to 10 V; describe an amplifier with the gain in dac.channels")
	case s.PDQClock() != 50e6 && s.PDQClock() != 100e6:
		return specError("clock", "a PDQ runs at 50 MHz or 100 MHz, not %s", units.Format(s.Clock, units.Hertz))
	case shift < 0 || shift > pdqMaxShift || math.Abs(cycles/math.Exp2(shift)-1) > periodRounding:
		return specError("sample_period", "a PDQ steps every 10 ns or 20 ns (its clock) times a power of two up to %d, not every %s",
			1<<pdqMaxShift, units.Format(s.Period, units.Second))
	case s.ChannelsPerBoard < 0 || s.ChannelsPerBoard > 3:
		return specError("channels_per_board", "a PDQ board has 1, 2 or 3 channels, not %d", s.ChannelsPerBoard)
	}
	for i, address := range s.Boards {
		if address < 0 || address >= pdqBoards {
			return specError("boards", "address %d is not between 0 and %d", address, pdqBoards-1)
		}
		if slices.Contains(s.Boards[:i], address) {
			return specError("boards", "address %d is there twice", address)
		}
	}
	return nil
}

// PDQClock returns the clock of a PDQ in Hz, with the default applied.
func (s Spec) PDQClock() float64 {
	switch {
	case s.Clock != 0:
		return s.Clock
	case s.Period < 15e-9:
		return 100e6
	}
	return 50e6
}

func (s Spec) validateQDAC2() error {
	micros := s.Period * 1e6
	switch {
	case math.Round(micros) < 2 || s.Period > qdacMaxDwell || math.Abs(math.Round(micros)/micros-1) > periodRounding:
		return specError("sample_period", "a QDAC-II list steps every whole number of microseconds from 2 us to %d s, not every %s",
			qdacMaxDwell, units.Format(s.Period, units.Second))
	case s.Bits > qdacMaxBits:
		return specError("bits", "a QDAC-II list is taken to resolve at most %d bits, not %d", qdacMaxBits, s.Bits)
	case s.Low != -s.High || s.High != 10 && s.High != 2:
		return specError("range", "a QDAC-II spans -10 V to 10 V, or -2 V to 2 V; describe an amplifier with the gain in dac.channels")
	case !qdacTrigger.MatchString(s.Trigger):
		return specError("trigger", "%q is not int1 to int14, ext1 to ext4, or bus", s.Trigger)
	}
	return nil
}

// channelNumbers returns the instrument's channels in order. The simulated DAC
// has as many as are asked for.
func (s Spec) channelNumbers(wanted int) []int {
	span := func(first, count int) []int {
		numbers := make([]int, count)
		for i := range numbers {
			numbers[i] = first + i
		}
		return numbers
	}
	perBoard := cmp.Or(s.ChannelsPerBoard, 3)
	switch {
	case s.Model == QDAC2:
		return span(1, qdacChannels)
	case s.Model != PDQ:
		return span(0, wanted)
	case len(s.Boards) == 0:
		return span(0, pdqBoards*perBoard)
	}
	var numbers []int
	for _, address := range s.Boards {
		numbers = append(numbers, span(address*perBoard, perBoard)...)
	}
	return numbers
}

func (s Spec) validateChannels(names []string) error {
	numbers := s.channelNumbers(len(names))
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
		key := "channels." + name
		other, taken := owner[c.Number]
		switch {
		case !ok:
			return specError("channels", "electrode %q has no channel; a map lists every dc electrode", name)
		case s.Model == Sim && (c.Number < 0 || c.Number > simMaxChannel):
			return specError(key, "channel %d is not between 0 and %d", c.Number, simMaxChannel)
		case len(s.Boards) > 0 && s.Model == PDQ && !slices.Contains(numbers, c.Number):
			return specError(key, "channel %d is on none of the boards in dac.boards", c.Number)
		case s.Model != Sim && !slices.Contains(numbers, c.Number):
			return specError(key, "channel %d is not between %d and %d", c.Number, numbers[0], numbers[len(numbers)-1])
		case taken:
			return specError(key, "channel %d already drives electrode %q", c.Number, other)
		case math.IsNaN(c.Gain+c.Offset) || math.IsInf(c.Gain+c.Offset, 0):
			return specError(key, "the gain and the offset must be finite")
		case c.Gain < 0 && s.Model == PDQ:
			return specError(key, "a negative gain is not supported on a PDQ, whose splines always round down")
		case !(math.Abs(c.GainError) < 1):
			return specError(key, "gain_error %g is not a relative error; 0.001 is 0.1%%", c.GainError)
		}
		owner[c.Number] = name
	}
	return nil
}
