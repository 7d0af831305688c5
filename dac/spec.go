package dac

import (
	"math"
	"strings"
)

// Spec describes a converter and how it is wired to the electrodes.
type Spec struct {
	Model  Model
	Period float64 // seconds per sample

	// At the converter's own connector, code c of 0 to 2^Bits - 1 gives
	// Low + c (High - Low) / 2^Bits volts. High itself has no code.
	Bits      int
	Low, High float64

	Slew   float64 // the steepest change allowed at an electrode, in V/s; 0 for no limit
	Memory int     // the most samples per channel; 0 for no limit

	// MaxLines is the most cubic lines that an [Encoding] gives one waveform on
	// an instrument that plays splines; 0 for as many as the instrument allows.
	MaxLines int

	// Channels is the channel map, by electrode name. If it is empty, the
	// electrodes take the instrument's channels in order, at unit gain.
	Channels map[string]Channel

	// GainError and OffsetError are faults of all channels together that only
	// the simulated DAC knows: it puts out (1 + GainError) v + OffsetError.
	GainError, OffsetError float64

	// Boards lists the addresses of a PDQ stack's boards; empty means 0 to 14.
	// Output i of the board with address b is channel b ChannelsPerBoard + i.
	Boards []int
	// ChannelsPerBoard is 1, 2 or 3, as the PDQ's bitstream was built; 0 means 3.
	ChannelsPerBoard int
	// Clock is the instrument's clock in Hz. A PDQ's is 50e6 or 100e6, of which
	// Period is a power of two cycles; 0 means 50 MHz, unless Period is 10 ns.
	// A Shuttler's is 125e6 or 100e6, of which Period is one cycle.
	Clock float64

	// EventPeriod is the time in seconds that ARTIQ's DMA takes to deliver one
	// event to a Fastino or a Shuttler. 0 means 195 ns, as on ARTIQ 8.
	EventPeriod float64
	// Log2Width is the log2_width, from 0 to 5, with which a Fastino's gateware
	// was built: one event writes 2^Log2Width channels.
	Log2Width int

	// Trigger is the QDAC-II input that starts a waveform: "int1" to "int14",
	// "ext1" to "ext4", or "bus". The empty string means "int1".
	Trigger string
}

// ExternalTrigger reports whether Trigger names an input of the instrument,
// which software cannot fire.
func (s Spec) ExternalTrigger() bool { return strings.HasPrefix(s.Trigger, "ext") }

// Channel is one line of a channel map. The electrode receives Gain times
// the voltage at the converter's connector, plus Offset.
type Channel struct {
	Number int     // as the instrument counts: a QDAC-II from 1, the others from 0
	Gain   float64 // 0 means 1; negative for an inverting amplifier
	Offset float64 // volts

	// GainError and OffsetError add to those of the [Spec].
	GainError, OffsetError float64
}

func (c Channel) gain() float64 {
	if c.Gain == 0 {
		return 1
	}
	return c.Gain
}

// ToElectrode returns what the electrode receives for volts at the connector.
func (c Channel) ToElectrode(volts float64) float64 {
	return float64(c.gain()*volts) + c.Offset
}

// ToConnector returns the voltage at the connector that puts volts on the electrode.
func (c Channel) ToConnector(volts float64) float64 {
	return (volts - c.Offset) / c.gain()
}

// Wiring returns the channel of each named electrode. It fails as
// [Spec.Validate] does.
func (s Spec) Wiring(names []string) ([]Channel, error) {
	if err := s.Validate(names); err != nil {
		return nil, err
	}
	numbers := s.Model.describe().channels(s, len(names))
	channels := make([]Channel, len(names))
	for e, name := range names {
		c, ok := s.Channels[name]
		if !ok {
			c.Number = numbers[e]
		}
		channels[e] = c
	}
	return channels, nil
}

// Scale is the ladder of voltages that an electrode can receive: code c in
// [0, Codes) gives Low + c Step, the channel's gain and offset included.
// Step is positive, so behind an inverting amplifier the codes run against
// the converter's own.
type Scale struct {
	Low, Step float64
	Codes     int
}

// Scale returns the ladder of the named electrode.
func (s Spec) Scale(electrode string) Scale {
	c := s.Channels[electrode]
	codes := 1 << s.Bits
	step := (s.High - s.Low) / float64(codes)
	lowest := s.Low
	if c.gain() < 0 {
		lowest = s.High - step
	}
	return Scale{Low: c.ToElectrode(lowest), Step: math.Abs(c.gain()) * step, Codes: codes}
}

// Volts returns the voltage of a code.
func (s Scale) Volts(code int) float64 {
	// The conversion forbids a fused multiply-add, so all machines agree.
	return s.Low + float64(float64(code)*s.Step)
}

// Code returns the code nearest to volts. If that is off the ladder, it
// returns the nearer end of the ladder and false.
func (s Scale) Code(volts float64) (int, bool) {
	c := math.RoundToEven((volts - s.Low) / s.Step)
	switch {
	case c >= float64(s.Codes):
		return s.Codes - 1, false
	case c >= 0:
		return int(c), true
	}
	return 0, false // NaN too
}

// High returns the voltage of the highest code.
func (s Scale) High() float64 { return s.Volts(s.Codes - 1) }
