package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
)

// endRows returns the first and the last row of a trajectory, or the reason why
// there are none that make its wells.
func (p *oneIon) endRows(t *trajectory) (first, last []float64, err error) {
	ends := [2]electrodes.Target{t.at(0), t.at(1)}
	if first, err = p.endRow(p.Hardware, ends[0]); err != nil {
		return nil, nil, err
	}
	if last, err = p.endRow(p.Hardware, ends[1]); err != nil {
		return nil, nil, err
	}
	if faults, held := p.endFaults(ends, first, last); faults != nil && !(held && p.move.Lenient) {
		return nil, nil, p.refuseEnds(ends, strings.Join(faults, "; "), p.atRange(first, last))
	}
	narrowed, tooSlow := p.withinSlewOf(first, last)
	if tooSlow == nil {
		return first, last, nil
	}
	if last, err = p.endRow(narrowed, ends[1]); err != nil {
		return nil, nil, err
	}
	if faults, _ := p.endFaults(ends, first, last); faults != nil {
		return nil, nil, tooSlow
	}
	return first, last, nil
}

// endRow returns the codes' volts that best make a well at rest.
func (p *oneIon) endRow(h Hardware, target electrodes.Target) ([]float64, error) {
	sol, err := p.basis.Solve([]electrodes.Target{target}, h.static())
	if err != nil {
		return nil, err
	}
	return h.roundRow(sol.Volts, []*electrodes.Basis{p.basis}, []mat3.Vec{target.Position})
}

// roundRow moves a row onto the codes that least disturb its wells, each of
// which an ion of one of the bases has at one of the centres.
func (h Hardware) roundRow(row []float64, bases []*electrodes.Basis, centres []mat3.Vec) ([]float64, error) {
	const (
		reach  = 2    // codes; the rows next to an end row know nothing of its rounding
		price  = 3e-3 // of moving by a code, in squared tolerances
		enough = 0.3  // squared tolerances, below which no search is worth its time
	)
	// Each well has four conditions: its shift along each mode and the change in
	// its lowest frequency, in units of their tolerances.
	n := len(h.Supplies)
	jac := lsq.NewMatrix(4*len(centres), n)
	var local electrodes.Local
	for w, centre := range centres {
		if err := bases[w].LocalTo(&local, centre, electrodes.Hessian); err != nil {
			return nil, err
		}
		_, hessian := local.Total(row)
		stiff, axes := mat3.Eigen(mat3.ScaleMat(math.Copysign(1, mat3.Trace(hessian)), hessian))
		for c := 0; c < n && stiff[0] > 0; c++ {
			for _, e := range h.electrodesOf(c) {
				d, col, step := &local.DC[e], jac.Col(c)[4*w:], h.Scales[c].Step
				for i, axis := range axes {
					col[i] += step * mat3.Dot(axis, d.Gradient) / (stiff[i] * WellTolerance)
				}
				col[3] += step * mat3.Form(axes[0], d.Hessian, axes[0]) / (2 * stiff[0] * FrequencyTolerance)
			}
		}
	}
	codes, lo, hi := make([]float64, n), make([]float64, n), make([]float64, n)
	for c, supply := range h.Supplies {
		code := func(volts float64) float64 { return (volts - h.Scales[c].Low) / h.Scales[c].Step }
		codes[c] = code(row[h.electrodesOf(c)[0]])
		lo[c], hi[c] = math.Round(max(code(supply.Low), codes[c]-reach)), math.Round(min(code(supply.High), codes[c]+reach))
	}
	lsq.Round(codes, jac, make([]float64, jac.Rows), lo, hi, price, enough)
	rounded := make([]float64, len(row))
	for c, code := range codes {
		for _, e := range h.electrodesOf(c) {
			rounded[e] = h.Scales[c].Volts(int(code))
		}
	}
	return rounded, nil
}

// endFaults lists how two end rows miss the move's wells, and reports whether both at least hold an ion.
func (p *oneIon) endFaults(ends [2]electrodes.Target, first, last []float64) (faults []string, held bool) {
	var wells [2]electrodes.Well
	for i, row := range [][]float64{first, last} {
		var err error
		if wells[i], err = p.basis.Well(row, ends[i].Position); err != nil {
			faults = append(faults, fmt.Sprintf("the %s row makes %v", []string{"first", "last"}[i], err))
		}
	}
	if faults != nil {
		return faults, false
	}
	return p.move.WellFaults(wells[0], wells[1]), true
}

// refuseEnds names the limit that keeps the end rows from making their wells.
func (p *oneIon) refuseEnds(ends [2]electrodes.Target, reason string, atRange []string) error {
	return p.blame(reason, atRange, func(h Hardware) bool {
		sol, err := p.basis.Solve(ends[:], h.static())
		if err != nil {
			return false
		}
		faults, _ := p.endFaults(ends, sol.Volts[:p.basis.Len()], sol.Volts[p.basis.Len():])
		return faults == nil
	})
}

// blame finds the limit behind wells that are not made, by trying what would
// make them. makes reports whether some hardware does so before rounding.
func (h Hardware) blame(reason string, atRange []string, makes func(Hardware) bool) *Refusal {
	if makes(h) {
		return &Refusal{Resolution, reason + "; one code of the DAC is too coarse a step", "raise dac.bits or narrow dac.range"}
	}
	if atRange == nil {
		return &Refusal{Electrodes, reason + "; these electrodes cannot give that confinement there",
			"move the end points, change the axial frequency, or free tied and held electrodes"}
	}
	reason += "; the voltage limit is reached on " + SomeOf(atRange)
	if volts, ok := h.leastRange(makes); ok {
		reason += fmt.Sprintf(", and the wells alone would take ±%.3g V", volts)
	}
	return &Refusal{Range, reason, "widen dac.range, lower the axial frequency, or keep the end points among the electrodes"}
}

// leastRange returns, to 2%, the narrowest ±volts with which makes was seen to succeed.
func (h Hardware) leastRange(makes func(Hardware) bool) (volts float64, ok bool) {
	const most = 1000 // V; beyond any trap's breakdown
	low, high := 0.0, h.span()/2
	for ; !makes(h.widened(high)); low, high = high, 2*high {
		if high > most || high == 0 {
			return 0, false
		}
	}
	for high-low > 0.02*high && high > h.span()/most {
		if middle := (low + high) / 2; makes(h.widened(middle)) {
			high = middle
		} else {
			low = middle
		}
	}
	return high, true
}

// withinSlewOf returns the hardware with its ranges narrowed to what the slew
// limits reach from the first row, and a refusal if the last row is beyond that.
func (h Hardware) withinSlewOf(first, last []float64) (narrowed Hardware, tooSlow *Refusal) {
	const share = 0.9 // of the reach; the rest lets the ramp start and stop gently
	h.Supplies = slices.Clone(h.Supplies)
	for c := range h.Supplies {
		s, e, step := &h.Supplies[c], h.electrodesOf(c)[0], h.Scales[c].Step
		if s.Slew == 0 {
			continue
		}
		reach := s.Slew * h.Period * float64(h.Rows-2)
		if need := math.Abs(last[e] - first[e]); need > reach && tooSlow == nil {
			tooSlow = &Refusal{Slew,
				fmt.Sprintf("%s must change by %.3g V between the two wells, and its slew limit allows about %.3g V", s.Electrodes[0], need, reach),
				"lengthen move.duration or raise the slew limit"}
		}
		reach = math.Floor(share*reach/step) * step
		s.Low, s.High = max(s.Low, first[e]-reach), min(s.High, first[e]+reach)
	}
	return h, tooSlow
}
