package protocol

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
)

// channel is one voltage that a waveform is free to choose, and the codes it may take.
type channel struct {
	names      []string
	electrodes []int // places in Trap.Names
	scale      dac.Scale
	low, high  int
	step       float64 // the most codes from one sample to the next; may be infinite
}

func (c *channel) code(volts float64) float64 { return (volts - c.scale.Low) / c.scale.Step }
func (c *channel) held() bool                 { return c.low == c.high }

// supply returns the channel's limits in volts, with a share of its slew rate.
func (c *channel) supply(period, share float64) electrodes.Supply {
	s := electrodes.Supply{Electrodes: c.names, Low: c.scale.Volts(c.low), High: c.scale.Volts(c.high)}
	if !math.IsInf(c.step, 1) {
		s.Slew = share * c.smoothStep() * c.scale.Step / period
	}
	return s
}

// smoothStep is the largest step that leaves room for rounding both of its ends.
func (c *channel) smoothStep() float64 { return max(c.step-2, c.step/2) }

// channels resolves the job's wiring against its DAC.
func (j *Job) channels() ([]channel, error) {
	names, w := j.Trap.Names(), j.Wiring
	leader := make(map[string]string, len(names))
	for _, group := range w.Tied {
		for _, name := range group {
			if _, err := j.Trap.Index(name); err != nil {
				return nil, input.KeyErrorf("", "electrodes.tie", "%w", err)
			}
			if leader[name] != "" {
				return nil, input.KeyErrorf("", "electrodes.tie", "%s is listed twice; put all electrodes that share a voltage in one group", name)
			}
			leader[name] = group[0]
		}
	}
	for i, listed := range [][]string{slices.Sorted(maps.Keys(w.Held)), slices.Sorted(maps.Keys(w.Limits))} {
		for _, name := range listed {
			if _, err := j.Trap.Index(name); err != nil {
				return nil, input.KeyErrorf("", "electrodes."+[]string{"hold", "limits"}[i], "%w", err)
			}
		}
	}
	var channels []channel
	place := make(map[string]int, len(names))
	for e, name := range names {
		scale, lead := j.DAC.Scale(name), cmp.Or(leader[name], name)
		if _, ok := place[lead]; !ok {
			place[lead] = len(channels)
			channels = append(channels, channel{scale: scale, high: scale.Codes - 1, step: math.Inf(1)})
		}
		c := &channels[place[lead]]
		if c.scale != scale {
			return nil, input.KeyErrorf("", "electrodes.tie", "%s and %s are on channels of different gain or offset, so their voltages cannot be equal", c.names[0], name)
		}
		c.names, c.electrodes = append(c.names, name), append(c.electrodes, e)
		if err := c.restrict(j, name); err != nil {
			return nil, err
		}
	}
	return channels, nil
}

// restrict narrows the channel to what one of its electrodes allows.
func (c *channel) restrict(j *Job, name string) error {
	const slack = 1e-9 // of a code, so that a limit on a code includes it
	l, key := j.Wiring.Limits[name], "electrodes.limits."+name
	if !(l.Slew >= 0) {
		return input.KeyErrorf("", key+".slew", "cannot be negative")
	}
	for _, slew := range []float64{j.DAC.Slew, l.Slew} {
		if slew > 0 {
			c.step = min(c.step, math.Floor(slew*j.DAC.Period/c.scale.Step+slack))
		}
	}
	if c.step == 0 {
		return input.KeyErrorf("", "dac.slew", "the slew limit of %s is less than one code a sample", name)
	}
	low, high := float64(c.low), float64(c.high)
	if l.Low != 0 || l.High != 0 {
		low, high = max(low, math.Ceil(c.code(l.Low)-slack)), min(high, math.Floor(c.code(l.High)+slack))
	}
	if v, ok := j.Wiring.Held[name]; ok {
		code := math.Round(c.code(v))
		low, high, key = max(low, code), min(high, code), "electrodes.hold."+name
	}
	if !(low <= high) {
		return input.KeyErrorf("", key, "leaves no voltage: the DAC, the limits and any tied electrodes allow %.5g V to %.5g V",
			c.scale.Volts(c.low), c.scale.Volts(c.high))
	}
	c.low, c.high = int(low), int(high)
	return nil
}
