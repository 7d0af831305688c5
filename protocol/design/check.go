package design

import (
	"context"
	"errors"
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
)

// phasePoint is a position and a velocity.
type phasePoint struct{ x, v mat3.Vec }

// step advances ẍ = a - M x by h with the classical Runge-Kutta method, given M
// and a at the start, middle and end of the step.
func (p *phasePoint) step(h float64, m *[3]mat3.Mat, a *[3]mat3.Vec) {
	pull := func(k int, x mat3.Vec) mat3.Vec { return mat3.Sub(a[k], mat3.MulVec(m[k], x)) }
	half := mat3.AddScaled(p.x, h/2, p.v)
	k1, k2 := pull(0, p.x), pull(1, half)
	k3 := pull(1, mat3.AddScaled(half, h*h/4, k1))
	k4 := pull(2, mat3.AddScaled(p.x, h, mat3.AddScaled(p.v, h/2, k2)))
	middle := mat3.Add(k2, k3)
	p.x = mat3.AddScaled(p.x, h, mat3.AddScaled(p.v, h/6, mat3.Add(k1, middle)))
	p.v = mat3.AddScaled(p.v, h/6, mat3.AddScaled(mat3.Add(k1, k4), 2, middle))
}

// packetMode is a complex solution of ẍ = -M x: its real and imaginary parts.
type packetMode [2]phasePoint

// wronskian returns (aᵀ ḃ - ȧᵀ b)/2.
func (a *packetMode) wronskian(b *packetMode) complex128 {
	w := func(i, j int) float64 { return (mat3.Dot(a[i].x, b[j].v) - mat3.Dot(a[i].v, b[j].x)) / 2 }
	return complex(w(0, 0)-w(1, 1), w(0, 1)+w(1, 0))
}

// packetModes describe a pure Gaussian state about its mean, one a dimension.
type packetModes [3]packetMode

// groundModes returns the ground state of a well: x = R and v = i R⁻¹.
func groundModes(dim int, m mat3.Mat) (modes packetModes) {
	r, inverse := mat3.BlockPower(dim, m, -0.25), mat3.BlockPower(dim, m, 0.25)
	for i := range dim {
		modes[i][0].x, modes[i][1].v = r[i], inverse[i]
	}
	return modes
}

func (f *packetModes) step(dim int, h float64, m *[3]mat3.Mat) {
	var unforced [3]mat3.Vec
	for i := range dim {
		f[i][0].step(h, m, &unforced)
		f[i][1].step(h, m, &unforced)
	}
}

// harmonicWell is the well at one time: the ion accelerates by a - M x.
type harmonicWell struct {
	m mat3.Mat
	a mat3.Vec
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
	mean := phasePoint{x: mat3.MulVec(mat3.BlockPower(w.dim, first.m, -1), first.a)}
	modes := groundModes(w.dim, first.m)
	show := func(step int) {
		if watch == nil {
			return
		}
		var widths mat3.Vec
		for i := range w.dim {
			for _, f := range modes {
				widths[i] += f[0].x[i]*f[0].x[i] + f[1].x[i]*f[1].x[i]
			}
			widths[i] = math.Sqrt(widths[i] * w.hbar / (2 * w.mass))
		}
		watch(step, widths)
	}
	show(0)
	const batch = 2048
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
			a, b, c := &wells[2*k], &wells[2*k+1], &wells[2*k+2]
			m := [3]mat3.Mat{a.m, b.m, c.m}
			mean.step(h, &m, &[3]mat3.Vec{a.a, b.a, c.a})
			modes.step(w.dim, h, &m)
			show(done + k + 1)
		}
		last = wells[2*count]
	}
	off := mat3.Sub(mean.x, mat3.MulVec(mat3.BlockPower(w.dim, last.m, -1), last.a))
	energy := mat3.Form(off, mat3.BlockPower(w.dim, last.m, 0.5), off) + mat3.Form(mean.v, mat3.BlockPower(w.dim, last.m, -0.5), mean.v)
	quanta, ground := energy*w.mass/(2*w.hbar), groundModes(w.dim, last.m)
	for i := range w.dim {
		for j := range w.dim {
			beta := ground[i].wronskian(&modes[j])
			quanta += real(beta)*real(beta) + imag(beta)*imag(beta)
		}
	}
	return quanta, nil
}

// maxCheckSteps bounds the work of a propagation.
const maxCheckSteps = 1 << 22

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
	each := math.Ceil(math.Sqrt(stiffest) * w.duration / 0.02 / float64(last))
	if !(each >= 1 && each*float64(last) <= maxCheckSteps) {
		return 0, errors.New("the protocol spans too many oscillations to propagate; are its units right?")
	}
	return w.settle(context.Background(), last*int(each), 1e-7)
}
