package export

import (
	"fmt"
	"io"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/dac/internal/rtio"
)

// Fastino returns w as JSON for an ARTIQ Fastino: offset-binary codes, a row for
// each sample. A waveform whose period is not a whole number of the card's
// 392 ns frames is resampled, to the fewest frames that DMA keeps up with. One
// that has such a period and would underflow is a [*dac.EncodingError]. Of spec,
// what [Card] keeps is used.
func Fastino(spec dac.Spec, w *dac.Waveform) (*File, error) {
	f, err := newFastino(Card(dac.Fastino, spec), w.Names)
	if err != nil {
		return nil, err
	}
	played, err := f.adapt(w, 1)
	if err != nil {
		return nil, err
	}
	codes := make([][]int, played.Len())
	for k := range codes {
		codes[k] = f.codes(played.Row(k))
	}
	head := struct {
		heading
		Period float64 `json:"sample_period_s"`
		Frames int     `json:"frames_per_sample"`
	}{f.heading(), played.Period, frames(played.Period)}
	file := &File{Played: played, Spec: f.at(head.Frames), write: func(dst io.Writer) error { return writeJSON(dst, head, "codes", codes) }}
	if least := f.cards.MinFrames(); head.Frames < least {
		file.Warnings = []string{fmt.Sprintf("unless your kernel knows when the card's frames begin, a frame can fall among a row's writes and mix two rows; "+
			"rows of %d ns are safe", least*rtio.FastinoFrame)}
	}
	return file, nil
}

// fastino is a rack of Fastinos.
type fastino struct {
	rack
	cards rtio.Fastino
}

func newFastino(card dac.Spec, names []string) (*fastino, error) {
	r, err := newRack(card, names)
	if err != nil {
		return nil, err
	}
	return &fastino{r, rtio.NewFastino(r.numbers, card.Log2Width)}, nil
}

// frames returns the whole number of frames nearest to a period.
func frames(period float64) int { return int(max(1, math.Round(period*1e9/rtio.FastinoFrame))) }

// at returns the cards' spec with rows of the given number of frames.
func (f *fastino) at(frames int) dac.Spec {
	spec := f.spec
	spec.Period = float64(frames) * rtio.FastinoFrame / 1e9
	return spec
}

// fastest returns the fewest frames a row, from least on, at which DMA keeps up for as long as w lasts.
func (f *fastino) fastest(w *dac.Waveform, least int) int {
	return f.cards.FastestFrames(float64(w.Len())*w.Period*1e9/rtio.FastinoFrame, least, f.eventPeriod)
}

// adapt returns what the cards play for w, with at least the given frames in a row.
func (f *fastino) adapt(w *dac.Waveform, least int) (*dac.Waveform, error) {
	if err := f.checkRange(w); err != nil {
		return nil, err
	}
	n := frames(w.Period)
	if !w.HasPeriod(f.at(n).Period) {
		n = f.fastest(w, least)
	}
	spec := f.at(n)
	w, err := w.Resample(spec.Period)
	if err != nil {
		return nil, err
	}
	if w.Period = spec.Period; n < least && w.Len() > 1 || !f.cards.Schedule(w.Len(), n).Feasible(f.eventPeriod) {
		_, err := spec.Encoding(w.Names, max(w.Len(), 3)) // for its reason and advice
		return nil, err
	}
	w.Notes = nil
	return spec.Round(w)
}

// codes returns each channel's code for a row that is in range.
func (f *fastino) codes(row []float64) []int {
	connector, codes := dac.Fastino.Defaults().Scale(""), make([]int, len(row))
	for e, v := range row {
		codes[e], _ = connector.Code(f.wiring[e].ToConnector(v))
	}
	return codes
}

func (f *fastino) play(w *dac.Waveform) (*dac.Waveform, trace, error) {
	played, err := f.adapt(w, f.cards.MinFrames())
	if err != nil {
		return nil, trace{}, err
	}
	const zeroVolts = 1 << 15 // for the spare channels of a group, which are held and never show it
	updates := masks(f.numbers, rtio.FastinoChannels)
	codes := make([][]int, played.Len())
	for k := range codes {
		codes[k] = f.codes(played.Row(k))
	}
	code := func(row, channel int) int64 {
		if e := slices.Index(f.numbers, channel); e >= 0 {
			return int64(codes[row][e])
		}
		return zeroVolts
	}
	return played, trace{f.cards.Schedule(played.Len(), frames(played.Period)), func(w rtio.Write) []int64 {
		words := make([]int64, f.words())
		if w.Address == rtio.Commit {
			words[0] = int64(int32(updates[w.Card]))
			return words
		}
		for i := range f.cards.Width {
			words[i/2] |= code(w.Row, w.Card*rtio.FastinoChannels+w.Address+i) << (16 * (i % 2))
			words[i/2] = int64(int32(words[i/2])) // a kernel's words are signed
		}
		return words
	}}, nil
}

// words returns the number of 32-bit words in a write.
func (f *fastino) words() int { return max(1, f.cards.Width/2) }

func (f *fastino) ramp(from, to []float64, seconds float64) (trace, error) {
	const rows = 1000 // enough for steps of a few millivolts, and few enough for a small kernel
	duration := seconds * 1e9 / rtio.FastinoFrame
	n := f.cards.FastestFrames(duration, max(f.cards.MinFrames(), int(duration/rows)), f.eventPeriod)
	_, t, err := f.play(dac.Ramp(f.names, from, to, f.at(n).Period, int(math.Ceil(duration/float64(n)))))
	return t, err
}

func (f *fastino) describe(s *source) {
	// A write reaches all of its group, so the spare channels there are held for good.
	var held []int
	for _, first := range f.cards.Groups {
		for c := first; c < first+f.cards.Width; c++ {
			if f.cards.Held() || !slices.Contains(f.numbers, c) {
				held = append(held, c)
			}
		}
	}
	s.Card, s.Width, s.Words = "Fastino", f.cards.Width, f.words()
	s.setCards(masks(f.numbers, rtio.FastinoChannels), masks(held, rtio.FastinoChannels))
}
