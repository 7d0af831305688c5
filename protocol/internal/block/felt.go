package block

import (
	"context"
	"math"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/correct"
	"ionglide/sim"
)

// leeway is what counts as much as a volt in a step's length: a shift of a well in
// metres, and a relative change of its curvature.
type leeway struct{ shift, bend float64 }

// newLeeway returns that of a move of so many radians of its lowest mode.
//
// A linear model holds while a step changes the modes' phases by less than a radian.
// A change of curvature does that in proportion to the move's length. A shift changes
// the curvature where the ion is, and a resonant one builds up first, so it goes as the square.
func newLeeway(radians float64) leeway {
	const long, shift, bend = 100, 5e-8, 5e-3 // found best at a junction; longer moves gain nothing from less
	short := max(1, long/radians)
	return leeway{shift * short * short, bend * short}
}

// Felt returns a correct.Problem's Penalty for what the ions feel of a step.
//
// There are more electrodes than entries in the force and the curvature at an ion.
// Mixes that change neither leave its path and its modes alone, and each
// electrode's sensitivity is then linear in its own volts. Steps along them can be long.
func Felt(s *sim.System, ions []electrodes.Ion, channels []correct.Channel, delay float64) func(context.Context, *correct.Trial) (correct.Penalty, error) {
	return func(ctx context.Context, t *correct.Trial) (correct.Penalty, error) {
		f, err := t.Flight(ctx, s)
		if err != nil {
			return nil, err
		}
		bases, err := electrodes.NewEnsemble(s.Trap, ions)
		if err != nil {
			return nil, err
		}
		weakest := math.Pow(2*math.Pi*min(f.Initial.Freqs[0], f.Final.Freqs[0]), 2)
		allowed := newLeeway(math.Sqrt(weakest) * float64(t.Wave.Len()) * t.Wave.Period)
		return func(shape dac.Shape) (rows [][]float64, err error) {
			var local electrodes.Local
			middle := (float64(shape.First) + float64(len(shape.Values))/2) * t.Wave.Period
			// The filter spreads a sample over about twice its delay.
			for _, when := range []float64{middle, middle + 2*delay} {
				point := min(f.Index(when), f.Len()-1)
				for i, ion := range ions {
					if err := bases[i].LocalTo(&local, f.Position(point, i), electrodes.Hessian); err != nil {
						return nil, err
					}
					_, hessian := local.Total(t.Wave.Row(shape.First))
					stiff, axes := mat3.Eigen(hessian)
					for k, v := range stiff {
						stiff[k] = max(math.Abs(v), weakest*ion.Mass/math.Abs(ion.Charge))
					}
					rows = append(rows, allowed.rows(&local, channels, stiff, axes)...)
				}
			}
			return rows, nil
		}, nil
	}
}

// rows returns what a volt on each channel does to a well: three shifts, and six relative changes of curvature.
func (l leeway) rows(local *electrodes.Local, channels []correct.Channel, stiff mat3.Vec, axes mat3.Mat) [][]float64 {
	rows := make([][]float64, 9)
	for r := range rows {
		rows[r] = make([]float64, len(channels))
	}
	for c, ch := range channels {
		for _, e := range ch.Electrodes {
			force, curvature := mat3.MulVec(axes, local.DC[e].Gradient), mat3.InFrame(axes, local.DC[e].Hessian)
			for k, v := range force {
				rows[k][c] += v / (stiff[k] * l.shift)
			}
			for r, p := range mat3.Entries {
				rows[3+r][c] += curvature[p[0]][p[1]] / (math.Sqrt(stiff[p[0]]*stiff[p[1]]) * l.bend)
			}
		}
	}
	return rows
}
