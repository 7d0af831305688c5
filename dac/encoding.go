package dac

import (
	"fmt"
	"math"
	"slices"

	"ionglide/internal/units"
)

// Shape is a pattern over consecutive rows that an instrument can add to any
// channel. Shapes that overlap are not negative and sum to at most 1.
type Shape struct {
	First  int // the row of Values[0]
	Values []float64
}

// Bounds are one electrode's limits.
type Bounds struct {
	Low, High float64 // in volts
	Step      float64 // the most volts from one row to the next; may be infinite
}

// Margins are what a smooth waveform must leave unused, so that it keeps its
// limits once it is encoded.
type Margins struct {
	Codes     int     // kept clear of each voltage limit, and of the largest step between rows
	SlewShare float64 // the share of the slew rate that a plan may use before it is fitted and corrected
}

// Limit names what keeps an instrument from playing a waveform.
type Limit string

// The limits.
const (
	LimitSamplePeriod Limit = "sample period"
	LimitMemory       Limit = "memory"
	LimitEventRate    Limit = "event rate"
)

// EncodingError says that an instrument cannot play a waveform of some length.
type EncodingError struct {
	Limit  Limit
	Reason string
	Advice string // what to change
}

func (e *EncodingError) Error() string { return e.Reason + "; " + e.Advice }

// Encoding is how an instrument plays waveforms with a given number of rows: as
// samples, or as cubic lines. It lets a caller optimise a waveform without
// knowing the instrument: start from Fit, add any amounts of Shapes, then choose
// whole codes of Increments for Encode. None of these changes the first or the
// last row, beyond rounding it to the nearest codes.
//
// The methods panic if a waveform has other rows or electrodes than the Encoding
// was made for. They leave their arguments alone, and are safe for concurrent use.
type Encoding struct {
	encoder encoder
	names   []string
	rows    int
}

// encoder is the part of an Encoding that differs between instruments.
type encoder interface {
	shapes() []Shape
	increments() []Shape
	margins() Margins
	// fit changes w in place. notes are those that it came with.
	fit(w *Waveform, notes []string, bounds []Bounds)
	// encode may change w and return it. shifts has an entry for each increment and electrode.
	encode(w *Waveform, shifts []int) (*Waveform, error)
}

// Rows returns the number of rows in a waveform that moves for the given time:
// the first well, the move, and the last well.
func (s Spec) Rows(duration float64) int {
	const rounding = 1e-12 // so that a whole number of periods counts as one
	return int(math.Floor(duration/s.Period*(1+rounding))) + 2
}

// Encoding returns how the converter plays the given number of rows on the named
// electrodes. It fails as [Spec.Validate] does, or with an [*EncodingError].
func (s Spec) Encoding(names []string, rows int) (*Encoding, error) {
	wiring, err := s.Wiring(names)
	switch {
	case err != nil:
		return nil, err
	case rows < 3:
		return nil, &EncodingError{LimitSamplePeriod,
			"move.duration is less than one sample of " + units.Format(s.Period, units.Second), "lengthen move.duration or shorten dac.sample_period"}
	case s.Memory > 0 && rows > s.Memory:
		return nil, &EncodingError{LimitMemory,
			fmt.Sprintf("the move takes %d samples, and the DAC holds %d", rows, s.Memory),
			fmt.Sprintf("shorten move.duration to %s, or lengthen dac.sample_period", units.Format(float64(s.Memory-2)*s.Period, units.Second))}
	}
	e := &Encoding{encoder: samples{s, rows}, names: slices.Clone(names), rows: rows}
	if encoding := s.Model.describe().encoding; encoding != nil {
		if e.encoder, err = encoding(s, wiring, rows); err != nil {
			return nil, err
		}
	}
	return e, nil
}

// Shapes returns what can be added to any channel in any amount, in order of
// their rows: single samples, or the Bernstein polynomials of each line.
func (e *Encoding) Shapes() []Shape { return e.encoder.shapes() }

// Increments returns what can be added to any channel in whole codes: single
// samples, or whole lines. Their values are all 1, and they do not overlap.
func (e *Encoding) Increments() []Shape { return e.encoder.increments() }

// Margins returns what a smooth waveform must leave unused.
func (e *Encoding) Margins() Margins { return e.encoder.margins() }

// Fit returns a waveform near w that the instrument can play but for rounding.
// If w keeps the bounds, one for each electrode, so does the result. Electrodes
// with equal columns and bounds stay equal. The notes are dropped, but a waveform
// from Encode gives back its own lines, and so encodes to the same codes again.
func (e *Encoding) Fit(w *Waveform, bounds []Bounds) *Waveform {
	fitted := e.bareCopy(w)
	e.encoder.fit(fitted, w.Notes, bounds)
	return fitted
}

// Encode returns what the instrument really plays, code for code and with the
// notes that it needs, for a waveform from Fit plus any amounts of Shapes. To
// electrode j it adds shifts[i*len(w.Names)+j] codes of increment i, upwards in
// the electrode's volts. Nil adds none. A voltage with no code is an error.
func (e *Encoding) Encode(w *Waveform, shifts []int) (*Waveform, error) {
	if count := len(e.Increments()) * len(e.names); shifts == nil {
		shifts = make([]int, count)
	} else if len(shifts) != count {
		panic("dac: the shifts do not match the increments")
	}
	return e.encoder.encode(e.bareCopy(w), shifts)
}

// bareCopy returns a copy of w without its notes.
func (e *Encoding) bareCopy(w *Waveform) *Waveform {
	if w.Len() != e.rows || !slices.Equal(w.Names, e.names) {
		panic("dac: the waveform does not match the encoding")
	}
	w = w.Clone()
	w.Notes = nil
	return w
}

// samples is the encoder of an instrument that plays any codes at any row.
type samples struct {
	spec Spec
	rows int
}

func (s samples) shapes() []Shape {
	shapes, one := make([]Shape, s.rows-2), []float64{1}
	for i := range shapes {
		shapes[i] = Shape{i + 1, one}
	}
	return shapes
}

func (s samples) increments() []Shape { return s.shapes() }

// margins leaves a twentieth of the slew rate for the correction.
func (samples) margins() Margins { return Margins{SlewShare: 0.95} }

func (samples) fit(*Waveform, []string, []Bounds) {}

func (s samples) encode(w *Waveform, shifts []int) (*Waveform, error) {
	n, scales := len(w.Names), s.spec.scales(w.Names)
	for i, v := range w.Volts {
		scale := scales[i%n]
		code, ok := scale.Code(v)
		if i >= n && i-n < len(shifts) && ok {
			v = scale.Volts(code + shifts[i-n])
			code, ok = scale.Code(v)
		}
		if !ok {
			return nil, &RangeError{Electrode: w.Names[i%n], Sample: i / n, Volts: v, Limit: scale.Volts(code)}
		}
		w.Volts[i] = scale.Volts(code)
	}
	return w, nil
}
