package qdac2

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/internal/units"
)

// filterCutoffs gives, in Hz, the filters with which lists run.
var filterCutoffs = map[string]float64{"med": 10e3, "high": 300e3}

// channelSettings are the settings of a channel that bear on a waveform. They
// can be changed safely only at 0 V, so that is left to the user.
type channelSettings struct {
	span      string  // the output range: "low" or "high"
	low, high float64 // its calibrated limits, beyond which the output clips
	filter    string
	slew      float64
	sense     string // the current range
}

func (d *Dev) readSettings(ctx context.Context) ([]channelSettings, error) {
	settings := make([]channelSettings, len(d.channels))
	for e, c := range d.channels {
		var err error
		word := func(query string, words ...string) (w string) {
			if err == nil {
				w, err = d.askWord(ctx, query, c.Number, words...)
			}
			return w
		}
		number := func(query string) (x float64) {
			if err == nil {
				x, err = d.askNumber(ctx, query, c.Number)
			}
			return x
		}
		s := &settings[e]
		s.span = word("sour%d:rang?", "low", "high")
		s.low, s.high = number("sour%d:rang:"+s.span+":min?"), number("sour%d:rang:"+s.span+":max?")
		s.filter = word("sour%d:filt?", "dc", "med", "high")
		s.slew = number("sour%d:volt:slew?")
		s.sense = word("sens%d:rang?", "low", "high")
		if err != nil {
			return nil, err
		}
	}
	return settings, nil
}

// checkSettings refuses a channel that would not play p as it was simulated.
func (d *Dev) checkSettings(settings []channelSettings, p *program) error {
	for e, s := range settings {
		if problem := d.unsuitable(s, p, e); problem != "" {
			return fmt.Errorf("channel %d (%s) %s", d.channels[e].Number, d.names[e], problem)
		}
	}
	return nil
}

func (d *Dev) unsuitable(s channelSettings, p *program, e int) string {
	for k, point := range p.lists[e] {
		if v := float64(point); v < s.low || v > s.high {
			return fmt.Sprintf("would clip at sample %d: %.6g V is outside its %s range of %.6g V to %.6g V", k, v, s.span, s.low, s.high)
		}
	}
	needed := p.largestStep(e) / p.waveform.Period
	switch {
	case s.span == "high" && d.spec.High < 10:
		return "is in the high range, which is coarser than the ±2 V of dac.range; change one of them, the instrument only at 0 V"
	case s.filter == "dc":
		return "has the dc filter, with which lists do not run; set it to high, at 0 V"
	case s.filter == "med" && d.unmodelled(s.filter) && d.spec.Period < 1/filterCutoffs[s.filter]:
		return "has the 10 kHz filter, which would smear this waveform; set it to high, at 0 V, or add it to filter.poles"
	case s.slew < needed:
		return fmt.Sprintf("has a slew limit of %g V/s and the waveform needs %.3g V/s; raise sour%d:volt:slew", s.slew, needed, d.channels[e].Number)
	}
	return ""
}

// unmodelled reports whether the design's filter is much faster than the instrument's own.
func (d *Dev) unmodelled(filter string) bool {
	slowest := slices.Min(append([]float64{math.Inf(1)}, d.opts.Filter.Poles...))
	if b := d.opts.Filter.Butterworth; b.Order > 0 {
		slowest = min(slowest, b.Cutoff)
	}
	return slowest > 2*filterCutoffs[filter]
}

// warnOfSettings reports what shapes the output more gently than checkSettings refuses.
func (d *Dev) warnOfSettings(settings []channelSettings, p *program) {
	warn := func(applies func(e int, s channelSettings) bool, what string) {
		var names []string
		for e, s := range settings {
			if applies(e, s) {
				names = append(names, d.names[e])
			}
		}
		if len(names) == len(settings) {
			d.warnf("every channel: %s", what)
		} else if len(names) > 0 {
			d.warnf("%s: %s", strings.Join(names, ", "), what)
		}
	}
	for _, filter := range []string{"med", "high"} {
		warn(func(_ int, s channelSettings) bool { return s.filter == filter && d.unmodelled(filter) },
			fmt.Sprintf("the instrument's %s filter is not in filter.poles, so it was not simulated", units.Format(filterCutoffs[filter], units.Hertz)))
	}
	warn(func(_ int, s channelSettings) bool { return s.sense == "low" },
		"the low current range narrows the output's bandwidth, which was not simulated")
	warn(func(e int, s channelSettings) bool { return s.slew*1e-6 < p.largestStep(e) },
		"the slew limit spreads a step over more than 1 us, which was not simulated")
}
