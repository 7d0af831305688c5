package pdq

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// program returns the bytes that load lines as frame 0 of channel 0 and enable it.
func program(lines ...uint16) []byte {
	image := append(make([]uint16, tableWords), lines...)
	image[0] = tableWords
	return appendRegister(appendMemory(nil, outlet{}, image), broadcast, configRegister, configEnable)
}

// feed gives the emulator a byte on every clock.
func feed(e *Emulator, wire []byte) {
	for _, b := range wire {
		e.Receive(b)
		e.Tick()
	}
}

func TestChecksumCheckValues(t *testing.T) {
	for message, want := range map[string]byte{"\x01\x02\x03\x04\x05\x06\x07\x08\x09": 0x85, "123456789": 0xF4} {
		var crc byte
		for _, b := range []byte(message) {
			crc = crc8(crc, b)
		}
		require.Equal(t, want, crc)
	}
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	feed(e, appendRegister(nil, 0, checksumRegister, 0x42))
	require.EqualValues(t, 0x42, e.Checksum(0))
	feed(e, appendMessage(nil, checksumRegister, 0x99)) // a read: its data phase does not count
	require.Equal(t, crc8(0x42, checksumRegister), e.Checksum(0))
}

func TestAddressesBeyondTheMemoryWrap(t *testing.T) {
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	write := func(index byte, word int, value byte) {
		feed(e, appendMessage(nil, commandWrite|commandMemory|index, byte(2*word), byte(2*word>>8), value, 1))
	}
	write(1, 6144+5, 7)
	write(1, 8192+5, 8)
	write(3, 9, 9) // there is no fourth channel
	require.EqualValues(t, 0x107, e.Memory(1)[4096+5])
	require.EqualValues(t, 0x108, e.Memory(1)[5])
	require.EqualValues(t, 0x109, e.Memory(2)[9])
}

func TestResetDropsTheOutputAndKeepsTheMemory(t *testing.T) {
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	lines := appendLine(nil, headerTrigger|headerEnd, Line{Steps: 14, A0: 1234}, 1)
	e.Write(program(lines...))
	e.Pulse()
	require.Equal(t, 1234, e.Code(0))

	e.Write(appendRegister(nil, broadcast, configRegister, configReset|configEnable))
	e.Pulse()
	require.Zero(t, e.Code(0))
	require.Equal(t, lines, e.Memory(0)[tableWords:][:len(lines)])
}

func TestShortLineIsStretchedToTheFetch(t *testing.T) {
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	lines := appendLine(nil, headerTrigger, Line{Steps: 3, A0: 10, A1: 1 << 16}, 2)
	e.Write(program(appendLine(lines, headerEnd, Line{Steps: 14, A0: 99}, 4)...))
	e.Pulse()
	w, _, err := e.Played(nil)
	require.NoError(t, err)
	codes := make([]float64, w.Len())
	for k := range codes {
		codes[k] = w.Volts[k] / codeVolts
	}
	require.Equal(t, []string{"ch0"}, w.Names)
	require.Equal(t, []float64{10, 11, 12, 13, 13, 13, 13, 13, 13, 13, 13, 13, 99}, codes)
}

func TestToneIsACosineSeventeenClocksLate(t *testing.T) {
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	const amplitude, offset, frequency = 10000, 0x1800, 0x0345_6789
	header := uint16(headerTrigger | headerClearPhase | toneLine<<headerTypeBit | 13)
	e.Write(program(header, 1000, amplitude, 0, 0, 0, 0, 0, 0, 0, 0, offset, frequency&0xFFFF, frequency>>16))
	e.SetTrigger(true)
	for range 4 + cordicStages {
		require.Zero(t, e.Code(0))
		e.Tick()
	}
	for k := range 300 {
		want := 1.64676 * amplitude * math.Cos(2*math.Pi*(offset/0x1p16+float64(k)*frequency/0x1p32))
		require.InDelta(t, want, e.Code(0), 3) // the phase has 16 bits, worth 1.6 codes
		e.Tick()
	}
}

// Skipping idle clocks must give the state that ticking through them gives,
// whatever is in the memory and whenever the registers change.
func TestSkippingChangesNothing(t *testing.T) {
	spec, _ := testStack(1)
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 1))
		var lines []uint16
		for range 6 {
			length := 1 + rng.IntN(15)
			lines = append(lines, uint16(rng.Uint32())&^(headerLength|0xC<<headerShiftBit)|uint16(length), uint16(1+rng.IntN(9)))
			for range length - 1 {
				lines = append(lines, uint16(rng.Uint32()))
			}
		}
		slow, fast := newTestEmulator(t, spec), newTestEmulator(t, spec)
		wire := program(append(lines, headerEnd|1, 3)...)
		for range 30 {
			pin, clocks := rng.IntN(4) == 0, rng.IntN(200)
			for _, e := range []*Emulator{slow, fast} {
				feed(e, wire)
				e.SetTrigger(pin)
			}
			for left := clocks; left > 0; {
				n := fast.advance(left)
				for range n {
					slow.Tick()
				}
				require.Equal(t, slow.Code(0), fast.Code(0))
				left -= n
			}
			require.Equal(t, slow.channel(0).registers, fast.channel(0).registers)
			wire = [][]byte{
				nil,
				appendRegister(nil, 0, frameRegister, byte(rng.IntN(2))),
				appendRegister(nil, 0, configRegister, byte(rng.IntN(4))*configEnable),
			}[rng.IntN(3)]
		}
	}
}

func TestFrameThatRepeatsByItselfIsKeptOnce(t *testing.T) {
	spec, _ := testStack(1)
	e := newTestEmulator(t, spec)
	e.Write(program(appendLine(nil, headerEnd, Line{Steps: 20, A1: 1 << 16}, 2)...))
	e.Write(appendRegister(nil, 0, frameRegister, 0))
	require.Equal(t, 1, e.Plays())
}

func FuzzEmulator(f *testing.F) {
	f.Add(program(appendLine(nil, headerTrigger|headerEnd, Line{Steps: 20, A1: 1 << 16}, 2)...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		// Whatever came before, an upload must leave the stack playing its waveform.
		spec, names := testStack(2)
		e, w := newTestEmulator(t, spec), randomWaveform(t, 1, spec, names, 2, 0)
		feed(e, stream)
		for range 2 {
			feed(e, appendRegister(resync[:3:3], broadcast, configRegister, configReset))
			feed(e, make([]byte, 2*resetClocks))
		}
		e.Settle()
		require.NoError(t, newTestDev(t, whole(e), spec, names, Opts{}).Upload(t.Context(), w))
		plays := e.Plays()
		e.Pulse()
		requirePlayed(t, e, plays+1, w)
	})
}
