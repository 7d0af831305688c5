package pdq

import (
	"math"

	"ionglide/dac/internal/spline"
)

// cordicStages is the number of rotations that make a cosine, and so the
// clocks by which a tone trails the bias.
const cordicStages = 17

// cordicAngles holds atan(2^-i), with 2^19 for half a turn.
var cordicAngles = func() (angles [cordicStages]int32) {
	for i := range angles {
		angles[i] = int32(math.Round(math.Atan(math.Ldexp(1, -i)) / math.Pi * (1 << 19)))
	}
	return angles
}()

// tone is a channel's oscillator. Transport does not use it, but the emulator
// plays whatever a host sends.
type tone struct {
	amplitude               spline.Accumulators
	phase, frequency, chirp uint32
	offset                  uint16
}

func (t *tone) load(data *[14]uint16, clearPhase bool) {
	t.amplitude = loadCubic(data)
	t.offset = data[9]
	t.frequency = uint32(data[10]) | uint32(data[11])<<16
	t.chirp = uint32(data[12]) | uint32(data[13])<<16
	if clearPhase {
		t.phase = 0
	}
}

func (t *tone) step() {
	t.amplitude.Step()
	t.frequency += t.chirp
}

// sample returns about 1.64676 times the amplitude times the cosine of the
// phase, in the gateware's 20-bit arithmetic.
func (t *tone) sample() int16 {
	a := t.amplitude.Code()
	if a == 0 {
		return 0
	}
	p := uint16(t.phase>>16) + t.offset
	if p>>15 != p>>14&1 { // the rotations reach only the right half plane
		a, p = -a, p+0x8000
	}
	wrap := func(v int32) int32 { return v << 12 >> 12 }
	x, y, z := int32(a)<<4, int32(0), int32(int16(p))<<4
	for i, angle := range cordicAngles {
		d := int32(1)
		if z < 0 {
			d = -1
		}
		x, y, z = wrap(x-d*(y>>i)), wrap(y+d*(x>>i)), wrap(z-d*angle)
	}
	return int16(x >> 4)
}

// toneDelay is the pipeline between the oscillator and the output.
type toneDelay struct {
	samples [cordicStages]int16
	next    int
	busy    int // clocks until only zeros are left, in it and at the output
}

// shift takes a sample in and returns that of cordicStages clocks before.
func (d *toneDelay) shift(sample int16) int16 {
	if sample != 0 {
		d.busy = cordicStages + 2
	} else if d.busy == 0 {
		return 0
	}
	d.busy--
	d.samples[d.next], sample = sample, d.samples[d.next]
	d.next = (d.next + 1) % cordicStages
	return sample
}
