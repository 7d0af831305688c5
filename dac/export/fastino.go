package export

import (
	"io"
	"math"

	"ionglide/dac"
)

// fastinoFrame is the time, in nanoseconds, from one update of a Fastino to the next.
const fastinoFrame = 392

// Fastino returns w as JSON for an ARTIQ Fastino: offset-binary codes, a row for
// each sample. A waveform whose period is not a whole number of the card's
// 392 ns frames is resampled to one row a frame. Only the channel map, the slew
// limit and the simulated errors of spec are used.
func Fastino(spec dac.Spec, w *dac.Waveform) (*File, error) {
	frames := max(1, math.Round(w.Period*1e9/fastinoFrame))
	if !w.HasPeriod(frames * fastinoFrame / 1e9) {
		frames = 1
	}
	card, channels, w, err := card(spec, w, 16, frames*fastinoFrame/1e9)
	if err != nil {
		return nil, err
	}
	card.Slew = spec.Slew
	played, err := card.Round(w)
	if err != nil {
		return nil, err
	}
	played.Notes = nil
	connector := dac.Scale{Low: card.Low, Step: (card.High - card.Low) / (1 << 16), Codes: 1 << 16}
	codes := make([][]int, played.Len())
	for k := range codes {
		codes[k] = make([]int, len(channels))
		for e, v := range played.Row(k) {
			codes[k][e], _ = connector.Code(channels[e].ToConnector(v))
		}
	}
	head := struct {
		heading
		Period float64 `json:"sample_period_s"`
		Frames int     `json:"frames_per_sample"`
	}{newHeading("fastino", w.Names, channels), card.Period, int(frames)}
	return &File{Played: played, Spec: card, write: func(dst io.Writer) error { return writeJSON(dst, head, "codes", codes) }}, nil
}
