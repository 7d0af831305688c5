package electrodes

import (
	"errors"
	"fmt"
	"math"
	"sync"

	"ionglide/internal/mat3"
	"ionglide/internal/matn"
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

// locals holds scratch space, since a fit or a plan looks for wells by the hundred thousand.
var locals = sync.Pool{New: func() any { return new(Local) }}

// Well returns the well into which an ion at near would settle with the dc
// electrodes at volts. If there is none, the error wraps ErrNoWell.
// It panics if len(volts) != b.Len().
func (b *Basis) Well(volts []float64, near [3]float64) (Well, error) {
	if len(volts) != b.Len() {
		panic("electrodes: wrong number of voltages")
	}
	local := locals.Get().(*Local)
	defer locals.Put(local)
	x, hessian, err := descend(Ensemble{b}.energy(local, volts), near[:])
	if err != nil {
		return Well{}, fmt.Errorf("%w near %s: %w", ErrNoWell, units.FormatPoint(near), err)
	}
	p := mat3.Vec(x)
	values, axes := mat3.Eigen(mat3.ScaleMat(1/b.ion.Mass, matn.Block(hessian, 0, 0)))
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
