package block

import (
	"context"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// NullCurvature returns a correct.Problem's Confine that removes any mix of channels
// that changes the curvature at the ion. Steps of least norm then steer the force alone.
func NullCurvature(s *sim.System, channels []correct.Channel) func(lsq.Matrix, []dac.Shape, *correct.Trial) error {
	delay := lti.New(s.Filter.StateSpace()).Delay()
	return func(jac lsq.Matrix, shapes []dac.Shape, t *correct.Trial) error {
		f, err := t.Flight(context.Background(), s) // it has been flown
		if err != nil {
			return err
		}
		basis, err := electrodes.NewBasis(s.Trap, s.Ion)
		if err != nil {
			return err
		}
		var local electrodes.Local
		size := len(channels) * jac.Rows
		for i, shape := range shapes {
			when := (float64(shape.First)+float64(len(shape.Values))/2)*t.Wave.Period + delay
			if err := basis.LocalTo(&local, f.Position(min(f.Index(when), f.Len()-1), 0), electrodes.Hessian); err != nil {
				return err
			}
			projectOut(lsq.Matrix{Rows: jac.Rows, Data: jac.Data[i*size:][:size]}, curvatureMixes(&local, channels))
		}
		return nil
	}
}

// curvatureMixes returns, for each entry of the Hessian, what a volt on each channel adds to it.
func curvatureMixes(local *electrodes.Local, channels []correct.Channel) (mixes [][]float64) {
	for _, entry := range mat3.Entries {
		mix := make([]float64, len(channels))
		for c, ch := range channels {
			for _, e := range ch.Electrodes {
				if !ch.Held() {
					mix[c] += local.DC[e].Hessian[entry[0]][entry[1]]
				}
			}
		}
		mixes = append(mixes, mix)
	}
	return mixes
}

// projectOut removes from each row of a its part in the span of the mixes, by Gram-Schmidt.
func projectOut(a lsq.Matrix, mixes [][]float64) {
	const dependent = 1e-6 // of the largest mix, as the Hessian's trace is
	largest, along := 0.0, make([]float64, a.Rows)
	for _, mix := range mixes {
		largest = max(largest, floats.Norm(mix, 2))
	}
	for j, mix := range mixes {
		norm := floats.Norm(mix, 2)
		if norm <= dependent*largest {
			continue
		}
		floats.Scale(1/norm, mix)
		for _, later := range mixes[j+1:] {
			floats.AddScaled(later, -floats.Dot(later, mix), mix)
		}
		clear(along)
		a.AddMulTo(along, mix)
		for c, v := range mix {
			floats.AddScaled(a.Col(c), -v, along)
		}
	}
}
