package plan

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/invariant"
)

// nullCurvature returns the trajectory of a move with null control over curvature. The dc
// curvature at the ion stays that of the first well, so M follows from the
// position alone, and the timing along the path is what undoes the squeezing.
func (p *oneIon) nullCurvature(duration float64) (*trajectory, error) {
	var (
		dc    mat3.Mat
		first restingEnd
	)
	if p.move.AxialFreq > 0 || p.move.Rows[0] != nil {
		var err error
		if first, err = p.restingEnd(0, p.move.AxialFreq); err != nil {
			return nil, err
		}
		dc = mat3.AddScaledMat(first.made, -1, p.background[0])
	}
	curvature := func(u float64) mat3.Mat { return mat3.AddScaledMat(p.background.at(u), 1, dc) }
	weakest := math.Inf(1)
	for _, u := range []float64{0, 1} {
		values, _ := mat3.Eigen(curvature(u))
		if at, _ := p.path.motion(u, 0, 0); !(values[0] > 1e-6*values[2]) { // a thousandth of the highest frequency
			return nil, &Refusal{Confinement,
				fmt.Sprintf(`with curvature = "null" nothing confines the ion in all three directions at %s`, units.FormatPoint(at)),
				"give a move.axial_frequency that the rf can hold at both ends, or move the end point"}
		}
		weakest = min(weakest, values[0])
	}

	var (
		clock warp
		left  squeezing
	)
	if steps := stepsFor(curvature, duration); steps <= adiabaticSteps {
		residuals := func(w warp) []float64 {
			return history(func(tau float64) mat3.Mat {
				u, _, _ := w.of(invariant.Quintic, tau)
				return curvature(u)
			}, duration, steps).Residual()
		}
		if clock, left = searchWarp(residuals, 0, 0, -lean, lean); left.quanta > nearlyClosed {
			// No timing closes it, and the last thousandths of a quantum would double the volts' slew.
			const price = 0.1
			clock, left = searchWarp(residuals, price, 0)
		}
	}
	return &trajectory{duration: duration, left: left, rows: [2][]float64{first.row}, at: func(tau float64) (t electrodes.Target) {
		u, du, ddu := clock.of(invariant.Quintic, tau)
		t.Position, t.Acceleration = p.path.motion(u, du/duration, ddu/(duration*duration))
		t.M, t.Reference = curvature(u), mat3.ScaleMat(weakest, mat3.Identity()) // every entry of M counts alike
		return t
	}}, nil
}
