// Package block holds the conditions on a waveform, as blocks of residuals for
// package correct. Each kind of condition is a file.
package block

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Flight asks that the ions end in their ground state in one system: the
// nominal one, one at another phase of the rf, or one with an error.
type Flight struct {
	System *sim.System
	Share  float64 // of its quanta that count in the cost
	// Aim, if set, holds the residuals to reach in place of zero, as in sim.Flight.AllResiduals.
	Aim []float64
}

// Mean returns the blocks whose cost is weight times the mean of the quanta in the systems.
func Mean(systems []*sim.System, weight float64) (blocks []correct.Block) {
	for _, s := range systems {
		blocks = append(blocks, Flight{System: s, Share: weight / float64(len(systems))})
	}
	return blocks
}

// Evaluate implements correct.Block.
func (b Flight) Evaluate(ctx context.Context, t *correct.Trial) (correct.Residuals, error) {
	f, err := t.Flight(ctx, b.System)
	if err != nil {
		return correct.Residuals{}, err
	}
	values, weight, displacements := f.AllResiduals(), math.Sqrt(b.Share), 2*len(f.AllModes())
	if b.Aim != nil {
		floats.Sub(values, b.Aim)
	}
	floats.Scale(weight, values)
	return correct.Residuals{Values: values, Overhead: max(sim.Residuals, displacements), Linearise: func(ctx context.Context, most, from int) (correct.Derivatives, error) {
		// Most of a long chain's pairs of modes are never squeezed, and their time would grow as its fourth power.
		const mostPairs = 64
		pairs := largestPairs(values[displacements:], min(mostPairs, max(0, most-displacements)/2))
		jac, err := f.PartialJacobian(ctx, from, pairs, nil)
		return correct.Derivatives{Index: append(upTo(displacements), rowsOf(pairs, displacements)...), Jacobian: jac, Weight: weight}, err
	}}, nil
}

func upTo(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}

// largestPairs returns, in their order, the places of the largest complex numbers among real and imaginary parts.
func largestPairs(parts []float64, most int) []int {
	places := upTo(len(parts) / 2)
	size := func(i int) float64 { return math.Hypot(parts[2*i], parts[2*i+1]) }
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(size(b), size(a)) })
	places = places[:min(most, len(places))]
	slices.Sort(places)
	return places
}

// rowsOf returns the places of the real and imaginary parts of complex numbers that begin at an offset.
func rowsOf(pairs []int, offset int) (rows []int) {
	for _, p := range pairs {
		rows = append(rows, offset+2*p, offset+2*p+1)
	}
	return rows
}
