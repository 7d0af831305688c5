package electrodes

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
)

// Target is what the ion should feel at one moment. The invariant's force
// F = m (Acceleration + M Position) says the same about the origin.
type Target struct {
	Position     [3]float64
	Acceleration [3]float64
	M            [3][3]float64
	// Reference is a confining curvature against which errors are measured.
	// The zero value stands for M with its eigenvalues made positive.
	Reference [3][3]float64
}

// Weights rank what Solve trades off. Each is the amount that costs one unit,
// so a smaller one matters more; zero takes the default.
//
// With ωᵢ the modes of the Reference and ω₀ the lowest, a sample costs
//
//	Σᵢ (δaᵢ / (ωᵢ² Position))² + Σᵢⱼ (δMᵢⱼ ω₀² / (ωᵢ² ωⱼ² Curvature))² + Σ (v² + (Smoothing dv/dt)²) / Volts²
//
// which puts the force first, the weakest mode's curvature second, and leaves
// what Laplace's equation forbids in the stiff modes, where it does least harm.
type Weights struct {
	Position  float64 // a shift of the well, in metres; default 0.1 nm
	Curvature float64 // a relative error in the lowest mode's curvature; default 0.001
	Volts     float64 // default a twentieth of the widest supply's range
	Smoothing float64 // in seconds; default none, since smooth targets give smooth voltages
}

// Filter is a linear filter with unit gain at dc, x' = A x + B u, y = C x.
// dac.Filter is one.
type Filter interface {
	StateSpace() (a *mat.Dense, b, c []float64)
}

// Settings says how the electrodes are driven.
type Settings struct {
	Supplies []Supply // every dc electrode is on exactly one
	Weights  Weights
	// Period is the time between targets. Without it, slew limits, smoothing and
	// the filter do not apply, and each target is solved on its own.
	Period float64
	// Filter, if set, lies between the supplies and the electrodes. Row k is then
	// held for a Period, and target k is met in the middle of it.
	Filter Filter
	// Rows is the number of rows of voltages; the last is held through any
	// further targets. Zero means a row for each target.
	Rows int
	// First and Last, if set, are the first and the last row.
	First, Last []float64
	// Near, if set, holds a row for each time. Voltages are then charged for their
	// distance from it, and not from zero.
	Near []float64
}

// Residual is what the voltages make at a target, less what it asks for.
type Residual struct {
	Force     [3]float64    // in newtons
	Curvature [3][3]float64 // the traceless part of the error in M
	Trace     float64       // the error in the trace of M, which no dc voltage can change
}

// Solution holds the voltages that Solve chose.
type Solution struct {
	Volts     []float64  // row k, dc electrode e at k*Len()+e
	Residuals []Residual // by target, after the filter
	Limited   bool       // some supply is at its range or slew limit
	Converged bool       // otherwise Volts are within the limits, but not the best
}

// rowsPerTarget counts three components of force and six of curvature.
const rowsPerTarget = 9

// system is the weighted equations of one time: rowsPerTarget for each ion.
type system struct {
	a      lsq.Matrix
	b      []float64
	frames []frame // by ion
}

// frame is the axes and the weights of one target's equations.
type frame struct {
	axes   mat3.Mat
	weight [rowsPerTarget]float64
}

// Solve returns the voltages that best make the targets, by weighted and
// regularised least squares within the supplies' limits. The work grows in
// proportion to both the number of targets and the number of electrodes.
func (b *Basis) Solve(targets []Target, set Settings) (*Solution, error) {
	return Ensemble{b}.Solve(targets, set)
}

// Solve is [Basis.Solve] for several ions. The targets, and the residuals, are
// those of every ion at one time and then at the next. They describe what the
// trap does, and leave out the ions' repulsion.
func (e Ensemble) Solve(targets []Target, set Settings) (*Solution, error) {
	w, err := e[0].wire(set.Supplies, set.Period)
	if err != nil {
		return nil, err
	}
	n, times, width := len(w.low), len(targets)/len(e), e[0].Len()
	set.Rows, set.Weights = cmp.Or(set.Rows, times), set.Weights.WithDefaults(set.Supplies)
	if set.Rows < 1 || set.Rows > times || times*len(e) != len(targets) {
		return nil, input.Errorf("", 0, "%d rows cannot be solved from %d targets", set.Rows, len(targets))
	}
	if set.Near != nil && len(set.Near) != times*width {
		return nil, input.Errorf("", 0, "%d voltages to stay near are not a row for each of %d times", len(set.Near), times)
	}
	p := &coupled{Settings: set, wiring: w, ridge: 1 / (set.Weights.Volts * set.Weights.Volts), near: make([]float64, times*n)}
	for i, v := range set.Near {
		p.near[i/width*n+w.supplyOf[i%width]] = v
	}
	ideal, converged, err := p.solveEach(e, targets)
	if err != nil {
		return nil, err
	}
	sol := &Solution{Converged: converged, Volts: make([]float64, set.Rows*width)}
	rows, made := ideal[:set.Rows*n], ideal
	if set.Period > 0 && set.Rows > 1 {
		if rows, made, err = p.solve(ideal, sol); err != nil {
			return nil, err
		}
	}
	for i := range sol.Volts {
		s := w.supplyOf[i%width]
		v := rows[i/width*n+s]
		sol.Volts[i], sol.Limited = v, sol.Limited || w.low[s] < w.high[s] && (v == w.low[s] || v == w.high[s])
	}
	sol.Residuals = make([]Residual, 0, len(targets))
	r := make([]float64, rowsPerTarget*len(e))
	for k, s := range p.systems {
		s.misfitTo(r, made[k*n:][:n])
		for i, b := range e {
			sol.Residuals = append(sol.Residuals, s.frames[i].residual(r[i*rowsPerTarget:], b.ion.Mass))
		}
	}
	return sol, nil
}

