package pdq

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/dac/internal/spline"
)

// linesNote begins the note that holds one electrode's lines.
const linesNote = string(dac.PDQ) + "-lines"

// frame is one waveform in the instrument's terms, by electrode.
type frame struct {
	lines [][]Line
	last  []int // the signed codes held afterwards
}

// NewWaveform returns the waveform that a PDQ puts out for the given lines:
// a row for each step, then a last row that it holds. lines[e] and last[e],
// a signed code, belong to names[e]. The lines go into the notes, from which
// [Dev] plays the waveform code for code.
//
// All electrodes must last equally long. Lines that wrap, are too short to
// keep time, or overflow the memory are errors.
func NewWaveform(spec dac.Spec, names []string, lines [][]Line, last []int) (*dac.Waveform, error) {
	s, err := newStack(spec, names)
	if err != nil {
		return nil, err
	}
	f := frame{lines, last}
	if err := s.checkFrame(f); err != nil {
		return nil, err
	}
	if _, err := s.images([]frame{f}); err != nil {
		return nil, err
	}
	return s.waveform(f), nil
}

// checkFrame proves that the channels play f in step and without wrapping.
func (s *stack) checkFrame(f frame) error {
	if len(s.names) == 0 || len(f.lines) != len(s.names) || len(f.last) != len(s.names) {
		return fmt.Errorf("pdq: %d sets of lines and %d last codes for %d electrodes", len(f.lines), len(f.last), len(s.names))
	}
	for e, name := range s.names {
		for i, l := range f.lines[e] {
			if err := l.check(); err != nil {
				return fmt.Errorf("pdq: %s line %d: %w", name, i, err)
			}
			if least := s.stepsFor(MinSteps); l.Steps < least {
				return fmt.Errorf("pdq: %s line %d: %d steps is below the %d that the next line takes to fetch", name, i, l.Steps, least)
			}
		}
		if steps, want := totalSteps(f.lines[e]), totalSteps(f.lines[0]); steps != want {
			return fmt.Errorf("pdq: %s lasts %d steps and %s lasts %d", name, steps, s.names[0], want)
		}
		if code := f.last[e]; code < math.MinInt16 || code > math.MaxInt16 {
			return fmt.Errorf("pdq: %s: the last code, %d, does not fit 16 bits", name, code)
		}
	}
	return nil
}

func totalSteps(lines []Line) int {
	steps := 0
	for _, l := range lines {
		steps += l.Steps
	}
	return steps
}

// codesTo stores every code of electrode e in dst, which has room for the last.
func (f frame) codesTo(dst []int, e int) {
	for _, l := range f.lines[e] {
		l.CodesTo(dst)
		dst = dst[l.Steps:]
	}
	dst[0] = f.last[e]
}

// waveform returns the rows and the notes of a checked frame.
func (s *stack) waveform(f frame) *dac.Waveform {
	n := len(s.names)
	codes := make([]int, totalSteps(f.lines[0])+1)
	w := &dac.Waveform{Names: slices.Clone(s.names), Period: s.spec.Period, Volts: make([]float64, n*len(codes))}
	for e, name := range s.names {
		f.codesTo(codes, e)
		scale := s.spec.Scale(name)
		for k, code := range codes {
			w.Volts[k*n+e] = scale.Volts(code + zeroCode)
		}
		lines := make([]spline.Line, len(f.lines[e]))
		for i, l := range f.lines[e] {
			lines[i] = spline.Line(l)
		}
		w.Notes = append(w.Notes, spline.Note(linesNote, name, lines))
	}
	return w
}

var errNoLines = errors.New("pdq: the waveform does not carry spline lines that give its rows; fit it first")

// frameOf returns the lines in w's notes, provided that they give w's rows
// code for code. The rows are what was simulated, so they have the last word.
func (s *stack) frameOf(w *dac.Waveform) (frame, error) {
	codes, err := s.spec.Codes(w)
	if err != nil {
		return frame{}, err
	}
	noted, ok := spline.FromNotes(linesNote, w.Notes, s.names)
	if !ok || !w.HasPeriod(s.spec.Period) {
		return frame{}, errNoLines
	}
	n, rows := len(s.names), w.Len()
	f := frame{lines: make([][]Line, n), last: make([]int, n)}
	for e := range s.names {
		for _, l := range noted[e] {
			f.lines[e] = append(f.lines[e], Line(l))
		}
		f.last[e] = codes[(rows-1)*n+e] - zeroCode
	}
	if totalSteps(f.lines[0]) != rows-1 || s.checkFrame(f) != nil {
		return frame{}, errNoLines
	}
	played := make([]int, rows)
	for e := range n {
		f.codesTo(played, e)
		for k, code := range played {
			if code+zeroCode != codes[k*n+e] {
				return frame{}, errNoLines
			}
		}
	}
	return f, nil
}
