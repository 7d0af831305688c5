package rtio

import "slices"

const (
	// FastinoChannels is the number of channels on a card.
	FastinoChannels = 32
	// FastinoFrame is the time from one update of a card's DACs to the next.
	FastinoFrame = 392

	fastinoClock = 8
)

// Fastino is a set of channels on Fastino cards, counted on from card to card.
type Fastino struct {
	Width  int   // the channels in one write
	Groups []int // the first channel of each write, ascending
}

// NewFastino returns the writes that reach the channels, on gateware built with log2Width.
func NewFastino(channels []int, log2Width int) Fastino {
	f := Fastino{Width: 1 << log2Width}
	for _, c := range channels {
		f.Groups = append(f.Groups, c&^(f.Width-1))
	}
	slices.Sort(f.Groups)
	f.Groups = slices.Compact(f.Groups)
	return f
}

func (f Fastino) cards() (cards []int) {
	for _, g := range f.Groups {
		cards = append(cards, g/FastinoChannels)
	}
	return slices.Compact(cards)
}

// Held reports whether a row takes several writes on some card, so that the
// channels must be held and then updated together.
func (f Fastino) Held() bool { return len(f.Groups) > len(f.cards()) }

// MinFrames returns the fewest frames in a row that keep its channels together.
// A card has one register a channel, which it reads at the first frame after an
// update. A kernel cannot know when that is, and so must wait a whole frame
// before it writes the next row.
func (f Fastino) MinFrames() int {
	if !f.Held() {
		return 1
	}
	return 2 + (len(f.Groups)+1)*fastinoClock/FastinoFrame
}

// Schedule returns the writes for rows that last the given number of frames each.
func (f Fastino) Schedule(rows, frames int) Schedule {
	s := Schedule{words: 1, bytes: 2 * f.Width, clock: fastinoClock}
	cards, held := f.cards(), f.Held()
	period := int64(frames) * FastinoFrame
	for row := range rows {
		t := int64(row) * period
		for i, g := range f.Groups {
			w := Write{t, g / FastinoChannels, g % FastinoChannels, row}
			if held {
				w.Time -= int64(len(f.Groups)-i) * fastinoClock
			}
			s.Writes = append(s.Writes, w)
		}
		for i := 0; held && i < len(cards); i++ {
			s.Writes = append(s.Writes, Write{t, cards[i], Commit, row})
		}
	}
	// Two events on one card cannot share a timestamp, so pairs change places to
	// reach the next lane. Events of several cards at one time do so by themselves.
	w := s.Writes
	for i := 0; i+1 < len(w); i++ {
		if (i == 0 || w[i-1].Time < w[i].Time) && w[i].Time < w[i+1].Time && (i+2 == len(w) || w[i+1].Time < w[i+2].Time) {
			w[i], w[i+1] = w[i+1], w[i]
			i++
		}
	}
	return s
}

// FastestFrames returns the fewest frames a row, from least on, at which DMA
// keeps up with a waveform that moves for the given number of frames.
func (f Fastino) FastestFrames(duration float64, least int, eventPeriod float64) int {
	const extraRows = 3 // the two wells, and a part of a row
	frames := least
	for !f.Schedule(int(duration/float64(frames))+extraRows, frames).Feasible(eventPeriod) && float64(frames) < duration {
		frames += 1 + frames/64 // exact at every rate that matters, and quick for an absurd one
	}
	return frames
}
