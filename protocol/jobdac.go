package protocol

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// dacTable is a job file's [dac] table. A nil field takes the model's default.
type dacTable struct {
	Model        string          `toml:"model"`
	SamplePeriod *units.Time     `toml:"sample_period"`
	Bits         *int            `toml:"bits"`
	Range        []units.Voltage `toml:"range"`
	Slew         *units.SlewRate `toml:"slew"`
	Memory       *int            `toml:"memory"`
	MaxLines     *int            `toml:"max_lines"`
	GainError    float64         `toml:"gain_error"`
	OffsetError  units.Voltage   `toml:"offset_error"`

	ChannelMap string                     `toml:"channel_map"`
	Channels   map[string]dacChannelTable `toml:"channels"`

	Boards           []int            `toml:"boards"`
	ChannelsPerBoard *int             `toml:"channels_per_board"`
	Clock            *units.Frequency `toml:"clock"`
	EventPeriod      *units.Time      `toml:"event_period"`
	Log2Width        int              `toml:"log2_width"`
	Trigger          string           `toml:"trigger"`
}

// dacChannelTable is one electrode's entry in [dac.channels].
type dacChannelTable struct {
	Channel     *int          `toml:"channel"`
	Gain        *float64      `toml:"gain"`
	Offset      units.Voltage `toml:"offset"`
	GainError   float64       `toml:"gain_error"`
	OffsetError units.Voltage `toml:"offset_error"`
}

// spec returns the converter that the table describes, for a trap with the
// named dc electrodes. file is the job file, for errors.
func (t dacTable) spec(file string, names []string) (dac.Spec, error) {
	model := dac.Model(strings.ToLower(strings.TrimSpace(t.Model)))
	if model == "" {
		model = dac.Sim
	}
	s := model.Defaults()
	if !slices.Contains(dac.Models(), model) {
		return dac.Spec{}, input.InFile(file, s.Validate(names))
	}
	s.GainError, s.OffsetError = t.GainError, float64(t.OffsetError)
	s.Boards, s.Trigger, s.Log2Width = t.Boards, strings.ToLower(t.Trigger), t.Log2Width

	// In a Spec, zero means "the default" or "no limit", so a written zero is caught here.
	if err := cmp.Or(
		setPositiveDACKey(file, "sample_period", t.SamplePeriod, func(v units.Time) { s.Period = float64(v) }),
		setPositiveDACKey(file, "bits", t.Bits, func(v int) { s.Bits = v }),
		setPositiveDACKey(file, "slew", t.Slew, func(v units.SlewRate) { s.Slew = float64(v) }),
		setPositiveDACKey(file, "memory", t.Memory, func(v int) { s.Memory = v }),
		setPositiveDACKey(file, "max_lines", t.MaxLines, func(v int) { s.MaxLines = v }),
		setPositiveDACKey(file, "channels_per_board", t.ChannelsPerBoard, func(v int) { s.ChannelsPerBoard = v }),
		setPositiveDACKey(file, "clock", t.Clock, func(v units.Frequency) { s.Clock = float64(v) }),
		setPositiveDACKey(file, "event_period", t.EventPeriod, func(v units.Time) { s.EventPeriod = float64(v) }),
	); err != nil {
		return dac.Spec{}, err
	}
	if t.SamplePeriod == nil && s.Period > 0 && s.Clock > 0 {
		s.Period = 1 / s.Clock
	}

	switch {
	case len(t.Range) == 2:
		s.Low, s.High = float64(t.Range[0]), float64(t.Range[1])
	case t.Range != nil:
		return dac.Spec{}, input.KeyErrorf(file, "dac.range", `has %d values; give the low and the high end, as in ["-10 V", "10 V"]`, len(t.Range))
	case s.Low == s.High:
		return dac.Spec{}, input.KeyErrorf(file, "dac.range", `is missing; give the low and the high end, as in ["-10 V", "10 V"]`)
	}
	if s.Period == 0 {
		return dac.Spec{}, input.KeyErrorf(file, "dac.sample_period", `is missing; give the time from one sample to the next, as in "20 ns"`)
	}

	var err error
	if s.Channels, err = t.channelMap(file, model, names); err != nil {
		return dac.Spec{}, err
	}
	if err := s.Validate(names); err != nil {
		return dac.Spec{}, input.InFile(file, err)
	}
	return s, nil
}

// channelMap returns the lines of the mapping file, if there is one, as [dac.channels] amends them.
func (t dacTable) channelMap(file string, model dac.Model, names []string) (channels map[string]dac.Channel, err error) {
	if t.ChannelMap != "" {
		channels, err = dac.ReadChannelMap(input.Resolve(file, t.ChannelMap), model, names)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, input.KeyErrorf(file, "dac.channel_map", "%w", err)
		} else if err != nil {
			return nil, err
		}
	} else if len(t.Channels) > 0 {
		channels = make(map[string]dac.Channel, len(t.Channels))
	}
	for _, name := range slices.Sorted(maps.Keys(t.Channels)) {
		entry, key := t.Channels[name], "dac.channels."+name
		c := channels[name]
		if entry.Channel != nil {
			c.Number = *entry.Channel
		} else if t.ChannelMap == "" {
			return nil, input.KeyErrorf(file, key, "has no channel number, as in { channel = 3 }")
		}
		c.Offset, c.GainError, c.OffsetError = float64(entry.Offset), entry.GainError, float64(entry.OffsetError)
		if entry.Gain != nil {
			if c.Gain = *entry.Gain; c.Gain == 0 {
				return nil, input.KeyErrorf(file, key+".gain", "is zero, so the channel would drive nothing")
			}
		}
		channels[name] = c
	}
	return channels, nil
}

// CheckWiring returns an error if w, whose columns are the trap's dc electrodes
// in order, breaks a tie, a hold or a limit of the job's Wiring.
func (j *Job) CheckWiring(w *dac.Waveform) error {
	if len(j.Wiring.Tied)+len(j.Wiring.Held)+len(j.Wiring.Limits) == 0 {
		return nil
	}
	if faults := j.wiringFaults(w); len(faults) > 0 {
		return errors.New(strings.Join(faults, "; "))
	}
	return nil
}

// setPositiveDACKey calls set with the key's value, if the file has one.
func setPositiveDACKey[T ~int | ~float64](file, key string, value *T, set func(T)) error {
	if value == nil {
		return nil
	}
	if !(*value > 0) {
		return input.KeyErrorf(file, "dac."+key, "must be positive")
	}
	set(*value)
	return nil
}
