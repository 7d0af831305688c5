package plan

import (
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lti"
)

// What a finished move must meet.
const (
	WellTolerance      = 0.25e-6 // m, between an end well and its point
	FrequencyTolerance = 0.01    // relative, of an end well's lowest mode
	SettleTime         = 1e-6    // s after the move's duration
)

// Hardware is the trap and what drives it.
type Hardware struct {
	Trap     *electrodes.Trap
	Supplies []electrodes.Supply // whose limits lie on codes
	Scales   []dac.Scale         // by supply
	Weights  electrodes.Weights
	Filter   dac.Filter
	Period   float64 // of a row
	Rows     int     // the first well, the move, and the last well
	// GainSigma and StraySigma, where known, are the standard deviations of each supply's
	// relative gain and of the stray field, in V/m. A split then holds back volts that would tilt it.
	GainSigma, StraySigma float64
	// Secular, if set, finds the well that an ion has near a point, in place of
	// the pseudopotential's. End wells meet their figures as it measures them.
	Secular func(ion electrodes.Ion, row []float64, near [3]float64) (electrodes.Well, error)
}

// Schedule is when the ions' own move starts and ends, in the waveform's time.
type Schedule struct{ Start, End float64 }

// Schedules returns the timings to try, the likeliest first.
//
// The first row is the first well, so the move starts one sample in. One pole
// can be undone without notice, but the rest of a filter's delay cannot: the
// ion then starts later, and ends early enough for the filter not to ring.
func (h Hardware) Schedules() []Schedule {
	const (
		latestStart, earliestEnd = 0.4, 0.2 // shares of the span; the ion keeps at least the other 0.4
		overrun                  = 0.7      // the share of SettleTime that the move may use
	)
	dt, span, filter := h.Period, float64(h.Rows-2)*h.Period, h.filter()
	timed := func(wait, lag float64) Schedule {
		return Schedule{dt + min(wait, latestStart*span), dt + span + max(-earliestEnd*span, min(lag, overrun*SettleTime-dt))}
	}
	if filter.Order == 0 {
		return []Schedule{timed(0, 0)}
	}
	delay := filter.Delay()
	rest := delay * (1 - 1/float64(filter.Order))
	// As above; then sooner and longer, for a filter that hardly rings; then after the whole delay.
	return slices.Compact([]Schedule{timed(rest, -0.5*rest), timed(0.5*rest, 0.4*delay), timed(delay, 0)})
}

func (h Hardware) filter() *lti.Filter { return lti.New(h.Filter.StateSpace()) }

// static returns the settings for a row that is held.
func (h Hardware) static() electrodes.Settings {
	return electrodes.Settings{Supplies: h.Supplies, Weights: h.Weights}
}

// electrodesOf returns the places in a row of a supply's electrodes.
func (h Hardware) electrodesOf(supply int) []int {
	places := make([]int, len(h.Supplies[supply].Electrodes))
	for i, name := range h.Supplies[supply].Electrodes {
		places[i], _ = h.Trap.Index(name) // solving has checked the names
	}
	return places
}

// widened returns the hardware with every supply that is not held spanning at
// least ±volts, at any slew rate.
func (h Hardware) widened(volts float64) Hardware {
	h.Supplies = slices.Clone(h.Supplies)
	for i := range h.Supplies {
		if s := &h.Supplies[i]; s.Low < s.High {
			s.Low, s.High, s.Slew = min(s.Low, -volts), max(s.High, volts), 0
		}
	}
	return h
}

// span returns the widest range of a supply.
func (h Hardware) span() (volts float64) {
	for _, s := range h.Supplies {
		volts = max(volts, s.High-s.Low)
	}
	return volts
}

// atRange names the supplies that reach an end of their range in any of the rows.
func (h Hardware) atRange(rows ...[]float64) (names []string) {
	for c, s := range h.Supplies {
		e, margin := h.electrodesOf(c)[0], h.Scales[c].Step+1e-4*(s.High-s.Low) // rounding moves a row off its limit
		if s.Low < s.High && slices.ContainsFunc(rows, func(row []float64) bool { return row[e] < s.Low+margin || row[e] > s.High-margin }) {
			names = append(names, s.Electrodes[0])
		}
	}
	return names
}
