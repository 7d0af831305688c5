package export

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"ionglide/dac"
	"ionglide/dac/internal/rtio"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// ExperimentOptions are the choices in an ARTIQ experiment.
type ExperimentOptions struct {
	// Settle is how long, in seconds, each function holds its last row for the filter.
	Settle float64

	// Ramp, if positive, is the time in seconds in which the outputs go to the
	// first row from the electrodes' volts in From. Otherwise they step there.
	Ramp float64
	From []float64
}

const (
	// maxWrites keeps the tables of a kernel within a few tens of megabytes.
	maxWrites = 1 << 20
	// maxRamp, in seconds, keeps a ramp's own table small.
	maxRamp = 1
)

// player is a rack of either card.
type player interface {
	// play returns what the cards put out for w, and the trace that does it.
	play(w *dac.Waveform) (*dac.Waveform, trace, error)
	ramp(from, to []float64, seconds float64) (trace, error)
	// describe fills in what the template needs to know of the cards.
	describe(*source)
}

// trace is a DMA recording.
type trace struct {
	rtio.Schedule
	data func(rtio.Write) []int64
}

// Experiment returns the Python source of an ARTIQ experiment that plays the moves
// on the cards that spec describes; see [Card]. It sets the cards up, records the
// moves for DMA, goes to the first move's first row, and has a function for each
// move and each stop. Waveforms are adapted as by [Fastino] and [Shuttler], and
// what would underflow is a [*dac.EncodingError].
func Experiment(spec dac.Spec, moves []Move, opts ExperimentOptions) (*Bundle, error) {
	if err := checkMoves(moves); err != nil {
		return nil, err
	}
	names := moves[0].Waveform.Names
	r, err := newRack(spec, names)
	if err != nil {
		return nil, err
	}
	var cards player
	switch spec.Model {
	case dac.Fastino:
		cards, err = newFastino(spec, names)
	case dac.Shuttler:
		cards, err = newShuttler(spec, names)
	default:
		err = fmt.Errorf("export: model %q is not an ARTIQ card", spec.Model)
	}
	if err != nil {
		return nil, err
	}
	src := &source{rack: r, settle: int64(math.Ceil(opts.Settle*1e6)) * 1000, Version: version, EventPeriod: units.Format(r.eventPeriod, units.Second)}
	cards.describe(src)
	b := &Bundle{Spec: spec, Parts: []Part{{Write: src.write}}}
	for i, m := range moves {
		played, t, err := cards.play(m.Waveform)
		if err == nil {
			err = src.add("move_"+m.Name, fmt.Sprintf("Play %s, which takes %s.", pythonText(m.Name), units.Format(float64(played.Len()-1)*played.Period, units.Second)), t)
		}
		if err != nil {
			return nil, inMove(moves, i, err)
		}
		b.Played = append(b.Played, played)
	}
	if err := src.addFirstRow(cards, b.Played[0], opts); err != nil {
		return nil, fmt.Errorf("on the way to the first row: %w", err)
	}
	for _, s := range stops(moves, b.Played) {
		if err := src.addRow(cards, "set_stop_"+s.name, "Step to the stop "+pythonText(s.name)+". An ion is unlikely to survive it.", b.Played[s.move], s.row); err != nil {
			return nil, err
		}
	}
	return b, nil
}

func checkMoves(moves []Move) error {
	if len(moves) == 0 {
		return errors.New("export: there is no move")
	}
	for i, m := range moves {
		if err := m.Waveform.Validate(); err != nil {
			return inMove(moves, i, err)
		}
		if first := moves[0].Waveform; !slices.Equal(m.Waveform.Names, first.Names) {
			return inMove(moves, i, fmt.Errorf("export: the electrodes are %v, not %v", m.Waveform.Names, first.Names))
		}
	}
	return nil
}

// stop is where a named stop first appears among the moves.
type stop struct {
	name      string
	move, row int
}

func stops(moves []Move, played []*dac.Waveform) (found []stop) {
	for i, m := range moves {
		for _, s := range []stop{{m.From, i, 0}, {m.To, i, played[i].Len() - 1}} {
			if s.name != "" && !slices.ContainsFunc(found, func(other stop) bool { return other.name == s.name }) {
				found = append(found, s)
			}
		}
	}
	return found
}

//go:embed experiment.py.tmpl
var experimentTemplate string

// source is what the template is filled with.
type source struct {
	rack
	settle int64 // ns
	writes int

	Card, EventPeriod     string
	Version, Words        int
	Width                 int // of a Fastino's write, in channels
	Clock                 int // of a Shuttler, in ns
	Cards                 []sourceCard
	Electrodes, Functions []sourceLine
	Traces                []sourceTrace
}

