package block

import (
	"context"

	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// Errors asks that random errors leave the ions' displacement alone. Its cost is
// the quanta that they add on average, to first order.
type Errors struct {
	System *sim.System
	Errors []sim.Error // independent ones
}

// SplitErrors deals errors into blocks that cores can work on side by side. The
// blocks do not depend on the number of cores, so neither does the result.
func SplitErrors(s *sim.System, errors []sim.Error) (blocks []correct.Block) {
	const parts = 2 // each plays the flight again, so more would waste the usual two cores
	for part := range min(parts, len(errors)) {
		b := Errors{System: s}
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
	return correct.Residuals{Values: values, Linearise: func(ctx context.Context, most, from int) (correct.Derivatives, error) {
		entries := largestPairs(values, most/2)
		jac, err := s.Jacobian(ctx, from, entries)
		return correct.Derivatives{Index: rowsOf(entries, 0), Jacobian: jac, Skip: 2 * len(f.AllModes()), Weight: 1}, err
	}}, nil
}
