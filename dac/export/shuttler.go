package export

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"

	"ionglide/dac"
	"ionglide/dac/internal/rtio"
	"ionglide/dac/internal/spline"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/invariant"
)

const (
	codesPerVolt = 1 << 16 / 20.0 // of the splines, which have two bits more than the DAC
	linesNote    = string(dac.Shuttler) + "-lines"
)

// ShuttlerOptions describe a Shuttler and the kernel that feeds it.
type ShuttlerOptions struct {
	// Clock is the card's clock in Hz: 125e6, or 100e6. 0 means the spec's, or else 125e6.
	Clock float64

	// KnotSpacing is the least time between knots, in seconds. 0 means that of
	// a kernel that writes the channels in turn, nine clocks each, and then the trigger.
	KnotSpacing float64
}

// shuttlerKnot is one trigger of the card, with the coefficients written before it.
type shuttlerKnot struct {
	Clock        int        `json:"clock"`
	Masks        []int      `json:"masks"`        // by card
	Coefficients [][4]int64 `json:"coefficients"` // by electrode
}

// Shuttler returns w as JSON for an ARTIQ Shuttler: knots, each with its time
// in clocks, a trigger mask for each card and four integers for each electrode.
// A waveform that was made for the card keeps its lines, and any other is fitted.
// Knots that DMA cannot deliver in time are a [*dac.EncodingError].
//
// No spline wraps before the next knot, and the last knot is constant. The
// card's calibration registers are taken to be zero and its sigma-delta stage
// off. Of spec, what [Card] keeps is used.
func Shuttler(spec dac.Spec, w *dac.Waveform, opts ShuttlerOptions) (*File, error) {
	card := Card(dac.Shuttler, spec)
	if opts.Clock != 0 {
		card.Clock, card.Period = opts.Clock, 1/opts.Clock
	}
	s, err := newShuttler(card, w.Names)
	if err != nil {
		return nil, err
	}
	spacing := cmp.Or(math.Ceil(opts.KnotSpacing/card.Period-1e-6), float64(rtio.ShuttlerWords*len(w.Names)+1))
	if !(spacing >= rtio.ShuttlerWords && spacing <= spline.MaxSteps) {
		return nil, input.Errorf("", 0, "the least time between a Shuttler's knots is %s to %s, not %s", units.Format(rtio.ShuttlerWords*card.Period, units.Second),
			units.Format(spline.MaxSteps*card.Period, units.Second), units.Format(spacing*card.Period, units.Second))
	}
	played, lines, err := s.adapt(w, int(spacing), opts.KnotSpacing > 0)
	if err != nil {
		return nil, err
	}
	var triggers []int
	for _, mask := range masks(s.numbers, rtio.ShuttlerChannels) {
		triggers = append(triggers, int(mask))
	}
	var knots []shuttlerKnot
	for i, clock := range knotsOf(lines[0]) {
		knot := shuttlerKnot{Clock: clock, Masks: triggers}
		for e := range lines {
			knot.Coefficients = append(knot.Coefficients, coefficients(lines[e][i]))
		}
		knots = append(knots, knot)
	}
	head := struct {
		heading
		Period float64 `json:"clock_period_s"`
	}{s.heading(), card.Period}
	return &File{Played: played, Spec: card, write: func(dst io.Writer) error { return writeJSON(dst, head, "knots", knots) }}, nil
}

// shuttler is a rack of Shuttlers. Its lines are by electrode, share their knots,
// and end in a constant of one step, as a spline runs until the next trigger.
type shuttler struct {
	rack
	cards rtio.Shuttler
}

func newShuttler(card dac.Spec, names []string) (*shuttler, error) {
	r, err := newRack(card, names)
	if err != nil {
		return nil, err
	}
	return &shuttler{r, rtio.NewShuttler(r.numbers, card.Period)}, nil
}

func coefficients(l spline.Line) [4]int64 { return [4]int64{int64(l.A0), int64(l.A1), l.A2, l.A3} }

// knotsOf returns the clock at which each line starts.
func knotsOf(lines []spline.Line) []int {
	knots := make([]int, len(lines))
	for i, l := range lines[:len(lines)-1] {
		knots[i+1] = knots[i] + l.Steps
	}
	return knots
}

// target returns the spline's value that best gives volts at electrode e.
func (s *shuttler) target(e int, volts float64) float64 {
	// Dropping two bits loses 1.5 codes on average.
	return min(max(s.wiring[e].ToConnector(volts)*codesPerVolt+1.5, math.MinInt16), math.MaxInt16)
}

// hold ends each electrode's lines with a constant at the row.
func (s *shuttler) hold(lines [][]spline.Line, row []float64) [][]spline.Line {
	for e, v := range row {
		lines[e] = append(lines[e], spline.Line{Steps: 1, A0: int16(math.Round(s.target(e, v)))})
	}
	return lines
}

// adapt returns what the cards play for w, and its lines. Fitted lines last at
// least spacing clocks, and if strict, so must those of w's notes.
func (s *shuttler) adapt(w *dac.Waveform, spacing int, strict bool) (played *dac.Waveform, lines [][]spline.Line, err error) {
	if err := s.checkRange(w); err != nil {
		return nil, nil, err
	}
	least := s.cards.MinClocks()
	if strict {
		least = spacing
	}
	if played, lines = w, s.noted(w, least); lines == nil {
		if lines, err = s.fit(w, spacing); err != nil {
			return nil, nil, err
		}
		played = s.rows(lines)
	}
	if schedule := s.cards.Schedule(knotsOf(lines[0]), s.eventPeriod); !schedule.Feasible(s.eventPeriod) {
		return nil, nil, &dac.EncodingError{Limit: dac.LimitEventRate, Reason: fmt.Sprintf("with its %d knots, %s", len(lines[0]), schedule.Shortfall(s.eventPeriod)),
			Advice: `generate it with dac.model = "shuttler", or add --correct: either uses no more knots than DMA delivers`}
	}
	if _, err := s.spec.Codes(played); err != nil {
		return nil, nil, fmt.Errorf("after fitting splines: %w", err)
	}
	return played, lines, nil
}

