// Package rtio schedules the events with which an ARTIQ kernel drives Fastino
// and Shuttler cards, and proves that DMA delivers them in time.
//
// Events wait for their timestamps in 8 lanes of 128. The gateware moves on to
// the next lane only when a timestamp is not later than the one before, so a
// kernel that writes in order of time fills one lane and underflows after 128
// events. The schedules here step back in time at even intervals, to fill all
// eight. Times are in nanoseconds.
//
// The reference is github.com/m-labs/artiq: gateware/rtio/sed,
// gateware/rtio/phy/fastino.py and gateware/shuttler.py.
package rtio

import (
	"fmt"
	"math"
	"sort"

	"ionglide/internal/units"
)

const (
	// DefaultEventPeriod is the time in seconds that DMA takes for one event on
	// ARTIQ 8. Later gateware takes about 65 ns (ARTIQ's pull request 2943).
	DefaultEventPeriod = 195e-9

	// MaxCards keeps the events that share a timestamp within the lanes.
	MaxCards = lanes

	lanes = 8
	depth = 126 // of 128, as the gateware's versions differ in when a lane counts as full

	// margin is how early an event must be delivered. A satellite asks for 300 clocks.
	margin = 3000
	// startUp is allowed for the processor to start a playback, which takes under 5 us.
	startUp = 10000

	// An event's record in the DMA buffer is a header and its data. The published
	// rates are for one word, and a wider event is charged in proportion to its record.
	headerBytes, wordBytes = 13, 4
)

// Write is one call of a card's driver.
type Write struct {
	Time    int64
	Card    int
	Address int // a channel on the card, the first of a group, or Commit
	Row     int // the waveform's row or the knot that it belongs to
}

// Commit is the Address of a Fastino's update and of a Shuttler's trigger.
const Commit = -1

// Schedule is the writes that play a waveform, in the order of their calls. The
// first row appears at time 0.
type Schedule struct {
	Writes []Write

	words     int   // the events of a write that is not a Commit, a clock apart
	bytes     int   // the data of each
	clock     int64 // the coarse clock's period
	ownQueues bool  // each card is a satellite with lanes of its own
	slowed    int   // the writes are 1 + slowed times further apart than they will be played
}

// Events returns the number of events.
func (s Schedule) Events() (n int) {
	for _, w := range s.Writes {
		if n++; w.Address != Commit {
			n += s.words - 1
		}
	}
	return n
}

// Start returns the time of the earliest event.
func (s Schedule) Start() (t int64) {
	for _, w := range s.Writes {
		t = min(t, w.Time)
	}
	return t
}

// Feasible reports whether DMA, taking eventPeriod seconds an event, delivers
// every event in time if it starts early enough.
func (s Schedule) Feasible(eventPeriod float64) bool { return s.keepsUp(eventPeriod, math.Inf(-1)) }

// Lead returns how long before Start a playback must be called, in whole
// microseconds, for a schedule that is Feasible.
func (s Schedule) Lead(eventPeriod float64) int64 {
	const grain = 1000 // a multiple of both cards' clocks
	start := float64(s.Start())
	enough := func(n int) bool { return s.keepsUp(eventPeriod, start-float64(n)*grain) }
	most := 1
	for !enough(most) && most < math.MaxInt32 {
		most *= 2
	}
	return int64(sort.Search(most, enough))*grain + startUp
}

// keepsUp reports whether DMA that starts at the given time is never late,
// whether or not the gateware spreads events from a full lane to the next.
func (s Schedule) keepsUp(eventPeriod, start float64) bool {
	for _, spread := range []bool{false, true} {
		var queues [MaxCards]queue
		now := start
		for _, w := range s.Writes {
			q, events, cost := &queues[0], 1, eventPeriod*1e9*float64(1+s.slowed)
			if s.ownQueues {
				q = &queues[w.Card]
			}
			if w.Address != Commit {
				events, cost = s.words, cost*max(1, float64(headerBytes+s.bytes)/(headerBytes+wordBytes))
			}
			for i := range events {
				var ok bool
				if now, ok = q.push(float64(w.Time+int64(i)*s.clock), now+cost, spread); !ok {
					return false
				}
			}
		}
	}
	return true
}

// queue is the lanes of one core device.
type queue struct {
	times   [lanes][depth]float64 // a ring of each lane's latest timestamps
	counts  [lanes]int
	lane    int
	started bool
	full    bool // the latest event filled its lane
}

// push delivers an event at the time now, and returns when the next can follow.
// ok is false if it is late, or earlier than one that its lane already holds.
func (q *queue) push(timestamp, now float64, spread bool) (next float64, ok bool) {
	latest := func() float64 { return q.times[q.lane][(q.counts[q.lane]-1)%depth] }
	if q.started && (timestamp <= latest() || spread && q.full) {
		q.lane = (q.lane + 1) % lanes
	}
	count := &q.counts[q.lane]
	if now+margin > timestamp || *count > 0 && timestamp <= latest() {
		return 0, false
	}
	q.times[q.lane][*count%depth], q.started = timestamp, true
	*count++
	oldest := q.times[q.lane][*count%depth]
	if q.full = *count >= depth && oldest > now; q.full {
		return oldest, true
	}
	return now, true
}

// Shortfall says in words why a schedule is not Feasible.
func (s Schedule) Shortfall(eventPeriod float64) string {
	events, end := s.Events(), int64(0)
	for _, w := range s.Writes {
		end = max(end, w.Time/int64(1+s.slowed))
	}
	seconds := func(t float64) string { return units.Format(t, units.Second) }
	return fmt.Sprintf("ARTIQ would underflow in mid-move: the waveform takes %d events in %s, one every %s; "+
		"the event rate of DMA is one every %s (dac.event_period), and about %d can wait ahead",
		events, seconds(float64(end)/1e9), seconds(math.Round(10*float64(end)/float64(events))/1e10), seconds(eventPeriod), lanes*depth)
}
