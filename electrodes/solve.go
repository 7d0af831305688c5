package electrodes

import (
	"cmp"
	"math"
	"slices"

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

// system is the weighted equations of one target.
type system struct {
	a      lsq.Matrix
	b      [rowsPerTarget]float64
	axes   mat3.Mat
	weight [rowsPerTarget]float64
}

// Solve returns the voltages that best make the targets, by weighted and
// regularised least squares within the supplies' limits. The work grows in
// proportion to both the number of targets and the number of electrodes.
func (b *Basis) Solve(targets []Target, set Settings) (*Solution, error) {
	w, err := b.wire(set.Supplies, set.Period)
	if err != nil {
		return nil, err
	}
	set.Rows = cmp.Or(set.Rows, len(targets))
	if set.Rows < 1 || set.Rows > len(targets) {
		return nil, input.Errorf("", 0, "%d rows cannot be solved from %d targets", set.Rows, len(targets))
	}
	n, widest := len(w.low), 0.0
	for s := range n {
		widest = max(widest, w.high[s]-w.low[s])
	}
	set.Weights = Weights{
		cmp.Or(set.Weights.Position, 1e-10), cmp.Or(set.Weights.Curvature, 1e-3),
		cmp.Or(set.Weights.Volts, widest/20, 1), set.Weights.Smoothing,
	}
	ridge := 1 / (set.Weights.Volts * set.Weights.Volts)

	systems, ideal := make([]system, len(targets)), make([]float64, len(targets)*n)
	converged := make([]bool, len(targets))
	err = parallel.Blocks(len(targets), 64, func(lo, hi int) error {
		var (
			local Local
			box   lsq.Box
		)
		data := make([]float64, (hi-lo)*n*rowsPerTarget)
		for k := lo; k < hi; k++ {
			if err := b.LocalTo(&local, targets[k].Position, Hessian); err != nil {
				return err
			}
			s := &systems[k]
			s.a = lsq.Matrix{Rows: rowsPerTarget, Data: data[(k-lo)*n*rowsPerTarget:][:n*rowsPerTarget]}
			if !s.build(&targets[k], &local, w.supplyOf, b.chargeToMass(), set.Weights) {
				return input.Errorf("", 0, "target %d has no curvature to measure errors against, or is not finite", k)
			}
			converged[k] = box.Solve(ideal[k*n:][:n], s.a, s.b[:], nil, w.low, w.high, ridge)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}

	sol := &Solution{Converged: !slices.Contains(converged, false)}
	rows, made := ideal[:set.Rows*n], ideal
	if set.Period > 0 && set.Rows > 1 {
		h := &horizon{systems: systems, wiring: w, Settings: set, ridge: ridge}
		if rows, made, err = h.solve(ideal, sol); err != nil {
			return nil, err
		}
	}
	sol.Volts = make([]float64, set.Rows*b.Len())
	for k := range set.Rows {
		for e, s := range w.supplyOf {
			v := rows[k*n+s]
			sol.Volts[k*b.Len()+e] = v
			sol.Limited = sol.Limited || w.low[s] < w.high[s] && (v == w.low[s] || v == w.high[s])
		}
	}
	sol.Residuals = make([]Residual, len(targets))
	for k := range systems {
		sol.Residuals[k] = systems[k].residual(made[k*n:][:n], b.ion.Mass)
	}
	return sol, nil
}

// build fills in the equations, and reports whether the target allows it.
func (s *system) build(t *Target, l *Local, supplyOf []int, qm float64, w Weights) bool {
	reference := t.Reference
	if reference == (mat3.Mat{}) {
		floor := 1e-3 * mat3.Frobenius(t.M)
		reference = mat3.Apply(t.M, func(v float64) float64 { return max(math.Abs(v), floor) })
	}
	stiff, axes := mat3.Eigen(reference)
	if !(stiff[0] > 0) || !finite(mat3.Norm(t.Acceleration)+mat3.Frobenius(t.M)) {
		return false
	}
	s.axes = axes
	for i := range 3 {
		s.weight[i] = 1 / (stiff[i] * w.Position)
	}
	for r, p := range mat3.Entries {
		s.weight[3+r] = stiff[0] / (stiff[p[0]] * stiff[p[1]] * w.Curvature) * mat3.EntryWeight(p)
	}
	g, h := l.Total(nil)
	missingG, missingH := mat3.AddScaled(mat3.Scale(-qm, g), -1, t.Acceleration), mat3.AddScaledMat(t.M, -qm, h)
	s.project(s.b[:], 1, &missingG, &missingH)
	for e, supply := range supplyOf {
		s.project(s.a.Col(supply), qm, &l.DC[e].Gradient, &l.DC[e].Hessian)
	}
	return true
}

// project adds to dst a gradient and a Hessian, scaled, weighted and turned into the reference's axes.
func (s *system) project(dst []float64, scale float64, g *mat3.Vec, h *mat3.Mat) {
	var turned mat3.Mat
	for i := range 3 {
		x, y, z := s.axes[i][0], s.axes[i][1], s.axes[i][2]
		dst[i] += scale * s.weight[i] * (x*g[0] + y*g[1] + z*g[2])
		for j := range 3 {
			turned[i][j] = x*h[j][0] + y*h[j][1] + z*h[j][2]
		}
	}
	for r, p := range &mat3.Entries {
		a, t := &s.axes[p[0]], &turned[p[1]]
		dst[3+r] += scale * s.weight[3+r] * (a[0]*t[0] + a[1]*t[1] + a[2]*t[2])
	}
}

// misfit returns A x - b.
func (s *system) misfit(x []float64) (r [rowsPerTarget]float64) {
	for i, v := range s.b {
		r[i] = -v
	}
	s.a.AddMulTo(r[:], x)
	return r
}

func (s *system) residual(x []float64, mass float64) Residual {
	r := s.misfit(x)
	var (
		res Residual
		m   mat3.Mat
	)
	for i, axis := range s.axes {
		res.Force = mat3.AddScaled(res.Force, -mass*r[i]/s.weight[i], axis)
	}
	for i, p := range mat3.Entries {
		m[p[0]][p[1]] = r[3+i] / s.weight[3+i]
		m[p[1]][p[0]] = m[p[0]][p[1]]
	}
	res.Trace = mat3.Trace(m)
	res.Curvature = mat3.AddScaledMat(mat3.FromFrame(s.axes, m), -res.Trace/3, mat3.Identity())
	return res
}