// noted returns the lines in w's notes, or nil unless they last least clocks each
// and give w's rows code for code. The rows are what was simulated, so they have the last word.
func (s *shuttler) noted(w *dac.Waveform, least int) [][]spline.Line {
	lines, ok := spline.FromNotes(linesNote, w.Notes, w.Names)
	if !ok || !w.HasPeriod(s.spec.Period) {
		return nil
	}
	lines = s.hold(lines, w.Row(w.Len()-1))
	knots := knotsOf(lines[0])
	if knots[len(knots)-1] != w.Len()-1 {
		return nil
	}
	for _, own := range lines {
		if !slices.Equal(knotsOf(own), knots) || slices.ContainsFunc(own[:len(own)-1], func(l spline.Line) bool { return l.Steps < least || l.Check() != nil }) {
			return nil
		}
	}
	want, err := s.spec.Codes(w)
	if got, _ := s.spec.Codes(s.rows(lines)); err != nil || !slices.Equal(got, want) {
		return nil
	}
	return lines
}

func (s *shuttler) fit(w *dac.Waveform, spacing int) ([][]spline.Line, error) {
	w, err := w.Resample(s.spec.Period)
	if err != nil {
		return nil, err
	}
	targets := make([][]float64, len(s.names))
	for e := range targets {
		targets[e] = make([]float64, w.Len())
		for k := range targets[e] {
			targets[e][k] = s.target(e, w.Row(k)[e])
		}
	}
	lines, _, err := spline.Fit(targets, spline.Limits{MinSteps: spacing, MaxLines: math.MaxInt, Tolerance: 1})
	if err != nil {
		return nil, err
	}
	return s.hold(lines, w.Row(w.Len()-1)), nil
}

// rows returns what the electrodes receive from the lines.
func (s *shuttler) rows(lines [][]spline.Line) *dac.Waveform {
	knots := knotsOf(lines[0])
	values := make([]int, knots[len(knots)-1]+1)
	w := &dac.Waveform{Names: s.names, Period: s.spec.Period, Volts: make([]float64, len(values)*len(s.names))}
	for e, c := range s.wiring {
		for i, l := range lines[e] {
			l.CodesTo(values[knots[i]:])
		}
		scale := s.spec.Scale(s.names[e])
		for k, value := range values {
			code, _ := scale.Code(c.ToElectrode(float64(value&^3) / codesPerVolt))
			w.Row(k)[e] = scale.Volts(code)
		}
	}
	return w
}

func (s *shuttler) play(w *dac.Waveform) (*dac.Waveform, trace, error) {
	played, lines, err := s.adapt(w, s.cards.MinClocks(), false)
	if err != nil {
		return nil, trace{}, err
	}
	return played, s.trace(lines), nil
}

func (s *shuttler) trace(lines [][]spline.Line) trace {
	triggers := masks(s.numbers, rtio.ShuttlerChannels)
	return trace{s.cards.Schedule(knotsOf(lines[0]), s.eventPeriod), func(w rtio.Write) []int64 {
		a := [4]int64{triggers[w.Card]}
		if w.Address != rtio.Commit {
			a = coefficients(lines[slices.Index(s.numbers, w.Card*rtio.ShuttlerChannels+w.Address)][w.Row])
		}
		return a[:]
	}}
}

// ramp follows a quintic with straight lines, which need no rows however long they last.
func (s *shuttler) ramp(from, to []float64, seconds float64) (trace, error) {
	const (
		smooth  = 32      // lines: the corners between them are a few percent of the slope
		longest = 1 << 16 // clocks: the rounding of a slope then costs half a step of the spline
	)
	clocks := int(math.Ceil(seconds / s.spec.Period))
	sustained := max(s.cards.MinClocks(), int(math.Ceil(float64(s.cards.KnotEvents())*s.eventPeriod/s.spec.Period)))
	count := max(1, min(smooth, clocks/sustained), clocks/longest)
	steps := max(clocks/count, s.cards.MinClocks())
	lines := make([][]spline.Line, len(s.names))
	for e := range lines {
		at := func(i int) float64 {
			share, _, _ := invariant.Quintic(float64(i) / float64(count))
			return math.Round(s.target(e, from[e]+share*(to[e]-from[e])))
		}
		for i := range count {
			l, err := spline.New(steps, [4]float64{at(i), (at(i+1) - at(i)) / float64(steps)})
			if err = cmp.Or(err, l.Check()); err != nil {
				return trace{}, fmt.Errorf("%s: %w", s.names[e], err)
			}
			lines[e] = append(lines[e], l)
		}
	}
	return s.trace(s.hold(lines, to)), nil
}

func (s *shuttler) describe(src *source) {
	used := masks(s.numbers, rtio.ShuttlerChannels)
	src.Card, src.Clock, src.Words = "Shuttler", int(math.Round(s.spec.Period*1e9)), 4 // a0 to a3
	src.setCards(used, used)
}
