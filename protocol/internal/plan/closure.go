package plan

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/invariant"
)

const (
	// closed is the squeezing, in quanta, that counts as none in a plan.
	closed = 1e-9
	// adiabaticSteps is the length of a propagation beyond which a move spans
	// hundreds of periods, and the wave packet follows by itself.
	adiabaticSteps = 16_000
)

// tracelessBasis is orthonormal, and spans the curvatures that dc electrodes can add.
var tracelessBasis = [5]mat3.Mat{
	mat3.Diag(mat3.Vec{1 / math.Sqrt2, -1 / math.Sqrt2, 0}),
	mat3.Diag(mat3.Scale(1/math.Sqrt(6), mat3.Vec{1, 1, -2})),
	{{0, 1 / math.Sqrt2, 0}, {1 / math.Sqrt2, 0, 0}, {}},
	{{0, 0, 1 / math.Sqrt2}, {}, {1 / math.Sqrt2, 0, 0}},
	{{}, {0, 0, 1 / math.Sqrt2}, {0, 1 / math.Sqrt2, 0}},
}

// stepsFor returns how many steps resolve the modes of a curvature over a duration.
func stepsFor(m func(tau float64) mat3.Mat, duration float64) int {
	const looks = 32 // the stiffest mode changes slowly
	stiffest := 0.0
	for k := range looks + 1 {
		values, _ := mat3.Eigen(m(float64(k) / looks))
		stiffest = max(stiffest, -values[0], values[2])
	}
	return invariant.Steps(stiffest, duration)
}

// history samples one ion's curvature for a propagation.
func history(m func(tau float64) mat3.Mat, duration float64, steps int) invariant.History {
	h := invariant.History{Dim: 3, Duration: duration, M: make([]float64, 0, 9*(2*steps+1))}
	for k := range 2*steps + 1 {
		at := m(float64(k) / float64(2*steps))
		h.M = mat3.AppendLeading(h.M, 3, &at)
	}
	return h
}

// closeInvariant adds to a trajectory the least traceless curvature that makes R(t)
// come to rest in the final well. M(t) then belongs to an invariant, and still
// has the trace that the rf dictates.
func closeInvariant(t *trajectory) *trajectory {
	coarse := make(matrixTable, 2*pathNodes+1)
	for k := range coarse {
		coarse[k] = t.at(float64(k) / (2 * pathNodes)).M
	}
	steps := stepsFor(coarse.at, t.duration)
	if steps > adiabaticSteps {
		return t
	}
	var controls []float64
	for i := range tracelessBasis {
		controls = mat3.AppendLeading(controls, 3, &tracelessBasis[i])
	}
	closure := history(coarse.at, t.duration, steps).Close(invariant.Controls{At: func(float64) []float64 { return controls }}, closed)
	trim := make(matrixTable, steps+1)
	for k, amplitudes := range closure.Amplitudes {
		for i, a := range amplitudes {
			trim[k] = mat3.AddScaledMat(trim[k], a, tracelessBasis[i])
		}
	}
	return &trajectory{duration: t.duration, rows: t.rows, left: squeezing{closure.Quanta, closure.Stop}, at: func(tau float64) electrodes.Target {
		target := t.at(tau)
		target.M = mat3.AddScaledMat(target.M, 1, trim.at(tau))
		return target
	}}
}

// squeezing is what a planned M(t) leaves, with the reason why its search stopped there.
type squeezing struct {
	quanta float64
	stop   string
}

// warnings says so if the squeezing is above a ceiling, of which zero is none.
func (s squeezing) warnings(ceiling float64) []string {
	if ceiling == 0 || s.quanta <= ceiling {
		return nil
	}
	return []string{fmt.Sprintf("the planned protocol by itself leaves %.2g quanta of squeezing, above move.max_quanta = %g (%s); only the corrected waveform can do better",
		s.quanta, ceiling, s.stop)}
}
