package pdq

// resetClocks is how long a reset holds a board.
const resetClocks = 128

// board is one FPGA: the receiver, three registers and the channels.
type board struct {
	receiver
	address   int
	channels  []channel
	resetting int // edges that a reset will still clear
}

// receiver is the part of a board, outside its channels, that a reset clears.
type receiver struct {
	escaped, open bool
	position      int // bytes of the message so far, counted up to 3
	command       byte
	cursor        uint16 // the byte address of a memory write

	config, checksum, frame byte
	pin                     [2]bool // the trigger input, one and two clocks ago
}

func (b *board) controls() controls {
	return controls{
		arm:     b.config&configEnable != 0,
		trigger: b.config&configTrigger != 0 || b.pin[1],
		frame:   uint16(b.frame),
	}
}

// tick takes the board over one clock edge. data is the byte that arrived in
// this clock, or negative. It returns the least shift of the bias and tone
// lines that started, or noLine.
func (b *board) tick(data int, pin bool) (shift int) {
	shift = noLine
	in, reset := b.controls(), b.config&configReset != 0
	for i := range b.channels {
		c := &b.channels[i]
		if c.tick(in) && c.lineType() <= toneLine && b.resetting == 0 {
			shift = min(shift, c.shift())
		}
	}
	b.pin = [2]bool{pin, b.pin[0]}
	if data >= 0 {
		b.receive(byte(data))
	}
	if b.resetting > 0 {
		b.resetting--
		b.receiver = receiver{}
		for i := range b.channels {
			b.channels[i].registers = registers{}
		}
	} else if reset {
		b.resetting = resetClocks
	}
	return shift
}

const noLine = maxShift + 1

// receive undoes the framing.
func (b *board) receive(data byte) {
	escaped := b.escaped
	b.escaped = !escaped && data == escape
	switch {
	case b.escaped:
	case escaped && data == openMessage:
		b.open = true
	case escaped && data == closeMessage:
		b.open, b.position = false, 0
	case b.open && (!escaped || data == escape):
		b.obey(data)
	}
}

// obey acts on one byte of a message, at once: nothing waits for its end.
func (b *board) obey(data byte) {
	position := b.position
	b.position = min(position+1, 3)
	if position == 0 {
		b.command = data
	}
	target, index := int(b.command>>3&0xF), int(b.command&3)
	mine := target == b.address || target == broadcast
	write, memory := b.command&commandWrite != 0, b.command&commandMemory != 0
	payload := mine && (memory && position == 3 || !memory && position == 1)
	if write || !payload {
		b.checksum = crc8(b.checksum, data)
	}
	switch {
	case memory && position == 1:
		b.cursor = uint16(data)
	case memory && position == 2:
		b.cursor |= uint16(data) << 8
	case !payload || !write:
	case memory:
		c := &b.channels[min(index, len(b.channels)-1)]
		cell, half := c.cell(b.cursor>>1), 8*(b.cursor&1)
		*cell = *cell&^(0xFF<<half) | uint16(data)<<half
		c.written = true
		b.cursor++
	case index == configRegister:
		b.config = data
	case index == checksumRegister:
		b.checksum = data
	default:
		b.frame = data % tableWords
	}
}

// crc8 feeds one byte to the CRC with polynomial x^8 + x^2 + x + 1.
func crc8(crc, data byte) byte {
	crc ^= data
	for range 8 {
		crc = crc<<1 ^ crc>>7*0x07
	}
	return crc
}

// aux returns the level of the AUX pin.
func (b *board) aux() bool {
	const firstMaskBit = 5
	for i := range b.channels {
		if b.channels[i].aux && b.config>>(firstMaskBit+i)&1 != 0 {
			return b.config&configAuxMISO == 0
		}
	}
	return false
}

// steady reports whether the channels' controls will stay as they are while
// no byte arrives and the trigger input stays at pin.
func (b *board) steady(pin bool) bool {
	return b.resetting == 0 && b.config&configReset == 0 && b.pin == [2]bool{pin, pin}
}
