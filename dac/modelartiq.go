package dac

import (
	"cmp"
	"fmt"
	"math"
	"sort"

	"ionglide/dac/internal/rtio"
	"ionglide/internal/units"
)

// The cards of ARTIQ's Sinara family. Channels count on from one card to the next.
const (
	Fastino  Model = "fastino"  // 32 channels of samples
	Shuttler Model = "shuttler" // 16 channels of cubic lines
)

// shuttlerMaxSteps is the longest line on which the rounding of its cubic term
// costs under half a code of 14 bits.
const shuttlerMaxSteps = 11800

func init() {
	register(&description{
		rank: 3,
		// Two frames are the fewest with which the usual gateware changes its channels together.
		defaults: Spec{Model: Fastino, Period: 2 * rtio.FastinoFrame / 1e9, Bits: 16, Low: -10, High: 10},
		keys:     []string{"event_period", "log2_width"},
		validate: validateFastino,
		channels: func(Spec, int) []int { return span(0, rtio.MaxCards*rtio.FastinoChannels) },
		encoding: fastinoEncoding,
	})
	register(&description{
		rank:     4,
		defaults: Spec{Model: Shuttler, Period: 8e-9, Bits: 14, Low: -10, High: 10},
		keys:     []string{"event_period", "clock", "max_lines"},
		validate: validateShuttler,
		channels: func(Spec, int) []int { return span(0, rtio.MaxCards*rtio.ShuttlerChannels) },
		encoding: shuttlerEncoding,
		lines: func(s Spec, wiring []Channel) lineLimits {
			return lineLimits{shortest: rtio.NewShuttler(channelNumbers(wiring), s.Period).MinClocks()}
		},
	})
}

func (s Spec) validateCard(card string) error {
	// No event is quicker than a clock, and a processor without DMA takes about a microsecond.
	if s.EventPeriod != 0 && !(s.EventPeriod >= 8e-9 && s.EventPeriod <= 1e-4) {
		return specError("event_period", "%s is not between 8 ns and 100 us", units.Format(s.EventPeriod, units.Second))
	}
	return s.requireFixed(card)
}

func validateFastino(s Spec) error {
	frames := s.Period * 1e9 / rtio.FastinoFrame
	switch {
	case math.Abs(math.Round(frames)/frames-1) > periodRounding || frames > math.MaxInt32:
		return specError("sample_period", "a Fastino steps every multiple of its 392 ns frame, such as %s, not every %s",
			units.Exact(math.Ceil(frames)*rtio.FastinoFrame/1e9, units.Second), units.Format(s.Period, units.Second))
	case s.Log2Width < 0 || s.Log2Width > 5:
		return specError("log2_width", "%d is not between 0 and 5", s.Log2Width)
	}
	return s.validateCard("Fastino")
}

func validateShuttler(s Spec) error {
	is := func(clock float64) bool { return math.Abs(s.Period*clock-1) <= periodRounding }
	switch {
	case s.Clock != 0 && s.Clock != 125e6 && s.Clock != 100e6:
		return specError("clock", "a Shuttler runs at 125 MHz or 100 MHz, not %s", units.Format(s.Clock, units.Hertz))
	case !is(cmp.Or(s.Clock, 125e6)) && !is(cmp.Or(s.Clock, 100e6)):
		return specError("sample_period", "a Shuttler steps at every clock, of 8 ns or 10 ns as it was built, not every %s; leave the key out",
			units.Format(s.Period, units.Second))
	}
	return s.validateCard("Shuttler")
}

func channelNumbers(wiring []Channel) []int {
	numbers := make([]int, len(wiring))
	for e, c := range wiring {
		numbers[e] = c.Number
	}
	return numbers
}

// fastinoEncoding is samples, if the card can be given them in time.
func fastinoEncoding(s Spec, wiring []Channel, rows int) (encoder, error) {
	f, eventPeriod := rtio.NewFastino(channelNumbers(wiring), s.Log2Width), cmp.Or(s.EventPeriod, rtio.DefaultEventPeriod)
	frames := int(math.Round(s.Period * 1e9 / rtio.FastinoFrame))
	schedule := f.Schedule(rows, frames)
	limit := &EncodingError{Limit: LimitEventRate, Reason: schedule.Shortfall(eventPeriod)}
	if schedule.Feasible(eventPeriod) {
		if frames >= f.MinFrames() {
			return samples{s, rows}, nil
		}
		limit = &EncodingError{Limit: LimitSamplePeriod, Reason: fmt.Sprintf(
			"a row takes %d writes, and at %s a Fastino's frame could fall among them and mix two rows", len(f.Groups), units.Format(s.Period, units.Second))}
	}
	fastest := f.FastestFrames(float64((rows-2)*frames), max(frames+1, f.MinFrames()), eventPeriod)
	limit.Advice = fmt.Sprintf("the fastest dac.sample_period that works is %d ns", fastest*rtio.FastinoFrame)
	if f.Held() {
		limit.Advice += "; gateware built with a larger log2_width (dac.log2_width) needs fewer writes"
	}
	return nil, limit
}

// shuttlerEncoding gives every channel the same lines, as many as DMA can deliver.
func shuttlerEncoding(s Spec, wiring []Channel, rows int) (encoder, error) {
	cards, eventPeriod := rtio.NewShuttler(channelNumbers(wiring), s.Period), cmp.Or(s.EventPeriod, rtio.DefaultEventPeriod)
	steps := rows - 1
	schedule := func(count int) rtio.Schedule { return cards.Schedule(evenKnots(steps, count), eventPeriod) }
	fewest, most := (steps-1)/shuttlerMaxSteps+1, min(steps/cards.MinClocks(), cmp.Or(s.MaxLines, math.MaxInt))
	switch {
	case most == 0:
		return nil, &EncodingError{LimitSamplePeriod,
			fmt.Sprintf("a Shuttler's knots take %s to write, longer than the move", units.Format(float64(cards.MinClocks())*s.Period, units.Second)),
			"lengthen move.duration"}
	case most < fewest:
		return nil, &EncodingError{LimitMemory, fmt.Sprintf("the move takes at least %d of a Shuttler's lines", fewest), "raise dac.max_lines"}
	case !schedule(fewest).Feasible(eventPeriod):
		return nil, &EncodingError{LimitEventRate, "even with the longest lines, " + schedule(fewest).Shortfall(eventPeriod),
			"shorten move.duration, or lower dac.event_period if your gateware is faster"}
	}
	// Whatever the bisection returns, it has tried, or else it is the fewest.
	extra := sort.Search(most-fewest, func(i int) bool { return !schedule(fewest + i + 1).Feasible(eventPeriod) })
	return newCubics(s, wiring, evenKnots(steps, fewest+extra)), nil
}
