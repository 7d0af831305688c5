package electrodes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
)

// flat is the curvature, relative to the strongest, that no longer counts as confinement.
const flat = 1e-7

// landscape is an energy to minimise over the coordinates of one or more ions.
type landscape struct {
	height func(x []float64) (float64, error)
	slope  func(x []float64) (gradient []float64, hessian *mat.SymDense, err error)
}

// descend walks downhill from x to a stationary point by Newton's method, and
// returns it with the Hessian there. Its steps grow only while the quadratic
// model holds, so it does not hop over a barrier into another well.
func descend(f landscape, x []float64) ([]float64, *mat.SymDense, error) {
	const (
		arrived = 1e-14 // m; a millionth of a wave packet
		trusted = 2e-8  // m; below this, differences of the potential drown in rounding
		stuck   = 1e-10 // m from the edge of the field
		gone    = 0.05  // m; larger than any trap
		steps   = 400   // ten times what a well within reach takes
	)
	start, radius := x, 1e-6 // m; less than any distance between ions
	var blocked error
	for range steps {
		g, h, err := f.slope(x)
		if err != nil {
			return x, nil, err
		}
		step, predicted := downhill(g, h, radius)
		length, next := floats.Norm(step, 2), floats.AddTo(slices.Clone(x), x, step)
		if length < arrived && radius > arrived {
			return next, h, nil
		}
		there, err := f.height(next)
		if err != nil {
			if blocked, radius = err, length/4; radius < stuck {
				break
			}
			continue
		}
		if length > trusted {
			here, err := f.height(x)
			if err != nil {
				return x, nil, err
			}
			ratio := (there - here) / predicted
			if !(ratio > 0.25) {
				radius = length / 4
				continue
			}
			if math.Abs(ratio-1) < 0.1 {
				radius = max(radius, 2*length)
			}
		}
		if x = next; floats.Distance(x, start, 2) > gone {
			break
		}
	}
	if blocked != nil {
		return x, nil, fmt.Errorf("the ion slides out of the trap: %w", blocked)
	}
	return x, nil, fmt.Errorf("the ion slides away, past %s", units.FormatPoint(farthest(matn.Points(x), matn.Points(start))))
}

// downhill returns Newton's step with every curvature taken as positive, at most
// radius along each mode, and the change in height that it predicts.
func downhill(g []float64, h *mat.SymDense, radius float64) (step []float64, predicted float64) {
	values, modes := matn.Eigen(h)
	floor := flat*max(-values[0], values[len(values)-1]) + math.SmallestNonzeroFloat64
	step = make([]float64, len(g))
	for i, v := range values {
		slope := floats.Dot(g, modes.RawRowView(i))
		along := max(-radius, min(radius, -slope/max(math.Abs(v), floor)))
		floats.AddScaled(step, along, modes.RawRowView(i))
		predicted += along * (slope + v*along/2)
	}
	return step, predicted
}

// farthest returns the point that has come farthest from its start.
func farthest(points, starts []mat3.Vec) mat3.Vec {
	best := 0
	for i := range points {
		if mat3.Dist(points[i], starts[i]) > mat3.Dist(points[best], starts[best]) {
			best = i
		}
	}
	return points[best]
}
