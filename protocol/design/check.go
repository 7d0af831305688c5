package design

import (
	"context"
	"errors"
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/invariant"
)

// harmonicWell is the well at one time: the ion accelerates by a - M x.
type harmonicWell struct {
	m mat3.Mat
	a mat3.Vec
}

// in returns the well in its first dim dimensions, using the memory of scratch.
func (w *harmonicWell) in(dim int, scratch []float64) invariant.Harmonic {
	return invariant.Harmonic{M: mat3.AppendLeading(scratch[:0], dim, &w.m), A: w.a[:dim]}
}

// wellHistory is a time-dependent harmonic well. Propagating a state through it
// uses only the equations of motion, and so checks the invariant.
type wellHistory struct {
	dim                  int
	duration, mass, hbar float64
	at                   func(tau float64) (harmonicWell, error)
}

// propagate starts in the first well's ground state, and returns the quanta in
// the last well. If watch is not nil, it sees the packet's widths at the start
// and after each step.
func (w wellHistory) propagate(ctx context.Context, steps int, watch func(step int, widths mat3.Vec)) (float64, error) {
	first, err := w.at(0)
	if err != nil {
		return 0, err
	}
	var scratch [3][9]float64
	state := invariant.GroundState(first.in(w.dim, scratch[0][:]))
	show := func(step int) {
		if watch == nil {
			return
		}
		var widths mat3.Vec
		for i := range w.dim {
			widths[i] = state.Width(i) * math.Sqrt(w.hbar/(2*w.mass))
		}
		watch(step, widths)
	}
	show(0)
	const batch = 2048 // steps whose wells are held at once
	wells := make([]harmonicWell, 2*min(batch, steps)+1)
	last, h := first, w.duration/float64(steps)
	for done := 0; done < steps; done += batch {
		count := min(batch, steps-done)
		wells[0] = last
		err := parallel.Blocks(2*count, 256, func(lo, hi int) (err error) {
			for k := lo + 1; k <= hi && err == nil; k++ {
				wells[k], err = w.at(float64(2*done+k) / float64(2*steps))
			}
			return err
		})
		if err = errors.Join(err, ctx.Err()); err != nil {
			return 0, err
		}
		for k := range count {
			state.Step(h, wells[2*k].in(w.dim, scratch[0][:]), wells[2*k+1].in(w.dim, scratch[1][:]), wells[2*k+2].in(w.dim, scratch[2][:]))
			show(done + k + 1)
		}
		last = wells[2*count]
	}
	return state.Quanta(last.in(w.dim, scratch[0][:]), w.mass/w.hbar), nil
}

const (
	// maxCheckSteps bounds the work of a propagation to a few seconds.
	maxCheckSteps = 1 << 22
	// checkPhase is the first try at a step, in radians of the fastest mode. It errs by 1e-9 of the phase.
	checkPhase = 0.02
)

// settle propagates with ever more steps, until the quanta are known to 1% or
// are negligible beside target.
func (w wellHistory) settle(ctx context.Context, steps int, target float64) (float64, error) {
	before := math.NaN()
	for ; ; steps *= 2 {
		quanta, err := w.propagate(ctx, steps, nil)
		if err != nil || quanta < 1e-5*target || math.Abs(quanta-before) < 0.01*quanta || steps > maxCheckSteps/2 {
			return quanta, err
		}
		before = quanta
	}
}

// radians bounds the phase through which the loaded design's fastest mode, or
// its fastest control function, turns.
func (t *designTask) radians() float64 {
	stiffest := 0.0
	for _, p := range t.fine.probes {
		stiffest = max(stiffest, mat3.Frobenius(p.M))
	}
	return max(math.Sqrt(stiffest)*t.Duration, math.Pi*float64(t.harmonic()))
}

// Quanta propagates the first well's ground state through the samples of M and
// F, joined by straight lines, and returns the quanta in the last well. mass is
// in kg, or 0 for units in which m = ħ = 1.
func (p *Protocol) Quanta(mass float64) (float64, error) {
	if err := p.checkShape(); err != nil {
		return 0, err
	}
	last, stiffest := len(p.T)-1, 0.0
	for _, k := range []int{0, last} {
		if values, _ := mat3.BlockEigen(p.Dim, p.M[k]); !(values[0] > 0) {
			return 0, errors.New("the protocol must start and end in a well that confines")
		}
	}
	for _, m := range p.M {
		stiffest = max(stiffest, mat3.Frobenius(m))
	}
	w := wellHistory{dim: p.Dim, duration: p.T[last] - p.T[0]}
	w.mass, w.hbar = (&Problem{Mass: mass}).constants()
	w.at = func(tau float64) (harmonicWell, error) {
		k := min(int(tau*float64(last)), last-1)
		s := tau*float64(last) - float64(k)
		return harmonicWell{
			mat3.AddScaledMat(mat3.ScaleMat(1-s, p.M[k]), s, p.M[k+1]),
			mat3.AddScaled(mat3.Scale((1-s)/w.mass, p.F[k]), s/w.mass, p.F[k+1]),
		}, nil
	}
	each := math.Ceil(math.Sqrt(stiffest) * w.duration / checkPhase / float64(last))
	if !(each >= 1 && each*float64(last) <= maxCheckSteps) {
		return 0, errors.New("the protocol spans too many oscillations to propagate; are its units right?")
	}
	return w.settle(context.Background(), last*int(each), 1e-7) // so 1e-12 quanta count as none
}
