package dac

import (
	"errors"
	"fmt"
	"slices"

	"ionglide/dac/internal/spline"
)

// lineLimits is what an instrument that plays cubic lines asks of them.
type lineLimits struct {
	shortest int // steps
	// memory returns the lines that so many waveforms can have between them. It
	// is nil, or returns 0, if they are not loaded into one small memory.
	memory func(waveforms int) int
}

func linesKey(m Model) string { return string(m) + "-lines" }

// notedKnots returns the lines in w's notes and their knots, or nil unless all
// electrodes have the same knots and the last is w's last row.
func (s Spec) notedKnots(w *Waveform) (lines [][]spline.Line, knots []int) {
	lines, ok := spline.FromNotes(linesKey(s.Model), w.Notes, w.Names)
	if !ok {
		return nil, nil
	}
	knots = []int{0}
	for i, l := range lines[0] {
		knots = append(knots, knots[i]+l.Steps)
	}
	differs := func(own []spline.Line) bool {
		return !slices.EqualFunc(own, lines[0], func(a, b spline.Line) bool { return a.Steps == b.Steps })
	}
	if knots[len(knots)-1] != w.Len()-1 || slices.ContainsFunc(lines, differs) {
		return nil, nil
	}
	return lines, knots
}

// EncodingOf returns the encoding in which w was made for the converter, with
// w's own knots if it plays lines. It returns nil if w was made for another.
func (s Spec) EncodingOf(w *Waveform) *Encoding {
	wiring, err := s.Wiring(w.Names)
	if err != nil || w.Len() < 3 || !w.HasPeriod(s.Period) {
		return nil
	}
	e := &Encoding{encoder: samples{s, w.Len()}, names: slices.Clone(w.Names), rows: w.Len()}
	if s.Model.describe().lines == nil {
		return e
	}
	lines, knots := s.notedKnots(w)
	const cubic = 4 // the rows that define one
	if lines == nil || slices.ContainsFunc(lines[0], func(l spline.Line) bool { return l.Steps < cubic }) {
		return nil
	}
	e.encoder = newCubics(s, wiring, knots)
	return e
}

// Share returns a spec for each of several waveforms, with the given rows, that
// are to be loaded together. If their lines would overfill the converter's memory,
// and s has no MaxLines, each gets a share in proportion to its need.
func (s Spec) Share(names []string, rows []int) []Spec {
	specs := slices.Repeat([]Spec{s}, len(rows))
	wiring, err := s.Wiring(names)
	limitsOf := s.Model.describe().lines
	if err != nil || limitsOf == nil || s.MaxLines > 0 {
		return specs
	}
	limits, wanted := limitsOf(s, wiring), 0
	if limits.memory == nil {
		return specs
	}
	for _, n := range rows {
		wanted += (n - 1) / limits.shortest
	}
	if room := limits.memory(len(rows)); room > 0 && wanted > room {
		for i, n := range rows {
			specs[i].MaxLines = max(1, (n-1)/limits.shortest*room/wanted)
		}
	}
	return specs
}

// Join returns one waveform that plays the parts in turn. Each must begin on the
// last row of the one before ([*JumpError]), and that row is shared. It is held
// for waits[i] more rows after part i; on an instrument that plays lines, a wait
// is lengthened to its shortest line, and the parts' lines are kept.
func (s Spec) Join(parts []*Waveform, waits []int) (*Waveform, error) {
	if len(parts) == 0 || len(waits) != len(parts)-1 || slices.ContainsFunc(waits, func(n int) bool { return n < 0 }) {
		return nil, errors.New("dac: a join takes at least one part, and a wait between each two")
	}
	names := parts[0].Names
	wiring, err := s.Wiring(names)
	if err != nil {
		return nil, err
	}
	joined := &Waveform{Names: slices.Clone(names), Period: s.Period}
	var limits lineLimits
	if limitsOf := s.Model.describe().lines; limitsOf != nil {
		limits = limitsOf(s, wiring)
	}
	lines, noted := make([][]spline.Line, len(names)), limits.shortest > 0
	for i, w := range parts {
		if err := w.Validate(); err != nil {
			return nil, err
		}
		if !slices.Equal(w.Names, names) || !w.HasPeriod(s.Period) {
			return nil, fmt.Errorf("dac: part %d has other electrodes than the first, or another period than the converter", i)
		}
		if i > 0 {
			if err := CheckJump(names, parts[i-1].Row(parts[i-1].Len()-1), w.Row(0), 0); err != nil {
				return nil, fmt.Errorf("dac: between parts %d and %d, %w", i-1, i, err)
			}
		}
		last, wait := w.Row(w.Len()-1), 0
		if i < len(waits) && waits[i] > 0 {
			wait = max(waits[i], limits.shortest)
		}
		joined.Volts = append(append(joined.Volts, w.Volts[:len(w.Volts)-len(last)]...), slices.Repeat(last, wait)...)
		own, _ := s.notedKnots(w)
		noted = noted && own != nil
		for e := 0; noted && e < len(names); e++ {
			lines[e] = append(append(lines[e], own[e]...), newSplineOutput(s, names[e]).hold(last[e], wait)...)
		}
		if i == len(waits) {
			joined.Volts = append(joined.Volts, last...)
		}
	}
	for e := 0; noted && e < len(names); e++ {
		joined.Notes = append(joined.Notes, spline.Note(linesKey(s.Model), names[e], lines[e]))
	}
	return joined, nil
}

// hold returns constant lines that keep a voltage on a code for the given steps.
// Each is short enough to be made a cubic later.
func (o splineOutput) hold(volts float64, steps int) (lines []spline.Line) {
	if steps == 0 {
		return nil
	}
	l, _ := o.line(slices.Repeat([]float64{o.value(volts)}, 4), 0, true) // a constant on a code always fits
	knots := evenKnots(steps, (steps-1)/spline.MaxSteps+1)
	for i, knot := range knots[1:] {
		l.Steps = knot - knots[i]
		lines = append(lines, l)
	}
	return lines
}