type sourceCard struct {
	Device string
	Mask   string // a Fastino's held channels, or a Shuttler's used ones
}

type sourceLine struct{ Name, Text string }

type sourceTrace struct {
	Name           string
	Lead, Duration int64
	trace
	cardIndex map[int]int
}

// setCards lists the cards that have used channels, each with its mask.
func (s *source) setCards(used, mask []int64) {
	mask = append(mask, make([]int64, len(used))...)
	for card := range used {
		if used[card] != 0 {
			s.Cards = append(s.Cards, sourceCard{fmt.Sprintf("%s%d", s.spec.Model, card), fmt.Sprintf("%#x", mask[card])})
		}
	}
	for e, name := range s.names {
		s.Electrodes = append(s.Electrodes, sourceLine{strconv.QuoteToASCII(name), strconv.Itoa(s.numbers[e])})
	}
}

var (
	notIdentifier = regexp.MustCompile(`[^A-Za-z0-9_]+`)
	notPlain      = regexp.MustCompile(`[^A-Za-z0-9_ .+-]+`)
)

// pythonText returns a name as it can stand in a docstring.
func pythonText(name string) string { return notPlain.ReplaceAllString(name, "_") }

// add records a trace, and a function that plays it.
func (s *source) add(name, doc string, t trace) error {
	if s.writes += len(t.Writes); s.writes > maxWrites {
		return &dac.EncodingError{Limit: dac.LimitMemory, Reason: fmt.Sprintf("the experiment takes more than the %d writes that a kernel is given", maxWrites),
			Advice: "lengthen dac.sample_period, or export fewer moves at once"}
	}
	if !t.Feasible(s.eventPeriod) {
		return &dac.EncodingError{Limit: dac.LimitEventRate, Reason: t.Shortfall(s.eventPeriod), Advice: "make it slower"}
	}
	name = notIdentifier.ReplaceAllString(name, "_")
	for slices.ContainsFunc(s.Functions, func(f sourceLine) bool { return f.Name == name }) {
		name += "_"
	}
	end, cardIndex := int64(0), map[int]int{}
	for _, w := range t.Writes {
		end, cardIndex[w.Card] = max(end, w.Time), 0
	}
	for card := range cardIndex {
		cardIndex[card] = slices.IndexFunc(s.Cards, func(c sourceCard) bool { return c.Device == fmt.Sprintf("%s%d", s.spec.Model, card) })
	}
	const latency = 2000 // ns: more than either card takes to put out its last row
	s.Functions = append(s.Functions, sourceLine{name, doc})
	s.Traces = append(s.Traces, sourceTrace{name, t.Lead(s.eventPeriod), end - t.Start() + latency + s.settle, t, cardIndex})
	return nil
}

// addRow adds a function that steps to one row of w.
func (s *source) addRow(cards player, name, doc string, w *dac.Waveform, row int) error {
	_, t, err := cards.play(&dac.Waveform{Names: w.Names, Period: w.Period, Volts: w.Row(row)})
	if err != nil {
		return err
	}
	return s.add(name, doc, t)
}

func (s *source) addFirstRow(cards player, w *dac.Waveform, opts ExperimentOptions) error {
	const name = "go_to_first_row"
	switch {
	case !(opts.Ramp > 0):
		return s.addRow(cards, name, "Step to the first row. An ion is unlikely to survive it.", w, 0)
	case len(opts.From) != len(w.Names):
		return errors.New("export: a ramp needs the present voltages, which a card cannot tell")
	case opts.Ramp > maxRamp:
		return input.Errorf("", 0, "a ramp lasts at most %d s", maxRamp)
	}
	if err := s.checkRange(&dac.Waveform{Names: w.Names, Period: w.Period, Volts: opts.From}); err != nil {
		return err
	}
	t, err := cards.ramp(opts.From, w.Row(0), opts.Ramp)
	if err != nil {
		return err
	}
	return s.add(name, "Ramp to the first row in "+units.Format(opts.Ramp, units.Second)+", from the exported start.", t)
}

func (s *source) write(w io.Writer) error {
	return template.Must(template.New("").Parse(experimentTemplate)).Execute(w, s)
}

// Table returns the writes as text: time, card, address and data, each on a new line.
func (t sourceTrace) Table() string {
	const width = 79 // Python's style guide
	var text strings.Builder
	start := t.Start()
	for _, w := range t.Writes {
		line := fmt.Sprint(w.Time-start, t.cardIndex[w.Card], w.Address)
		for _, word := range t.data(w) {
			next := " " + strconv.FormatInt(word, 10)
			if len(line)+len(next) > width {
				text.WriteString(line + "\n")
				line = " "
			}
			line += next
		}
		text.WriteString(line + "\n")
	}
	return text.String()
}
