package export

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"ionglide/dac"
	"ionglide/dac/internal/spline"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

const (
	shuttlerChannels = 16             // on a card
	stagingClocks    = 9              // to write one channel's coefficients
	codesPerVolt     = 1 << 16 / 20.0 // of the splines, which have two bits more than the DAC
)

// ShuttlerOptions describe a Shuttler and the kernel that feeds it.
type ShuttlerOptions struct {
	// Clock is the card's clock in Hz: 125e6, or 100e6. 0 means 125e6.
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
// No spline wraps before the next knot, and the last knot is constant. The
// card's calibration registers are taken to be zero and its sigma-delta stage
// off. Only the channel map, the slew limit and the simulated errors of spec are used.
func Shuttler(spec dac.Spec, w *dac.Waveform, opts ShuttlerOptions) (*File, error) {
	clock := cmp.Or(opts.Clock, 125e6)
	if clock != 125e6 && clock != 100e6 {
		return nil, input.Errorf("", 0, "a Shuttler runs at 125 MHz or 100 MHz, not %s", units.Format(clock, units.Hertz))
	}
	spacing := cmp.Or(math.Ceil(opts.KnotSpacing*clock-1e-6), float64(stagingClocks*len(w.Names)+1))
	if !(spacing >= stagingClocks && spacing <= spline.MaxSteps) {
		return nil, input.Errorf("", 0, "the least time between a Shuttler's knots is %s to %s, not %s", units.Format(stagingClocks/clock, units.Second),
			units.Format(spline.MaxSteps/clock, units.Second), units.Format(spacing/clock, units.Second))
	}
	card, channels, w, err := card(spec, w, 14, 1/clock)
	if err != nil {
		return nil, err
	}

	n := len(channels)
	targets := make([][]float64, n)
	for e, c := range channels {
		targets[e] = make([]float64, w.Len())
		for k := range targets[e] {
			// Dropping two bits loses 1.5 codes on average.
			targets[e][k] = min(max(c.ToConnector(w.Row(k)[e])*codesPerVolt+1.5, math.MinInt16), math.MaxInt16)
		}
	}
	lines, err := spline.Fit(targets, spline.Limits{MinSteps: int(spacing), MaxLines: math.MaxInt, Tolerance: 1})
	if err != nil {
		return nil, err
	}
	var masks []int
	for e, c := range channels {
		// A spline runs until the next trigger, so a constant must end it.
		lines[e] = append(lines[e], spline.Line{Steps: 1, A0: int16(math.Round(targets[e][w.Len()-1]))})
		for len(masks) <= c.Number/shuttlerChannels {
			masks = append(masks, 0)
		}
		masks[c.Number/shuttlerChannels] |= 1 << (c.Number % shuttlerChannels)
	}

	played := &dac.Waveform{Names: w.Names, Period: card.Period}
	knots, codes := make([]shuttlerKnot, len(lines[0])), make([]int, spline.MaxSteps)
	for i := range knots {
		start, steps := played.Len(), lines[0][i].Steps
		knots[i] = shuttlerKnot{Clock: start, Masks: masks}
		played.Volts = append(played.Volts, make([]float64, steps*n)...)
		for e, c := range channels {
			l := lines[e][i]
			knots[i].Coefficients = append(knots[i].Coefficients, [4]int64{int64(l.A0), int64(l.A1), l.A2, l.A3})
			l.CodesTo(codes)
			for k, code := range codes[:steps] {
				played.Row(start + k)[e] = c.ToElectrode(float64(code&^3) / codesPerVolt)
			}
		}
	}
	card.Slew = spec.Slew
	if played, err = card.Round(played); err != nil {
		return nil, fmt.Errorf("after fitting splines: %w", err)
	}
	head := struct {
		heading
		Period float64 `json:"clock_period_s"`
	}{newHeading("shuttler", w.Names, channels), card.Period}
	return &File{Played: played, Spec: card, write: func(dst io.Writer) error { return writeJSON(dst, head, "knots", knots) }}, nil
}
