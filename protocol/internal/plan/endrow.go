package plan

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
)

// roundRow moves a row onto the codes that least disturb its wells.
func (h Hardware) roundRow(row []float64, sites []site) ([]float64, error) {
	const (
		reach  = 2    // codes; the rows next to an end row know nothing of its rounding
		price  = 3e-3 // of moving by a code, in squared tolerances
		enough = 0.3  // squared tolerances, below which no search is worth its time
	)
	// Each well has four conditions: its shift along each mode and the change in
	// its lowest frequency, in units of their tolerances.
	n := len(h.Supplies)
	jac := lsq.NewMatrix(4*len(sites), n)
	var local electrodes.Local
	for w, s := range sites {
		if err := s.basis.LocalTo(&local, s.At, electrodes.Hessian); err != nil {
			return nil, err
		}
		_, hessian := local.Total(row)
		stiff, axes := mat3.Eigen(mat3.ScaleMat(math.Copysign(1, s.ion.Charge), hessian))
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

// makeSites returns the row on the DAC's codes that makes the wells, which depends on nothing
// else, and its targets. If lenient, wells that hold their ions may miss their tolerances.
func (h Hardware) makeSites(sites []site, lenient bool) (row []float64, targets []electrodes.Target, err error) {
	// The order in which the wells are listed must not change a code.
	sites = slices.SortedFunc(slices.Values(sites), func(a, b site) int { return slices.Compare(a.At[:], b.At[:]) })
	row, err = h.codesFor(sites, lenient, func(h Hardware) (row []float64, err error) {
		row, targets, err = h.solveSites(sites) // on success, this is only called once
		return row, err
	})
	return row, targets, err
}

// codesFor rounds the row that solve gives, and refuses it unless it makes the wells.
func (h Hardware) codesFor(sites []site, lenient bool, solve func(Hardware) ([]float64, error)) ([]float64, error) {
	row, err := solve(h)
	if err == nil {
		row, err = h.roundRow(row, sites)
	}
	if err != nil {
		return nil, err
	}
	faults, held := h.siteFaults(sites, row)
	if faults == nil || held && lenient {
		return row, nil
	}
	return nil, h.blame(strings.Join(faults, "; "), h.atRange(row), func(h Hardware) bool {
		row, err := solve(h)
		if err != nil {
			return false
		}
		faults, _ := h.siteFaults(sites, row)
		return faults == nil
	})
}

// checkRow checks that a row of the caller's own lies within the supplies and makes the wells.
func (h Hardware) checkRow(sites []site, row []float64, lenient bool) error {
	if len(row) != len(h.Trap.Names()) {
		return input.Errorf("", 0, "%s has %d voltages for %d electrodes", sites[0].name, len(row), len(h.Trap.Names()))
	}
	for c, s := range h.Supplies {
		places := h.electrodesOf(c)
		for i, e := range places {
			if slack := h.Scales[c].Step / 2; !(row[e] >= s.Low-slack && row[e] <= s.High+slack) {
				return input.Errorf("", 0, "the voltages of %s put %s at %.5g V, outside its limits of %.5g V to %.5g V", sites[0].name, s.Electrodes[i], row[e], s.Low, s.High)
			} else if row[e] != row[places[0]] {
				return input.Errorf("", 0, "the voltages of %s differ on %s and %s, which are tied", sites[0].name, s.Electrodes[0], s.Electrodes[i])
			}
		}
	}
	if faults, held := h.siteFaults(sites, row); faults != nil && !(held && lenient) {
		return &Refusal{Confinement, "with the voltages given, " + strings.Join(faults, "; "), `correct the voltages, or give the point and frequency that "trap well" finds for them`}
	}
	return nil
}
