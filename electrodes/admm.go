package electrodes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/internal/parallel"
)

// coupled is the least-squares problem of all samples, which are coupled in time by slew limits, smoothing and the filter.
//
// It alternates (ADMM) between two problems that are each cheap: every sample's
// least squares over all supplies, and every supply's tracking over all samples.
type coupled struct {
	Settings
	*wiring
	systems []system
	ridge   float64
	near    []float64 // by time and supply
}

const (
	// penalty is ADMM's weight on the gap between its two halves, relative to the ridge.
	// Well above 1, so that a sample gives way to the limits before it saves volts.
	penalty = 30
	// maxRounds bounds the work. The best round is kept, and later ones gain under a percent.
	maxRounds = 60
	// smoothingShare is the fraction of the filter's delay over which the rows are
	// smoothed, so that no gain is spent far outside the filter's band.
	smoothingShare = 0.001
)

// solve returns the rows, and what they put on the electrodes at each target.
func (h *coupled) solve(ideal []float64, sol *Solution) (rows, made []float64, err error) {
	n, count := len(h.low), len(h.systems)
	filter := &lti.Filter{}
	if h.Filter != nil {
		filter = lti.New(h.Filter.StateSpace())
	}
	rows = slices.Clone(ideal[:h.Rows*n])
	if err := h.pinEnds(rows); err != nil {
		return nil, nil, err
	}
	if filter.Order == 0 && h.Weights.Smoothing == 0 && count == h.Rows && h.withinSlew(rows) {
		return rows, rows, nil
	}

	tau := math.Hypot(smoothingShare*filter.Delay(), h.Weights.Smoothing/math.Sqrt(penalty)) / h.Period
	// Met only in the middle of long samples, a filter's output could swing at half the sample rate in between.
	swing := filter.Alternating(h.Period)
	smooth := tau*tau + min(4*swing*swing, 0.03)*(1-swing) // capped, so that it stays a small part of the tracking error
	x, dual := ideal, make([]float64, len(ideal))
	made = make([]float64, len(ideal))
	var bestRows, bestMade []float64
	bestCost := math.Inf(1)
	for round := 0; ; round++ {
		limited := h.trackSupplies(rows, made, x, dual, filter, smooth)
		sol.Limited = sol.Limited || limited
		if round == 0 && !limited && h.Weights.Smoothing == 0 {
			return rows, made, nil
		}
		gap := 0.0
		for i := range dual {
			dual[i] += x[i] - made[i]
			gap = max(gap, math.Abs(x[i]-made[i]))
		}
		if cost := h.cost(rows, made); cost < bestCost || round == 0 {
			bestCost, bestRows, bestMade = cost, slices.Clone(rows), slices.Clone(made)
		}
		if done := round > 0 && gap < 1e-4*h.Weights.Volts; done || round == maxRounds { // a third of a 16-bit code, by default
			sol.Converged = sol.Converged && done
			return bestRows, bestMade, nil
		}
		h.fitSamples(x, made, dual)
	}
}

func (h *coupled) pinEnds(rows []float64) error {
	n := len(h.low)
	first, last := rows[:n], rows[len(rows)-n:]
	for i, given := range [][]float64{h.First, h.Last} {
		if given != nil && len(given) != len(h.supplyOf) {
			return input.Errorf("", 0, "an end row has %d voltages for %d electrodes", len(given), len(h.supplyOf))
		}
		for e, v := range given {
			[][]float64{first, last}[i][h.supplyOf[e]] = v
		}
	}
	for s, lim := range h.limits {
		if need := math.Abs(last[s] - first[s]); need > lim.Step*float64(h.Rows-1) {
			return fmt.Errorf("%s must change by %.3g V from the first row to the last, and its slew limit allows %.3g V",
				h.Supplies[s].Electrodes[0], need, lim.Step*float64(h.Rows-1))
		}
	}
	return nil
}

func (h *coupled) withinSlew(rows []float64) bool {
	n := len(h.low)
	for i := n; i < len(rows); i++ {
		if math.Abs(rows[i]-rows[i-n]) > h.limits[i%n].Step {
			return false
		}
	}
	return true
}

// trackSupplies chooses the rows whose filtered output follows x + dual, and
// reports whether a limit binds.
func (h *coupled) trackSupplies(rows, made, x, dual []float64, filter *lti.Filter, smooth float64) bool {
	n, count := len(h.low), len(h.systems)
	limited := make([]bool, n)
	_ = parallel.Blocks(n, max(6, n/8), func(lo, hi int) error {
		track := lsq.NewTrack(filter, h.Period, h.Rows, count, smooth)
		u, y := make([]float64, h.Rows), make([]float64, count)
		for s := lo; s < hi; s++ {
			for k := range y {
				y[k] = x[k*n+s] + dual[k*n+s]
			}
			for k := range u {
				u[k] = rows[k*n+s]
			}
			if h.low[s] < h.high[s] {
				limited[s] = track.Solve(u, y, h.limits[s])
			}
			track.OutputTo(y, u)
			for k, v := range u {
				rows[k*n+s] = v
			}
			for k, v := range y {
				made[k*n+s] = v
			}
		}
		return nil
	})
	return slices.Contains(limited, true)
}

// fitSamples solves every sample again, drawn towards made - dual.
func (h *coupled) fitSamples(x, made, dual []float64) {
	n := len(h.low)
	_ = parallel.Blocks(len(h.systems), 64, func(lo, hi int) error {
		var box lsq.Box
		near := make([]float64, n)
		for k := lo; k < hi; k++ {
			for s := range near {
				near[s] = ((made[k*n+s]-dual[k*n+s])*penalty + h.near[k*n+s]) / (1 + penalty)
			}
			box.Solve(x[k*n:][:n], h.systems[k].a, h.systems[k].b, near, h.low, h.high, (1+penalty)*h.ridge)
		}
		return nil
	})
}

func (h *coupled) cost(rows, made []float64) float64 {
	n, cost := len(h.low), 0.0
	r := make([]float64, len(h.systems[0].b))
	for k := range h.systems {
		h.systems[k].misfitTo(r, made[k*n:][:n])
		cost += floats.Dot(r, r)
	}
	for i, v := range made {
		cost += h.ridge * (v - h.near[i]) * (v - h.near[i])
	}
	for i := n; i < len(rows); i++ {
		d := (rows[i] - rows[i-n]) * h.Weights.Smoothing / h.Period
		cost += h.ridge * d * d
	}
	return cost
}
