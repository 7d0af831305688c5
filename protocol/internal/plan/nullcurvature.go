package plan

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/invariant"
)

// timing is the paper's quintic on a warped clock, τ + Σ cₖ sin(kπτ)/k². Any
// coefficients start and end at rest, and keep the ion between its end points.
type timing []float64

const timingControls = 8

func (c timing) at(tau float64) (u, du, ddu float64) {
	clock, rate, change := tau, 1.0, 0.0
	for i, a := range c {
		k := float64(i + 1)
		sin, cos := math.Sincos(k * math.Pi * tau)
		clock, rate, change = clock+a*sin/(k*k), rate+a*math.Pi*cos/k, change-a*math.Pi*math.Pi*sin
	}
	f, df, ddf := invariant.Quintic(max(0, min(1, clock)))
	return f, df * rate, ddf*rate*rate + df*change
}

// nullCurvature returns the trajectory of a move with null control over curvature. The dc
// curvature at the ion stays that of the first well, so M follows from the
// position alone, and the timing along the path is what undoes the squeezing.
func (p *oneIon) nullCurvature(duration float64) (*trajectory, error) {
	var dc mat3.Mat
	if freq := p.move.AxialFreq; freq > 0 {
		axial, err := p.endCurvature(0, freq)
		if err != nil {
			return nil, err
		}
		m, err := p.made(p.still(0, axial))
		if err != nil {
			return nil, err
		}
		dc = mat3.AddScaledMat(m, -1, p.background[0])
	}
	curvature := func(u float64) mat3.Mat { return mat3.AddScaledMat(p.background.at(u), 1, dc) }
	weakest := math.Inf(1)
	for _, u := range []float64{0, 1} {
		values, _ := mat3.Eigen(curvature(u))
		if at, _ := p.path.motion(u, 0, 0); !(values[0] > 1e-6*values[2]) {
			return nil, &Refusal{Confinement,
				fmt.Sprintf(`with curvature = "null" nothing confines the ion in all three directions at %s`, units.FormatPoint(at)),
				"give a move.axial_frequency that the rf can hold at both ends, or move the end point"}
		}
		weakest = min(weakest, values[0])
	}

	n := curvatureSamples(curvature, duration)
	clock := make(timing, timingControls)
	if n < 2e4 { // otherwise the move is adiabatic
		ms := make([]mat3.Mat, n+1)
		clock = unsqueeze(func(c timing) [squeezingTerms]float64 {
			for k := range ms {
				u, _, _ := c.at(float64(k) / float64(n))
				ms[k] = curvature(u)
			}
			return squeeze(ms, duration, nil)
		})
	}
	return &trajectory{duration: duration, at: func(tau float64) (t electrodes.Target) {
		u, du, ddu := clock.at(tau)
		t.Position, t.Acceleration = p.path.motion(u, du/duration, ddu/(duration*duration))
		t.M, t.Reference = curvature(u), mat3.ScaleMat(weakest, mat3.Identity()) // every entry of M counts alike
		return t
	}}, nil
}

// unsqueeze returns a gentle timing whose squeezing terms vanish, or the nearest
// to that. If the plain quintic leads nowhere, it starts again early and late.
func unsqueeze(terms func(timing) [squeezingTerms]float64) timing {
	const enough = 1e-6 // quanta
	var best timing
	least := math.Inf(1)
	for _, lean := range []float64{0, -0.15, 0.15} {
		start := make(timing, timingControls)
		start[0] = lean
		if c, cost := descendTiming(terms, start); cost < least || best == nil {
			best, least = c, cost
		}
		if least < enough {
			break
		}
	}
	return best
}

// descendTiming takes minimum-norm Gauss-Newton steps within a trust region.
func descendTiming(terms func(timing) [squeezingTerms]float64, c timing) (timing, float64) {
	const nudge, most = 1e-6, 0.6
	r, radius := terms(c), 0.05
	jac := lsq.NewMatrix(squeezingTerms, len(c))
	lo, hi, step := make([]float64, len(c)), make([]float64, len(c)), make([]float64, len(c))
	var box lsq.Box
	for i := 0; i < 80 && radius > 1e-6 && floats.Dot(r[:], r[:]) > closed; i++ {
		for j := range c {
			nudged := slices.Clone(c)
			nudged[j] += nudge
			after := terms(nudged)
			floats.SubTo(jac.Col(j), r[:], after[:])
			floats.Scale(1/nudge, jac.Col(j))
			lo[j], hi[j] = -most-c[j], most-c[j]
		}
		box.Solve(step, jac, r[:], nil, lo, hi, lsq.NewSpectrum(jac, r[:]).Ridge(radius, 1e-6))
		next := timing(floats.AddTo(make([]float64, len(c)), c, step))
		if after := terms(next); floats.Norm(after[:], 2) < 0.999*floats.Norm(r[:], 2) {
			c, r, radius = next, after, min(0.1, 2*radius)
		} else {
			radius = floats.Norm(step, 2) / 4
		}
	}
	return c, floats.Dot(r[:], r[:])
}
