package export

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"

	"ionglide/dac"
)

// version is that of every format's layout.
const version = 1

// File is an export, checked and ready to write.
type File struct {
	// Played is what the electrodes receive, and Spec the converter that plays it.
	Played *dac.Waveform
	Spec   dac.Spec

	write func(io.Writer) error
}

// Write writes the file. The same waveform gives the same bytes.
func (f *File) Write(w io.Writer) error { return f.write(w) }

// card returns the spec of an ARTIQ card that is wired as spec says, and w as
// that card samples it.
func card(spec dac.Spec, w *dac.Waveform, bits int, period float64) (dac.Spec, []dac.Channel, *dac.Waveform, error) {
	card := dac.Spec{
		Model: dac.Sim, Period: period, Bits: bits, Low: -10, High: 10,
		Channels: spec.Channels, GainError: spec.GainError, OffsetError: spec.OffsetError,
	}
	channels, err := card.Wiring(w.Names)
	if err == nil {
		_, err = card.Codes(w) // before resampling, so that an error names the user's own row
	}
	if err == nil {
		w, err = w.Resample(period)
	}
	return card, channels, w, err
}

// heading opens the JSON of a card.
type heading struct {
	Format   string   `json:"format"`
	Version  int      `json:"version"`
	Names    []string `json:"names"`
	Channels []int    `json:"channels"`
}

func newHeading(format string, names []string, channels []dac.Channel) heading {
	h := heading{Format: format, Version: version, Names: names}
	for _, c := range channels {
		h.Channels = append(h.Channels, c.Number)
	}
	return h
}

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
