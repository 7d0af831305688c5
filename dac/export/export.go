package export

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"ionglide/dac"
	"ionglide/dac/internal/rtio"
)

// version is that of every format's layout.
const version = 1

// File is an export, checked and ready to write.
type File struct {
	// Played is what the electrodes receive, and Spec the converter that plays it.
	Played *dac.Waveform
	Spec   dac.Spec

	// Warnings are what the user should know before playing it.
	Warnings []string

	write func(io.Writer) error
}

// Write writes the file. The same waveform gives the same bytes.
func (f *File) Write(w io.Writer) error { return f.write(w) }

// Move is one of several waveforms that are exported together.
type Move struct {
	// Name tells it from the others. From and To name the stops at its ends, and may be empty.
	Name, From, To string
	Waveform       *dac.Waveform
	// Shims holds, for x, y and z, the volts that add 1 V/m at the ions, row by row. They may be nil.
	Shims [3]*dac.Waveform
}

// Bundle is an export of several moves, checked and ready to write.
type Bundle struct {
	// Played holds what the electrodes receive for each move, and Spec the converter that plays them.
	Played []*dac.Waveform
	Spec   dac.Spec

	Parts    []Part
	Warnings []string
}

// Part is one file of a [Bundle].
type Part struct {
	// Suffix replaces the extension of the first part's path. That of the first part is empty.
	Suffix string
	Write  func(io.Writer) error
}

// inMove names the move in an error, if there are several.
func inMove(moves []Move, i int, err error) error {
	if len(moves) == 1 {
		return err
	}
	return fmt.Errorf("%s: %w", moves[i].Name, err)
}

// Card returns the spec of the ARTIQ card, [dac.Fastino] or [dac.Shuttler], that
// stands in for the converter of spec. It keeps the channel map, the slew limit,
// the simulated errors and what spec says of ARTIQ, and the period if the card has it.
func Card(model dac.Model, spec dac.Spec) dac.Spec {
	if spec.Model == model {
		return spec
	}
	card := model.Defaults()
	own := card
	if own.Period = spec.Period; model == dac.Fastino && own.Validate(nil) == nil {
		card = own
	}
	card.Channels, card.Slew, card.EventPeriod = spec.Channels, spec.Slew, spec.EventPeriod
	card.GainError, card.OffsetError = spec.GainError, spec.OffsetError
	if model == dac.Fastino {
		card.Log2Width = spec.Log2Width
	} else if spec.Model == dac.Sim && spec.Clock == 100e6 {
		card.Period = 1 / spec.Clock
	}
	return card
}

// Resample returns w at a period that the converter can play for as long, with its
// end rows on codes, and the converter's spec at that period. That is the spec's
// own, unless a Fastino would underflow. It is the first step in correcting a waveform from elsewhere.
func Resample(spec dac.Spec, w *dac.Waveform) (dac.Spec, *dac.Waveform, error) {
	if err := (rack{spec: spec}).checkRange(w); err != nil {
		return spec, nil, err
	}
	if spec.Model == dac.Fastino {
		f, err := newFastino(spec, w.Names)
		if err != nil {
			return spec, nil, err
		}
		spec = f.at(f.fastest(w, max(frames(spec.Period), f.cards.MinFrames())))
	}
	w, err := w.Resample(spec.Period)
	if err != nil {
		return spec, nil, err
	}
	for _, row := range [][]float64{w.Row(0), w.Row(w.Len() - 1)} {
		for e, name := range w.Names {
			code, _ := spec.Scale(name).Code(row[e])
			row[e] = spec.Scale(name).Volts(code)
		}
	}
	return spec, w, nil
}

// rack is ARTIQ cards of one kind, wired to electrodes.
type rack struct {
	spec        dac.Spec
	names       []string
	wiring      []dac.Channel
	numbers     []int // of the channels
	eventPeriod float64
}

func newRack(card dac.Spec, names []string) (rack, error) {
	wiring, err := card.Wiring(names)
	r := rack{spec: card, names: names, wiring: wiring, eventPeriod: cmp.Or(card.EventPeriod, rtio.DefaultEventPeriod)}
	for _, c := range wiring {
		r.numbers = append(r.numbers, c.Number)
	}
	return r, err
}

// checkRange is done before resampling, so that an error names the user's own row.
func (r rack) checkRange(w *dac.Waveform) error {
	spec := r.spec
	spec.Slew, spec.Memory = 0, 0
	_, err := spec.Codes(w)
	return err
}

// masks returns a bit for each of the channels, by card.
func masks(channels []int, perCard int) (bits []int64) {
	for _, c := range channels {
		for len(bits) <= c/perCard {
			bits = append(bits, 0)
		}
		bits[c/perCard] |= 1 << (c % perCard)
	}
	return bits
}

// heading opens the JSON of a card.
type heading struct {
	Format   string   `json:"format"`
	Version  int      `json:"version"`
	Names    []string `json:"names"`
	Channels []int    `json:"channels"`
}

func (r rack) heading() heading { return heading{string(r.spec.Model), version, r.names, r.numbers} }

// writeJSON writes the object head with one more key, whose rows get a line each.
func writeJSON[Head, Row any](w io.Writer, head Head, key string, rows []Row) error {
	text, err := json.Marshal(head)
	if err != nil {
		return err
	}
	text = fmt.Appendf(bytes.TrimSuffix(text, []byte("}")), ",%q:[", key)
	for _, row := range rows {
		line, err := json.Marshal(row)
		if err != nil {
			return err
		}
		if _, err := w.Write(append(append(text, '\n'), line...)); err != nil {
			return err
		}
		text = append(text[:0], ',')
	}
	_, err = io.WriteString(w, "\n]}\n")
	return err
}