// WithDefaults returns the weights with each zero replaced by its default for these supplies.
func (w Weights) WithDefaults(supplies []Supply) Weights {
	widest := 0.0
	for _, s := range supplies {
		widest = max(widest, s.High-s.Low)
	}
	return Weights{cmp.Or(w.Position, 1e-10), cmp.Or(w.Curvature, 1e-3), cmp.Or(w.Volts, widest/20, 1), w.Smoothing}
}

// solveEach sets up the equations of each time, and solves each on its own.
func (p *coupled) solveEach(e Ensemble, targets []Target) (ideal []float64, converged bool, err error) {
	n, times, height := len(p.low), len(targets)/len(e), rowsPerTarget*len(e)
	p.systems, ideal = make([]system, times), make([]float64, times*n)
	frames, done := make([]frame, len(targets)), make([]bool, times)
	err = parallel.Blocks(times, 64, func(lo, hi int) error {
		var (
			local Local
			box   lsq.Box
		)
		data := make([]float64, (hi-lo)*(n+1)*height)
		for k := lo; k < hi; k++ {
			own, s := data[(k-lo)*(n+1)*height:], &p.systems[k]
			*s = system{lsq.Matrix{Rows: height, Data: own[height:][:n*height]}, own[:height], frames[k*len(e):][:len(e)]}
			for i, b := range e {
				target := &targets[k*len(e)+i]
				if err := b.LocalTo(&local, target.Position, Hessian); err != nil {
					return err
				}
				if !s.build(i, target, &local, p.supplyOf, b.chargeToMass(), p.Weights) {
					return input.Errorf("", 0, "target %d has no curvature to measure errors against, or is not finite", k*len(e)+i)
				}
			}
			done[k] = box.Solve(ideal[k*n:][:n], s.a, s.b, p.near[k*n:][:n], p.low, p.high, p.ridge)
		}
		return nil
	})
	return ideal, !slices.Contains(done, false), err
}

// build fills in the equations of one ion, and reports whether the target allows it.
func (s *system) build(ion int, t *Target, l *Local, supplyOf []int, qm float64, w Weights) bool {
	reference := t.Reference
	if reference == (mat3.Mat{}) {
		floor := 1e-3 * mat3.Frobenius(t.M) // keeps the weights finite where a mode passes through zero
		reference = mat3.Apply(t.M, func(v float64) float64 { return max(math.Abs(v), floor) })
	}
	stiff, axes := mat3.Eigen(reference)
	if !(stiff[0] > 0) || !finite(mat3.Norm(t.Acceleration)+mat3.Frobenius(t.M)) {
		return false
	}
	f, first := &s.frames[ion], ion*rowsPerTarget
	f.axes = axes
	for i := range 3 {
		f.weight[i] = 1 / (stiff[i] * w.Position)
	}
	for r, p := range mat3.Entries {
		f.weight[3+r] = stiff[0] / (stiff[p[0]] * stiff[p[1]] * w.Curvature) * mat3.EntryWeight(p)
	}
	g, h := l.Total(nil)
	missingG, missingH := mat3.AddScaled(mat3.Scale(-qm, g), -1, t.Acceleration), mat3.AddScaledMat(t.M, -qm, h)
	f.project(s.b[first:], 1, &missingG, &missingH)
	for e, supply := range supplyOf {
		f.project(s.a.Col(supply)[first:], qm, &l.DC[e].Gradient, &l.DC[e].Hessian)
	}
	return true
}

// project adds to dst a gradient and a Hessian, scaled, weighted and turned into the reference's axes.
func (f *frame) project(dst []float64, scale float64, g *mat3.Vec, h *mat3.Mat) {
	var turned mat3.Mat
	for i := range 3 {
		x, y, z := f.axes[i][0], f.axes[i][1], f.axes[i][2]
		dst[i] += scale * f.weight[i] * (x*g[0] + y*g[1] + z*g[2])
		for j := range 3 {
			turned[i][j] = x*h[j][0] + y*h[j][1] + z*h[j][2]
		}
	}
	for r, p := range &mat3.Entries {
		a, t := &f.axes[p[0]], &turned[p[1]]
		dst[3+r] += scale * f.weight[3+r] * (a[0]*t[0] + a[1]*t[1] + a[2]*t[2])
	}
}

// misfitTo stores A x - b in r.
func (s *system) misfitTo(r, x []float64) {
	floats.ScaleTo(r, -1, s.b)
	s.a.AddMulTo(r, x)
}

// residual takes the weights off a misfit.
func (f *frame) residual(r []float64, mass float64) Residual {
	var (
		res Residual
		m   mat3.Mat
	)
	for i, axis := range f.axes {
		res.Force = mat3.AddScaled(res.Force, -mass*r[i]/f.weight[i], axis)
	}
	for i, p := range mat3.Entries {
		m[p[0]][p[1]] = r[3+i] / f.weight[3+i]
		m[p[1]][p[0]] = m[p[0]][p[1]]
	}
	res.Trace = mat3.Trace(m)
	res.Curvature = mat3.AddScaledMat(mat3.FromFrame(f.axes, m), -res.Trace/3, mat3.Identity())
	return res
}
