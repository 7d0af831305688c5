package electrodes

import (
	"errors"
	"fmt"
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Well is a minimum of the potential, with its normal modes in ascending order of frequency.
type Well struct {
	Position [3]float64
	Freqs    [3]float64    // in Hz
	Axes     [3][3]float64 // Axes[i] is the unit vector along mode i
}

// Curvature returns the well's M.
func (w Well) Curvature() [3][3]float64 {
	var squares [3]float64
	for i, f := range w.Freqs {
		squares[i] = 4 * math.Pi * math.Pi * f * f
	}
	return mat3.FromFrame(w.Axes, mat3.Diag(squares))
}

// ErrNoWell marks a search that found nothing to hold an ion.
var ErrNoWell = errors.New("no well")

// Well returns the well into which an ion at near would settle with the dc
// electrodes at volts. If there is none, the error wraps ErrNoWell.
// It panics if len(volts) != b.Len().
func (b *Basis) Well(volts []float64, near [3]float64) (Well, error) {
	if len(volts) != b.Len() {
		panic("electrodes: wrong number of voltages")
	}
	var l Local
	qm := b.chargeToMass()
	p, m, err := descend(landscape{
		height: func(p mat3.Vec) (float64, error) {
			err := b.LocalTo(&l, p, Potential)
			if err != nil {
				return 0, err
			}
			return qm * l.TotalPotential(volts), nil
		},
		slope: func(p mat3.Vec) (mat3.Vec, mat3.Mat, error) {
			if err := b.LocalTo(&l, p, Hessian); err != nil {
				return mat3.Vec{}, mat3.Mat{}, err
			}
			g, h := l.Total(volts)
			return mat3.Scale(qm, g), mat3.ScaleMat(qm, h), nil
		},
	}, near)
	if err != nil {
		return Well{}, fmt.Errorf("%w near %s: %w", ErrNoWell, units.FormatPoint(near), err)
	}
	values, axes := mat3.Eigen(m)
	if !(values[0] > flat*values[2]) {
		return Well{}, fmt.Errorf("%w at %s: nothing confines the ion along (%.2f, %.2f, %.2f)",
			ErrNoWell, units.FormatPoint(p), axes[0][0], axes[0][1], axes[0][2])
	}
	w := Well{Position: p, Axes: axes}
	for i, v := range values {
		w.Freqs[i] = math.Sqrt(v) / (2 * math.Pi)
	}
	return w, nil
}

// flat is the curvature, relative to the strongest, that no longer counts as confinement.
const flat = 1e-7

// landscape is a function to minimise.
type landscape struct {
	height func(p mat3.Vec) (float64, error)
	slope  func(p mat3.Vec) (mat3.Vec, mat3.Mat, error)
}

// descend walks downhill from p to a stationary point, and returns it with the
// Hessian there. Its trust region grows only while the quadratic model holds,
// so it does not hop over a barrier into another well.
func descend(f landscape, p mat3.Vec) (mat3.Vec, mat3.Mat, error) {
	const (
		arrived = 1e-14 // m
		trusted = 2e-8  // m; below this, differences of the potential drown in rounding
		gone    = 0.05  // m
	)
	start, radius := p, 1e-6
	var blocked error
	for range 400 {
		g, h, err := f.slope(p)
		if err != nil {
			return p, h, err
		}
		values, axes := mat3.Eigen(h)
		floor := flat*max(-values[0], values[2]) + math.SmallestNonzeroFloat64
		var step mat3.Vec
		for i, axis := range axes {
			along := -mat3.Dot(g, axis) / max(math.Abs(values[i]), floor)
			step = mat3.AddScaled(step, max(-radius, min(radius, along)), axis)
		}
		length := mat3.Norm(step)
		if length < arrived && radius > arrived {
			return mat3.Add(p, step), h, nil
		}
		next := mat3.Add(p, step)
		there, err := f.height(next)
		if err != nil {
			if blocked, radius = err, length/4; radius < 1e-10 {
				break
			}
			continue
		}
		if length > trusted {
			here, err := f.height(p)
			if err != nil {
				return p, h, err
			}
			ratio := (there - here) / (mat3.Dot(g, step) + mat3.Form(step, h, step)/2)
			if !(ratio > 0.25) {
				radius = length / 4
				continue
			}
			if math.Abs(ratio-1) < 0.1 {
				radius = max(radius, 2*length)
			}
		}
		if p = next; mat3.Dist(p, start) > gone {
			break
		}
	}
	if blocked != nil {
		return p, mat3.Mat{}, fmt.Errorf("the ion slides out of the trap: %w", blocked)
	}
	return p, mat3.Mat{}, fmt.Errorf("the ion slides away, past %s", units.FormatPoint(p))
}
