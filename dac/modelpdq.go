package dac

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"ionglide/dac/internal/pdqmemory"
	"ionglide/dac/internal/spline"
	"ionglide/internal/units"
)

// PDQ is the NIST/M-Labs PDQ, protocol 3.
const PDQ Model = "pdq"

// What a PDQ can do.
const (
	pdqBoards   = 15 // address 15 is the broadcast
	pdqMaxShift = 15
)

func init() {
	register(&description{
		rank:         1,
		defaults:     Spec{Model: PDQ, Period: 20e-9, Bits: 16, Low: -10, High: 10},
		keys:         []string{"boards", "channels_per_board", "clock", "max_lines"},
		validate:     validatePDQ,
		channels:     pdqChannels,
		checkChannel: checkPDQChannel,
		encoding:     pdqEncoding,
		lines:        pdqLines,
	})
}

// PDQClock returns the clock of a PDQ in Hz, with the default applied.
func (s Spec) PDQClock() float64 {
	switch {
	case s.Clock != 0:
		return s.Clock
	case s.Period < 15e-9:
		return 100e6
	}
	return 50e6
}

func validatePDQ(s Spec) error {
	if err := s.requireFixed("PDQ"); err != nil {
		return err
	}
	cycles := s.Period * s.PDQClock()
	shift := math.Round(math.Log2(cycles))
	switch {
	case s.PDQClock() != 50e6 && s.PDQClock() != 100e6:
		return specError("clock", "a PDQ runs at 50 MHz or 100 MHz, not %s", units.Format(s.Clock, units.Hertz))
	case shift < 0 || shift > pdqMaxShift || math.Abs(cycles/math.Exp2(shift)-1) > periodRounding:
		return specError("sample_period", "a PDQ steps every 10 ns or 20 ns (its clock) times a power of two up to %d, not every %s",
			1<<pdqMaxShift, units.Format(s.Period, units.Second))
	case s.ChannelsPerBoard < 0 || s.ChannelsPerBoard > 3:
		return specError("channels_per_board", "a PDQ board has 1, 2 or 3 channels, not %d", s.ChannelsPerBoard)
	}
	for i, address := range s.Boards {
		if address < 0 || address >= pdqBoards {
			return specError("boards", "address %d is not between 0 and %d", address, pdqBoards-1)
		}
		if slices.Contains(s.Boards[:i], address) {
			return specError("boards", "address %d is there twice", address)
		}
	}
	return nil
}

func pdqChannels(s Spec, _ int) (numbers []int) {
	perBoard := cmp.Or(s.ChannelsPerBoard, 3)
	if len(s.Boards) == 0 {
		return span(0, pdqBoards*perBoard)
	}
	for _, address := range s.Boards {
		numbers = append(numbers, span(address*perBoard, perBoard)...)
	}
	return numbers
}

func checkPDQChannel(s Spec, c Channel) error {
	switch numbers := pdqChannels(s, 0); {
	case c.Gain < 0:
		return errors.New("a negative gain is not supported on a PDQ, whose splines always round down")
	case len(s.Boards) == 0:
		return checkChannelRange(c, 0, len(numbers)-1)
	case !slices.Contains(numbers, c.Number):
		return fmt.Errorf("channel %d is on none of the boards in dac.boards", c.Number)
	}
	return nil
}

func pdqLines(s Spec, wiring []Channel) lineLimits {
	board := pdqmemory.Board(s.ChannelsPerBoard)
	words := board[0]
	for _, c := range wiring {
		words = min(words, board[c.Number%len(board)])
	}
	return lineLimits{shortest: pdqmemory.FetchClocks, memory: func(frames int) int {
		if frames >= pdqmemory.TableWords { // they cannot all be loaded at once
			return 0
		}
		return pdqmemory.Lines(words, frames)
	}}
}

// pdqEncoding gives every channel the same lines, as short as time and memory allow.
func pdqEncoding(s Spec, wiring []Channel, rows int) (encoder, error) {
	steps, limits := rows-1, pdqLines(s, wiring)
	count := min(steps/limits.shortest, limits.memory(1), cmp.Or(s.MaxLines, math.MaxInt))
	switch {
	case count == 0:
		return nil, &EncodingError{LimitSamplePeriod,
			fmt.Sprintf("a PDQ's shortest cubic line lasts %s, longer than the move", units.Format(pdqmemory.FetchClocks*s.Period, units.Second)),
			"lengthen move.duration"}
	case steps > count*spline.MaxSteps:
		return nil, &EncodingError{LimitMemory,
			fmt.Sprintf("the move takes %d steps, and the %d lines that it has of a PDQ's memory hold %d", steps, count, count*spline.MaxSteps),
			"shorten move.duration or lengthen dac.sample_period"}
	}
	return newCubics(s, wiring, evenKnots(steps, count)), nil
}
