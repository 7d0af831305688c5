package plan

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
)

// snapshot is the trap's fields at the ions' places, in which forces and
// curvatures are linear in the volts. Volts are by supply here, not by electrode.
type snapshot struct {
	ions      []electrodes.Ion
	bases     electrodes.Ensemble
	positions []mat3.Vec
	fixed     []field   // by ion, with every supply at 0 V
	perVolt   [][]field // by ion and supply
}

// field is the derivatives of a potential in volts.
type field struct {
	gradient mat3.Vec
	hessian  mat3.Mat
}

// newSnapshot takes each supply's electrodes from wiring.
func newSnapshot(ions []electrodes.Ion, bases electrodes.Ensemble, wiring [][]int, positions []mat3.Vec) (*snapshot, error) {
	s := &snapshot{ions, bases, positions, make([]field, len(ions)), make([][]field, len(ions))}
	var local electrodes.Local
	for i, basis := range bases {
		if err := basis.LocalTo(&local, positions[i], electrodes.Hessian); err != nil {
			return nil, leavesTrap(err)
		}
		s.fixed[i].gradient, s.fixed[i].hessian = local.Total(nil)
		s.perVolt[i] = make([]field, len(wiring))
		for c, places := range wiring {
			for _, e := range places {
				f := &s.perVolt[i][c]
				f.gradient, f.hessian = mat3.Add(f.gradient, local.DC[e].Gradient), mat3.AddScaledMat(f.hessian, 1, local.DC[e].Hessian)
			}
		}
	}
	return s, nil
}

func (s *snapshot) dcGradient(ion int, volts []float64) (g mat3.Vec) {
	for c, v := range volts {
		g = mat3.AddScaled(g, v, s.perVolt[ion][c].gradient)
	}
	return g
}

func (s *snapshot) dcHessian(ion int, volts []float64) (h mat3.Mat) {
	for c, v := range volts {
		from := &s.perVolt[ion][c].hessian
		for i := range 3 {
			h[i][0], h[i][1], h[i][2] = h[i][0]+v*from[i][0], h[i][1]+v*from[i][1], h[i][2]+v*from[i][2]
		}
	}
	return h
}

// meanDC returns the curvature that the volts give a cluster's heaviest ion, averaged over the places of its ions.
func (s *snapshot) meanDC(c *cluster, volts []float64) (m mat3.Mat) {
	for _, i := range c.ions {
		m = mat3.AddScaledMat(m, c.chargeToMass()/float64(len(c.ions)), s.dcHessian(i, volts))
	}
	return m
}

// effect returns the volts, and then for each ion the acceleration and the curvature
// that they give it. Unless they are a change, that includes the rf and all else that is fixed.
func (s *snapshot) effect(volts []float64, change bool) []float64 {
	out := append(make([]float64, 0, len(volts)+effectSize*len(s.ions)), volts...)
	for i, ion := range s.ions {
		g, h := s.dcGradient(i, volts), s.dcHessian(i, volts)
		if !change {
			g, h = mat3.Add(g, s.fixed[i].gradient), mat3.AddScaledMat(h, 1, s.fixed[i].hessian)
		}
		a, m := mat3.Scale(-ion.Charge/ion.Mass, g), mat3.ScaleMat(ion.Charge/ion.Mass, h)
		out = mat3.AppendLeading(append(out, a[:]...), 3, &m)
	}
	return out
}

// effectSize counts an ion's acceleration and curvature.
const effectSize = 3 + 9

// effectOn picks an ion's acceleration and curvature out of an effect on n ions.
func effectOn(effect []float64, ion, n int) (mat3.Vec, mat3.Mat) {
	e := effect[len(effect)-effectSize*(n-ion):]
	return mat3.Vec(e), mat3.Mat{mat3.Vec(e[3:]), mat3.Vec(e[6:]), mat3.Vec(e[9:])}
}

// hessian returns that of the ions' whole energy.
func (s *snapshot) hessian(volts []float64) *mat.SymDense {
	_, h := s.bases.Repulsion(s.positions)
	for i, ion := range s.ions {
		matn.AddBlock(h, i, i, ion.Charge, mat3.AddScaledMat(s.fixed[i].hessian, 1, s.dcHessian(i, volts)))
	}
	return h
}

// equations are weighted linear conditions on the volts.
type equations struct {
	rows [][]float64
	goal []float64
}

// add asks that the sum of volts times row be goal, where a miss of tolerance costs one unit.
func (e *equations) add(row []float64, goal, tolerance float64) {
	e.rows, e.goal = append(e.rows, floats.ScaleTo(make([]float64, len(row)), 1/tolerance, row)), append(e.goal, goal/tolerance)
}

// solve returns the volts within their bounds that best meet the conditions, where
// leaving near by scale costs one unit. A scale of zero holds a supply there.
func (e *equations) solve(near, scale, low, high []float64) (volts []float64, converged bool) {
	n := len(near)
	a, b := lsq.NewMatrix(len(e.rows), n), make([]float64, len(e.rows))
	for r, row := range e.rows {
		b[r] = e.goal[r] - floats.Dot(row, near)
		for c, v := range row {
			a.Col(c)[r] = v * scale[c]
		}
	}
	volts, lo, hi := make([]float64, n), make([]float64, n), make([]float64, n)
	for c, s := range scale {
		if s > 0 {
			lo[c], hi[c] = (low[c]-near[c])/s, (high[c]-near[c])/s
		}
	}
	converged = new(lsq.Box).Solve(volts, a, b, nil, lo, hi, 1)
	floats.Mul(volts, scale)
	floats.Add(volts, near)
	return volts, converged
}

// curvatureRow returns, by supply, the mean over some ions of the dc curvature between two directions.
func (s *snapshot) curvatureRow(ions []int, chargeToMass float64, a, b mat3.Vec) []float64 {
	row := make([]float64, len(s.perVolt[0]))
	for _, i := range ions {
		for c := range row {
			row[c] += chargeToMass / float64(len(ions)) * mat3.Form(a, s.perVolt[i][c].hessian, b)
		}
	}
	return row
}

// askCurvature adds the conditions that a cluster's mean dc curvature be dc. They are
// ranked as [electrodes.Weights] has it for the well m, with this relative tolerance.
//
// If has is not zero, it is a far weaker axial curvature than m's, and that counts with
// the relative tolerance soft. A shear ε then counts by the ε²/M that it takes from the
// axial mode. Electrodes that give a quartic also give a shear, and to cancel it would waste volts.
func (s *snapshot) askCurvature(e *equations, c *cluster, m, dc mat3.Mat, tolerance, has, soft float64) {
	stiff, axes := mat3.Eigen(m)
	for _, p := range mat3.Entries {
		a, b := axes[p[0]], axes[p[1]]
		within := tolerance * math.Abs(stiff[p[0]]*stiff[p[1]]/stiff[0]) / mat3.EntryWeight(p)
		if has > 0 && p[1] == 0 {
			within = soft * has
		} else if has > 0 && p[0] == 0 {
			within = soft * math.Sqrt(has*stiff[p[1]]/2/c.shearCost)
		}
		e.add(s.curvatureRow(c.ions, c.chargeToMass(), a, b), mat3.Form(a, dc, b), within)
	}
}

// forceRow returns, by supply, the force along an axis on some ions together.
func (s *snapshot) forceRow(axis int, ions ...int) []float64 {
	row := make([]float64, len(s.perVolt[0]))
	for _, i := range ions {
		for c := range row {
			row[c] -= s.ions[i].Charge * s.perVolt[i][c].gradient[axis]
		}
	}
	return row
}
