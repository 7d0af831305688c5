package pdq

import (
	"math"
	"math/bits"

	"ionglide/dac/internal/spline"
)

// Line types.
const (
	biasLine = 0
	toneLine = 1
)

// readerState is the state of the machine that fetches the next line.
type readerState uint8

const (
	readTable readerState = iota
	readEntry
	readHead
	readBody
	readReady
)

// controls are a board's inputs to its channels during one clock.
type controls struct {
	arm, trigger bool
	frame        uint16
}

// channel is one output of the gateware: a reader that fetches the next line
// while a player steps through the current one.
type channel struct {
	registers
	memory  []uint16
	address uint16 // presented to the memory in the clock before
	delay   toneDelay

	written bool // the host has written to the memory
	laps    int  // frames finished; only the emulator's Settle looks at it
}

// registers are the part of a channel that a reset clears.
type registers struct {
	state readerState
	ptr   uint16
	n     uint16
	buf   [16]uint16 // the next line: header, duration, data

	header         uint16 // of the current line
	step, lastStep uint16
	sub, lastSub   uint16 // clocks within a step
	wasLast        bool

	bias spline.Accumulators
	tone tone
	out  int16
	aux  bool
}

// cell returns the memory cell that a word address reaches. A memory whose
// size is not a power of two repeats its upper part.
func (c *channel) cell(address uint16) *uint16 {
	size := len(c.memory)
	span := 1 << bits.Len(uint(size-1))
	a := int(address) & (span - 1)
	if a >= size {
		a = span/2 + a%(size-span/2)
	}
	return &c.memory[a]
}

// canStart reports whether the next line is fetched and free to start.
func (c *channel) canStart(in controls) bool {
	return in.arm && c.state == readReady && (in.trigger || c.header&headerWait == 0 && c.buf[0]&headerTrigger == 0)
}

// tick takes the channel over one clock edge, and reports whether a line started.
func (c *channel) tick(in controls) (started bool) {
	can := c.canStart(in)
	subEnd, last := c.sub == c.lastSub, c.step == c.lastStep
	started = can && subEnd && last

	c.out = c.bias.Code() + c.delay.shift(c.tone.sample())
	c.aux = c.header&headerAux != 0
	c.tone.phase += c.tone.frequency
	// A line whose successor is late makes one step more before it holds.
	if in.arm && subEnd && (!last || !c.wasLast && !can) {
		c.bias.Step()
		c.tone.step()
	}
	c.wasLast = last
	switch {
	case !subEnd:
		c.sub++
	case !last:
		c.sub, c.step = 0, c.step+1
	case started:
		c.start()
	}
	c.read(in, started)
	return started
}

// start makes the fetched line the current one.
func (c *channel) start() {
	c.header = c.buf[0]
	c.sub, c.lastSub = 0, 1<<c.shift()-1
	c.step, c.lastStep = 0, c.buf[1]-1
	data := (*[14]uint16)(c.buf[2:])
	switch c.lineType() {
	case biasLine:
		c.bias = loadCubic(data)
	case toneLine:
		c.tone.load(data, c.header&headerClearPhase != 0)
	}
	if c.header&headerEnd != 0 {
		c.laps++
	}
}

func (c *channel) shift() int    { return int(c.header >> headerShiftBit & 0xF) }
func (c *channel) lineType() int { return int(c.header >> headerTypeBit & 3) }

func loadCubic(data *[14]uint16) spline.Accumulators {
	join := func(low, middle, high uint16) int64 { return int64(low) | int64(middle)<<16 | int64(high)<<32 }
	return spline.Accumulators{
		join(0, 0, data[0]),
		join(0, data[1], data[2]),
		join(data[3], data[4], data[5]),
		join(data[6], data[7], data[8]),
	}
}

// read takes the reader over one clock edge.
func (c *channel) read(in controls, started bool) {
	presented, bump := c.ptr, true
	switch c.state {
	case readTable:
		presented, bump, c.state = in.frame, false, readEntry
	case readEntry:
		if presented, c.state = *c.cell(c.address), readHead; presented == 0 {
			c.state = readTable
		}
	case readHead:
		c.buf, c.n, c.state = [16]uint16{*c.cell(c.address)}, 1, readBody
	case readBody:
		if c.n == c.buf[0]&headerLength {
			bump, c.state = false, readReady
		}
		c.buf[c.n], c.n = *c.cell(c.address), (c.n+1)%16
	case readReady:
		if bump = started; started && c.buf[0]&headerEnd != 0 {
			c.state = readTable
		} else if started {
			c.state = readHead
		}
	}
	if c.address = presented; bump {
		c.ptr = presented + 1
	}
	if !in.arm {
		c.state = readTable
	}
}

// forever is the answer of idleClocks for a channel at rest.
const forever = math.MaxInt

// idleClocks returns for how many clocks, under constant controls, the lines
// will do nothing but count time. A tone may sound meanwhile.
func (c *channel) idleClocks(in controls) int {
	var readerIdle bool
	switch c.state {
	case readTable:
		readerIdle = !in.arm || c.memory[in.frame] == 0
	case readEntry:
		readerIdle = in.arm && c.address == in.frame && c.memory[in.frame] == 0
	case readReady:
		readerIdle = in.arm
	}
	last := c.step == c.lastStep
	switch {
	case !readerIdle || c.wasLast != last || c.aux != (c.header&headerAux != 0):
		return 0
	case c.out != c.bias.Code() && !c.sounding():
		return 0
	case c.sub != c.lastSub:
		return int(c.lastSub - c.sub)
	case !last || c.canStart(in):
		return 0
	}
	return forever
}

// sounding reports whether a tone reaches the output, or soon will.
func (c *channel) sounding() bool { return c.tone.amplitude.Code() != 0 || c.delay.busy > 0 }

// skip passes an even number of idle, silent clocks. It is even because a
// reader that polls an empty frame alternates between two states.
func (c *channel) skip(clocks int) {
	if c.sub != c.lastSub {
		c.sub += uint16(clocks)
	}
	c.tone.phase += uint32(clocks) * c.tone.frequency
}
