package pdq

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"ionglide/dac"
	"ionglide/internal/input"
)

// recorder keeps the outputs of the latest play, a row for each clock in
// which one changed.
type recorder struct {
	plays   int
	running bool
	start   int  // the clock of the first code
	shift   int  // the least of the lines played
	fast    bool // the clock was 100 MHz

	before []int16 // what every channel held until the start
	times  []int   // of each row, in clocks from the start
	rows   []int16 // row k of the stack's channel i is at k*len(before)+i
}

// observe records the clock that has just begun. shift is that of the lines
// that started at its edge, or noLine.
func (e *Emulator) observe(shift int, fast bool) {
	r := &e.record
	if !r.running {
		if shift != noLine && !e.endless {
			// A line's first code reaches the output one clock after it starts.
			*r = recorder{plays: r.plays, running: true, start: e.clock + 1, shift: shift, fast: fast, before: e.appendCodes(nil)}
		}
		return
	}
	r.shift = min(r.shift, shift)
	if len(r.times) > input.MaxSamples {
		return // Played refuses it
	}
	end := len(r.rows)
	r.rows = e.appendCodes(r.rows)
	if end > 0 && slices.Equal(r.rows[end:], r.rows[end-len(r.before):end]) {
		r.rows = r.rows[:end]
	} else {
		r.times = append(r.times, e.clock-r.start)
	}
}

func (e *Emulator) appendCodes(codes []int16) []int16 {
	for i := range e.boards {
		for j := range e.boards[i].channels {
			codes = append(codes, e.boards[i].channels[j].out)
		}
	}
	return codes
}

// Plays returns how many times the stack has played and then settled.
func (e *Emulator) Plays() int { return e.record.plays }

// Played returns the latest play, from its first code to its last change, and
// the row that was held before it. The columns are the named electrodes, wired
// as the emulator's spec says. With no names, they are the channels whose
// memory has been written, called ch0, ch1 and so on, in volts at the connector.
func (e *Emulator) Played(names []string) (w *dac.Waveform, before []float64, err error) {
	r := &e.record
	if len(r.times) == 0 {
		return nil, nil, errors.New("pdq: nothing has been played")
	}
	spec := e.spec
	if len(names) == 0 {
		names, spec.Channels = e.writtenChannels()
	}
	s, err := newStack(spec, names)
	if err != nil {
		return nil, nil, err
	}
	shift := r.shift
	for _, t := range r.times[1:] {
		shift = min(shift, bits.TrailingZeros(uint(t)))
	}
	rows := r.times[len(r.times)-1]>>shift + 1
	if rows > input.MaxSamples {
		return nil, nil, fmt.Errorf("pdq: the play is longer than the limit of %d samples", input.MaxSamples)
	}
	w = &dac.Waveform{Names: slices.Clone(names), Period: float64(int(1)<<shift) / 50e6, Volts: make([]float64, rows*len(names))}
	if r.fast {
		w.Period /= 2
	}
	before = make([]float64, len(names))
	for column, o := range s.outlets {
		i := slices.IndexFunc(e.boards, func(b board) bool { return b.address == o.board })*len(s.words) + o.index
		scale := spec.Scale(names[column])
		before[column] = scale.Volts(int(r.before[i]) + zeroCode)
		change := 0
		for k := range rows {
			if change+1 < len(r.times) && r.times[change+1] == k<<shift {
				change++
			}
			w.Row(k)[column] = scale.Volts(int(r.rows[change*len(r.before)+i]) + zeroCode)
		}
	}
	return w, before, nil
}

func (e *Emulator) writtenChannels() (names []string, channels map[string]dac.Channel) {
	channels = make(map[string]dac.Channel)
	for _, b := range e.boards {
		for i := range b.channels {
			if number := b.address*len(b.channels) + i; b.channels[i].written {
				name := fmt.Sprintf("ch%d", number)
				names, channels[name] = append(names, name), dac.Channel{Number: number}
			}
		}
	}
	return names, channels
}
