package pdq

import "fmt"

// Framing: a message is A5 02, its bytes with every A5 doubled, then A5 03.
const (
	escape       = 0xA5
	openMessage  = 0x02
	closeMessage = 0x03
)

// The command byte is index | memory<<2 | board<<3 | write<<7.
const (
	commandMemory = 1 << 2
	commandWrite  = 1 << 7
	broadcast     = 15 // the address of all boards
)

// Registers.
const (
	configRegister   = 0
	checksumRegister = 1
	frameRegister    = 2
)

// Bits of the config register.
const (
	configReset   = 1 << 0
	configFast    = 1 << 1
	configEnable  = 1 << 2
	configTrigger = 1 << 3
	configAuxMISO = 1 << 4
	configAuxAll  = 7 << 5
)

// Fields of a line's header word.
const (
	headerLength     = 0xF // words after the header
	headerTypeBit    = 4
	headerTrigger    = 1 << 6
	headerAux        = 1 << 8
	headerShiftBit   = 9
	headerEnd        = 1 << 13
	headerClearPhase = 1 << 14
	headerWait       = 1 << 15
)

// closingClocks is the least duration of a frame's last line: the time to
// fetch a cubic through the frame table.
const closingClocks = MinSteps + 2

func appendMessage(wire []byte, message ...byte) []byte {
	wire = append(wire, escape, openMessage)
	for _, b := range message {
		if b == escape {
			wire = append(wire, escape)
		}
		wire = append(wire, b)
	}
	return append(wire, escape, closeMessage)
}

func appendRegister(wire []byte, board int, register, value byte) []byte {
	return appendMessage(wire, commandWrite|byte(board)<<3|register, value)
}

// appendMemory writes words to a channel's memory, from address 0.
func appendMemory(wire []byte, o outlet, words []uint16) []byte {
	message := make([]byte, 0, 3+2*len(words))
	message = append(message, commandWrite|byte(o.board)<<3|commandMemory|byte(o.index), 0, 0)
	for _, w := range words {
		message = append(message, byte(w), byte(w>>8))
	}
	return appendMessage(wire, message...)
}

// appendLine appends a bias line with its first 1 to 4 coefficients. flags
// is the header without the length.
func appendLine(words []uint16, flags uint16, l Line, coefficients int) []uint16 {
	data := [9]uint16{
		uint16(l.A0),
		uint16(l.A1), uint16(l.A1 >> 16),
		uint16(l.A2), uint16(l.A2 >> 16), uint16(l.A2 >> 32),
		uint16(l.A3), uint16(l.A3 >> 16), uint16(l.A3 >> 32),
	}
	n := [...]int{1: 1, 2: 3, 3: 6, 4: 9}[coefficients]
	words = append(words, flags|uint16(1+n), uint16(l.Steps))
	return append(words, data[:n]...)
}

// coefficients returns how many of the line's coefficients need sending.
func (l Line) coefficients() int {
	switch {
	case l.A3 != 0:
		return 4
	case l.A2 != 0:
		return 3
	case l.A1 != 0:
		return 2
	}
	return 1
}

// images returns each electrode's memory: the frame table, then the frames.
// A frame's first line waits for the trigger, and a constant line ends it.
func (s *stack) images(frames []frame) ([][]uint16, error) {
	images := make([][]uint16, len(s.names))
	shift := uint16(s.shift) << headerShiftBit
	for e, name := range s.names {
		words := make([]uint16, tableWords)
		for i, f := range frames {
			words[i] = uint16(len(words))
			flags := shift | headerTrigger
			for _, l := range f.lines[e] {
				words = appendLine(words, flags, l, l.coefficients())
				flags = shift
			}
			words = appendLine(words, flags|headerEnd, Line{Steps: s.stepsFor(closingClocks), A0: int16(f.last[e])}, 1)
		}
		// The hardware checks no bounds: an oversized image overwrites itself.
		if size := s.words[s.outlets[e].index]; len(words) > size {
			return nil, fmt.Errorf("pdq: %s needs %d words of memory and its channel has %d; use fewer frames, or generate them with a lower dac.max_lines", name, len(words), size)
		}
		images[e] = words
	}
	return images, nil
}
