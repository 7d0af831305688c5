package pdq

import (
	"fmt"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/dac/internal/pdqmemory"
)

// Memory layout, in 16-bit words.
const (
	tableWords    = pdqmemory.TableWords
	cubicWords    = pdqmemory.CubicWords
	constantWords = pdqmemory.ConstantWords
)

// outlet is a channel's place in the stack.
type outlet struct{ board, index int }

// stack is a spec resolved for a set of electrodes.
type stack struct {
	spec    dac.Spec
	names   []string
	outlets []outlet // by electrode
	boards  []int    // the addresses of the boards that drive an electrode, ascending
	words   []int    // memory, by index on a board
	fast    bool     // the clock is 100 MHz
	shift   int      // a step lasts 2^shift clocks
}

func newStack(spec dac.Spec, names []string) (*stack, error) {
	if spec.Model != dac.PDQ {
		return nil, fmt.Errorf("pdq: the spec is for model %q", spec.Model)
	}
	channels, err := spec.Wiring(names)
	if err != nil {
		return nil, err
	}
	s := &stack{
		spec:  spec,
		names: names,
		words: pdqmemory.Board(spec.ChannelsPerBoard),
		fast:  spec.PDQClock() == 100e6,
		shift: int(math.Round(math.Log2(spec.Period * spec.PDQClock()))),
	}
	for _, c := range channels {
		o := outlet{board: c.Number / len(s.words), index: c.Number % len(s.words)}
		s.outlets = append(s.outlets, o)
		s.boards = append(s.boards, o.board)
	}
	slices.Sort(s.boards)
	s.boards = slices.Compact(s.boards)
	return s, nil
}

// stepsFor returns the fewest steps that last the given number of clocks.
func (s *stack) stepsFor(clocks int) int { return (clocks-1)>>s.shift + 1 }

// freeWords returns the room for lines in the smallest memory in use.
func (s *stack) freeWords() int {
	words := s.words[0]
	for _, o := range s.outlets {
		words = min(words, s.words[o.index])
	}
	return words - tableWords
}

// MaxLines returns how many cubic lines of one waveform fit the memory of
// every channel that drives one of the named electrodes. It returns 0 if spec
// does not describe a PDQ that can drive them.
func MaxLines(spec dac.Spec, names []string) int {
	s, err := newStack(spec, names)
	if err != nil {
		return 0
	}
	return pdqmemory.Lines(s.freeWords()+tableWords, 1)
}
