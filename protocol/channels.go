package protocol

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol/internal/correct"
)

// channel is a correct.Channel with its electrodes' names.
type channel struct {
	correct.Channel
	names []string
}

// supply returns a channel's limits in volts, with a share of its slew rate.
func supply(c correct.Channel, names []string, period, share float64) electrodes.Supply {
	s := electrodes.Supply{Low: c.Scale.Volts(c.Low), High: c.Scale.Volts(c.High)}
	for _, e := range c.Electrodes {
		s.Electrodes = append(s.Electrodes, names[e])
	}
	if !math.IsInf(c.Step, 1) {
		s.Slew = share * c.SmoothStep() * c.Scale.Step / period
	}
	return s
}

// Supplies returns the voltages that a waveform is free to choose, with the
// DAC's limits and the wiring's. Low and High are on codes.
func (j *Job) Supplies() ([]electrodes.Supply, error) {
	channels, err := j.channels()
	if err != nil {
		return nil, input.InFile(j.Path, err)
	}
	var supplies []electrodes.Supply
	for _, c := range channels {
		supplies = append(supplies, supply(c.Channel, j.Trap.Names(), j.DAC.Period, 1))
	}
	return supplies, nil
}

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
			channels = append(channels, channel{Channel: correct.Channel{Scale: scale, High: scale.Codes - 1, Step: math.Inf(1)}})
		}
		c := &channels[place[lead]]
		if c.Scale != scale {
			return nil, input.KeyErrorf("", "electrodes.tie", "%s and %s are on channels of different gain or offset, so their voltages cannot be equal", c.names[0], name)
		}
		c.names, c.Electrodes = append(c.names, name), append(c.Electrodes, e)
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
			c.Step = min(c.Step, math.Floor(slew*j.DAC.Period/c.Scale.Step+slack))
		}
	}
	if c.Step == 0 {
		return input.KeyErrorf("", "dac.slew", "the slew limit of %s is less than one code a sample", name)
	}
	low, high := float64(c.Low), float64(c.High)
	if l.Low != 0 || l.High != 0 {
		low, high = max(low, math.Ceil(c.Code(l.Low)-slack)), min(high, math.Floor(c.Code(l.High)+slack))
	}
	if v, ok := j.Wiring.Held[name]; ok {
		code := math.Round(c.Code(v))
		low, high, key = max(low, code), min(high, code), "electrodes.hold."+name
	}
	if !(low <= high) {
		return input.KeyErrorf("", key, "leaves no voltage: the DAC, the limits and any tied electrodes allow %.5g V to %.5g V",
			c.Scale.Volts(c.Low), c.Scale.Volts(c.High))
	}
	c.Low, c.High = int(low), int(high)
	return nil
}

// wiringFaults lists the channels on which a waveform breaks a tie, a hold or a limit of the job.
func (j *Job) wiringFaults(w *dac.Waveform) (faults []string) {
	channels, _ := j.channels() // a job whose wiring is at fault has no channels to check
	for _, ch := range channels {
		for k := range w.Len() {
			if fault := ch.fault(w, k, j.DAC.Period); fault != "" {
				faults = append(faults, fmt.Sprintf("%s at sample %d %s", ch.names[0], k, fault))
				break
			}
		}
	}
	return faults
}

// fault says what is wrong with the channel in row k, if anything. period is the one for which its Step holds.
func (c *channel) fault(w *dac.Waveform, k int, period float64) string {
	volts := w.Row(k)[c.Electrodes[0]]
	code, _ := c.Scale.Code(volts)
	before, _ := c.Scale.Code(w.Row(max(0, k-1))[c.Electrodes[0]])
	if code < c.Low || code > c.High {
		return fmt.Sprintf("is outside its limits of %.5g V to %.5g V: it is %.7g V", c.Scale.Volts(c.Low), c.Scale.Volts(c.High), volts)
	}
	if step := math.Abs(float64(code - before)); step*period > c.Step*w.Period {
		return fmt.Sprintf("changes faster than its slew limit: %s against %s",
			units.Format(step*c.Scale.Step/w.Period, units.VoltPerSecond), units.Format(c.Step*c.Scale.Step/period, units.VoltPerSecond))
	}
	for i, e := range c.Electrodes {
		if other, _ := c.Scale.Code(w.Row(k)[e]); other != code {
			return fmt.Sprintf("differs from %s, to which it is tied: %.7g V against %.7g V", c.names[i], volts, w.Row(k)[e])
		}
	}
	return ""
}
