package pdq

import (
	"fmt"
	"slices"

	"ionglide/dac"
)

const (
	// byteClocks is the time that Write gives a byte: 1 MB/s at 50 MHz.
	byteClocks = 50

	// maxSettleTicks bounds the work spent on memory that never reaches an end line.
	maxSettleTicks = 1 << 22
)

// Emulator is a PDQ stack just after power-up, exact to the clock. It is not
// safe for concurrent use.
//
// [Emulator.Write] and [Emulator.Pulse] drive it as a host and a trigger
// source do. [Emulator.Receive], [Emulator.SetTrigger] and [Emulator.Tick] give
// control of every clock. All boards share one time line, whichever clock each
// is set to.
type Emulator struct {
	spec   dac.Spec
	boards []board
	data   int // the byte that arrives in this clock, or negative
	pin    bool
	clock  int

	endless bool // the last Settle did not bring the stack to rest
	record  recorder
}

// NewEmulator returns the stack that spec describes, with all 15 boards unless
// spec lists some.
func NewEmulator(spec dac.Spec) (*Emulator, error) {
	wiring := spec
	wiring.Channels = nil // the map is checked with the electrodes, by Played
	s, err := newStack(wiring, nil)
	if err != nil {
		return nil, err
	}
	e := &Emulator{spec: spec, data: -1}
	for address := range broadcast {
		if len(spec.Boards) > 0 && !slices.Contains(spec.Boards, address) {
			continue
		}
		b := board{address: address, channels: make([]channel, len(s.words))}
		for i, words := range s.words {
			b.channels[i].memory = make([]uint16, words)
		}
		e.boards = append(e.boards, b)
	}
	return e, nil
}

// Receive makes a byte arrive in the present clock, which Tick ends.
func (e *Emulator) Receive(data byte) { e.data = int(data) }

// SetTrigger sets the level of the trigger input, from the present clock on.
func (e *Emulator) SetTrigger(high bool) { e.pin = high }

// Tick ends the present clock.
func (e *Emulator) Tick() {
	shift, fast := noLine, false
	for i := range e.boards {
		b := &e.boards[i]
		if s := b.tick(e.data, e.pin); s < shift {
			shift, fast = s, b.config&configFast != 0
		}
	}
	e.data = -1
	e.clock++
	e.observe(shift, fast)
}

// Write takes bytes from the host at 1 MB/s, and never fails. A stream has no
// timing, so the host is taken to wait after each message until the stack has
// settled, except while it holds the soft trigger high.
func (e *Emulator) Write(p []byte) (int, error) {
	for _, data := range p {
		ends := data == closeMessage && slices.ContainsFunc(e.boards, func(b board) bool { return b.escaped })
		e.Receive(data)
		e.Tick()
		for left := byteClocks - 1; left > 0; {
			left -= e.advance(left)
		}
		if !ends || slices.ContainsFunc(e.boards, func(b board) bool { return b.config&configTrigger != 0 }) {
			continue
		}
		if !e.endless || e.resting(false) {
			e.Settle()
		}
	}
	return len(p), nil
}

// Pulse gives the trigger input a pulse of one clock, and settles.
func (e *Emulator) Pulse() {
	e.SetTrigger(true)
	e.Tick()
	e.SetTrigger(false)
	e.Settle()
}

// Settle runs until every channel is at rest, or has gone twice round a frame
// that repeats by itself. It ends the play that [Emulator.Played] returns.
func (e *Emulator) Settle() {
	for i := range e.boards {
		for j := range e.boards[i].channels {
			e.boards[i].channels[j].laps = 0
		}
	}
	for ticks := 0; ticks < maxSettleTicks && !e.resting(true); ticks++ {
		e.advance(forever)
	}
	e.endless = !e.resting(false)
	if e.record.running {
		e.record.plays, e.record.running = e.record.plays+1, false
	}
}

// resting reports whether no line will start or step without new input. If
// orRepeating, channels that have been round their frame count as at rest.
func (e *Emulator) resting(orRepeating bool) bool {
	for i := range e.boards {
		b := &e.boards[i]
		if !b.steady(e.pin) {
			return false
		}
		for j := range b.channels {
			if c := &b.channels[j]; c.idleClocks(b.controls()) != forever && !(orRepeating && c.laps > 1) {
				return false
			}
		}
	}
	return e.data < 0
}

// advance passes one clock, or as many up to limit as change nothing, and
// returns how many.
func (e *Emulator) advance(limit int) int {
	clocks := min(limit, 1<<maxShift)
	for i := 0; i < len(e.boards) && clocks > 1; i++ {
		b := &e.boards[i]
		if !b.steady(e.pin) || e.data >= 0 {
			clocks = 0
		}
		for j := range b.channels {
			if clocks = min(clocks, b.channels[j].idleClocks(b.controls())); b.channels[j].sounding() {
				clocks = 0
			}
		}
	}
	if clocks &^= 1; clocks == 0 {
		e.Tick()
		return 1
	}
	for i := range e.boards {
		for j := range e.boards[i].channels {
			e.boards[i].channels[j].skip(clocks)
		}
	}
	e.clock += clocks
	return clocks
}

func (e *Emulator) board(address int) *board {
	for i := range e.boards {
		if e.boards[i].address == address {
			return &e.boards[i]
		}
	}
	panic(fmt.Sprintf("pdq: the stack has no board %d", address))
}

func (e *Emulator) channel(number int) *channel {
	perBoard := len(e.boards[0].channels)
	return &e.board(number / perBoard).channels[number%perBoard]
}

// Code returns the signed code that a channel puts out in the present clock.
// It panics if the stack has no such channel.
func (e *Emulator) Code(channel int) int { return int(e.channel(channel).out) }

// Memory returns a copy of a channel's memory. It panics if the stack has no
// such channel.
func (e *Emulator) Memory(channel int) []uint16 { return slices.Clone(e.channel(channel).memory) }

// Aux returns the level of a board's AUX pin. It panics if the stack has no
// such board.
func (e *Emulator) Aux(board int) bool { return e.board(board).aux() }

// Checksum returns a board's checksum register. It panics if the stack has no
// such board.
func (e *Emulator) Checksum(board int) byte { return e.board(board).checksum }
