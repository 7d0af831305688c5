package rtio

import (
	"math"
	"slices"
)

const (
	// ShuttlerChannels is the number of channels on a card.
	ShuttlerChannels = 16
	// ShuttlerWords is the number of events, a clock apart, that stage one channel's coefficients.
	ShuttlerWords = 9

	// triggerGap is the clocks from a knot's last word to its trigger. The gateware
	// adds 17 to the words' timestamps, and this keeps the trigger later all the same.
	triggerGap = 18
)

// Shuttler is a set of channels on Shuttler cards, counted on from card to card.
type Shuttler struct {
	clock int64
	cards [MaxCards][]int
}

// NewShuttler returns the channels, on cards whose clock has the given period in seconds.
func NewShuttler(channels []int, period float64) Shuttler {
	s := Shuttler{clock: int64(math.Round(period * 1e9))}
	for _, c := range slices.Sorted(slices.Values(channels)) {
		s.cards[c/ShuttlerChannels] = append(s.cards[c/ShuttlerChannels], c%ShuttlerChannels)
	}
	return s
}

// offsets returns, for n channels of a card, how many clocks before the trigger
// each is staged. A channel's first word shares a clock with the last word of the
// one before, which moves it to the next lane. The number of such moves is odd,
// so that the lane with the trigger changes from knot to knot.
func offsets(n int) []int {
	before := make([]int, n)
	for i := range before {
		before[i] = triggerGap + (n-i)*(ShuttlerWords-1)
	}
	if n%2 == 1 {
		before[0]++
	}
	return before
}

// MinClocks returns the least time between knots.
func (s Shuttler) MinClocks() (clocks int) {
	for _, channels := range s.cards {
		if len(channels) > 0 {
			clocks = max(clocks, offsets(len(channels))[0]+1) // a word with the trigger would leak into its knot
		}
	}
	return clocks
}

// KnotEvents returns the number of events in a knot.
func (s Shuttler) KnotEvents() int { return s.Schedule([]int{0}, DefaultEventPeriod).Events() }

// Schedule returns the writes for knots at the given clocks, of which the first is 0.
// Knots closer than MinClocks are for a kernel with quicker writes: their schedule serves only to check the event rate.
func (s Shuttler) Schedule(knots []int, eventPeriod float64) Schedule {
	schedule := Schedule{words: ShuttlerWords, bytes: 2, clock: s.clock, ownQueues: true}
	// The first knot is staged early enough for DMA to refill the places that it leaves.
	early := 0
	for _, channels := range s.cards {
		early += int(math.Ceil(float64(ShuttlerWords*len(channels)) * eventPeriod * 1e9 / float64(s.clock)))
	}
	for i := 1; i < len(knots); i++ {
		schedule.slowed = max(schedule.slowed, (s.MinClocks()-1)/(knots[i]-knots[i-1]))
	}
	for row, knot := range knots {
		clock := knot * (1 + schedule.slowed)
		if row > 0 {
			early = 0
		}
		for card, channels := range s.cards {
			for i, before := range offsets(len(channels)) {
				schedule.Writes = append(schedule.Writes, Write{int64(clock-before-early) * s.clock, card, channels[i], row})
			}
		}
		for card, channels := range s.cards {
			if len(channels) > 0 {
				schedule.Writes = append(schedule.Writes, Write{int64(clock) * s.clock, card, Commit, row})
			}
		}
	}
	if !schedule.Feasible(eventPeriod) {
		s.deferLoneTriggers(schedule.Writes)
	}
	return schedule
}

// deferLoneTriggers lets a card with one channel, which has no two writes to
// overlap, reach the next lane: each trigger is called after the next knot's
// write. That serves a burst, but not a queue that stays full.
func (s Shuttler) deferLoneTriggers(writes []Write) {
	for card, channels := range s.cards {
		trigger := -1
		for i := 0; len(channels) == 1 && i < len(writes); i++ {
			switch w := writes[i]; {
			case w.Card != card:
			case w.Address == Commit:
				trigger = i
			case trigger >= 0:
				writes[trigger], writes[i], trigger = w, writes[trigger], -1
			}
		}
	}
}
