package block

import (
	"context"

	"ionglide/protocol/internal/correct"
)

// Displacement is a Flight that leaves the squeezing alone. The least change of the volts that
// removes the last of that moves the ions far, and undoes whatever was planned against errors.
type Displacement struct{ Flight }

// Evaluate implements correct.Block.
func (b Displacement) Evaluate(ctx context.Context, t *correct.Trial) (correct.Residuals, error) {
	r, err := b.Flight.Evaluate(ctx, t)
	if err != nil {
		return r, err
	}
	f, err := t.Flight(ctx, b.System)
	if err != nil {
		return r, err
	}
	rows, linearise := 2*len(f.AllModes()), r.Linearise
	return correct.Residuals{Values: r.Values[:rows], Overhead: rows, Linearise: func(ctx context.Context, _, from int) (correct.Derivatives, error) {
		return linearise(ctx, rows, from)
	}}, nil
}
