package block

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Errors asks that random errors leave the ions' displacement alone. Its cost is
// the quanta that they add on average, to first order.
type Errors struct {
	System *sim.System
	Errors []sim.Error // independent ones
	Share  float64     // of their quanta that count in the cost
}

// SplitErrors deals errors into blocks that cores can work on side by side. The
// blocks do not depend on the number of cores, so neither does the result.
func SplitErrors(s *sim.System, errors []sim.Error) (blocks []Errors) {
	const parts = 2 // each plays the flight again, so more would waste the usual two cores
	for part := range min(parts, len(errors)) {
		b := Errors{System: s, Share: 1}
		for i := part; i < len(errors); i += parts {
			b.Errors = append(b.Errors, errors[i])
		}
		blocks = append(blocks, b)
	}
	return blocks
}

// Evaluate implements correct.Block.
func (b Errors) Evaluate(ctx context.Context, t *correct.Trial) (correct.Residuals, error) {
	f, err := t.Flight(ctx, b.System)
	if err != nil {
		return correct.Residuals{}, err
	}
	s, err := f.Sensitivity(ctx, b.Errors)
	if err != nil {
		return correct.Residuals{}, err
	}
	var values []float64
	for _, z := range s.Shifts {
		values = append(values, real(z), imag(z))
	}
	weight := math.Sqrt(b.Share)
	floats.Scale(weight, values)
	return correct.Residuals{Values: values, Overhead: 4 * len(f.AllModes()), Linearise: func(ctx context.Context, most, from int) (correct.Derivatives, error) {
		entries := largestPairs(values, most/2)
		jac, err := s.Jacobian(ctx, from, entries)
		return correct.Derivatives{Index: rowsOf(entries, 0), Jacobian: jac, Skip: 2 * len(f.AllModes()), Weight: weight}, err
	}}, nil
}

// Products returns blocks for the second order in the errors that all electrodes
// share. These shift the modes, so that what cancels in the model no longer does.
//
// They are followed in their products with each other, and with the electrodes'
// cut-offs, whose cancellation takes the largest swings.
//
// With S the first-order shifts, the second order adds on average half the sum,
// over the errors, of |S at one standard deviation of that error - S|². There is a
// block for each error for which that is more than some quanta at the trial.
func Products(ctx context.Context, s *sim.System, errors []sim.Error, t *correct.Trial, least float64) (blocks []Errors, err error) {
	shared := slices.DeleteFunc(slices.Clone(errors), func(e sim.Error) bool { return e.Electrode != "" })
	followed := slices.DeleteFunc(slices.Clone(errors), func(e sim.Error) bool { return e.Electrode != "" && e.Source != sim.ElectrodeCutoff })
	nominal, err := Errors{s, followed, 0.5}.Evaluate(ctx, t)
	if err != nil {
		return nil, err
	}
	for i := range shared {
		sigmas := make([]float64, len(shared))
		sigmas[i] = 1
		deviated := s.Deviate(shared, sigmas)
		b := Errors{&deviated, followed, 0.5}
		r, err := b.Evaluate(ctx, t)
		if sim.IsLoss(err) { // no correction can start from there; the forecast will count it
			continue
		} else if err != nil {
			return nil, err
		}
		if math.Pow(floats.Distance(r.Values, nominal.Values, 2), 2) > least {
			blocks = append(blocks, b)
		}
	}
	return blocks, nil
}
