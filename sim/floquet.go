package sim

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// ErrUnstable marks voltages at which the rf does not hold the ion, although
// the pseudopotential has a well.
var ErrUnstable = errors.New("outside the first region of Mathieu stability")

// floquetModes are the small oscillations about the orbit that has the rf's period.
//
// Here a point of phase space is √(m/m₀) (x, v/Ω), in metres, with all positions first.
type floquetModes struct{}

func (floquetModes) groundState(ctx context.Context, m *model, normal *electrodes.Crystal, volts []float64, t float64) (*ground, error) {
	g := &ground{state: newState(len(m.ions)), time: t, volts: volts, normal: normal, period: 2 * math.Pi / m.forces.omega()}
	if path, ok := m.closeOrbit(g); ok {
		if modes, freqs, ok := m.floquetBasis(m.phaseMatrix(path[lapSteps-1]), normal); ok {
			m.describe(g, path, modes, freqs)
			return g, nil
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	highest, where := 0.0, normal.Positions[0]
	for i, p := range normal.Positions {
		if q, err := m.bases[i].MathieuQ(p); err == nil && q > highest {
			highest, where = q, p
		}
	}
	return nil, fmt.Errorf("the well at %s, where q = %.3g and the pseudopotential's lowest mode is %s, is %w",
		units.FormatPoint(where), highest, units.Format(normal.Modes[0].Freq, units.Hertz), ErrUnstable)
}

// phaseScale returns what turns coordinate row of a position, and of a velocity, into phase space.
func (m *model) phaseScale(row int) (x, v float64) {
	x = math.Sqrt(m.ions[row/3].Mass / m.mass())
	return x, x / m.forces.omega()
}

// phaseMatrix returns the solutions of s as columns.
func (m *model) phaseMatrix(s state) *mat.Dense {
	w := m.width()
	d := mat.NewDense(w, w, nil)
	for row := range w / 2 {
		x, v := m.phaseScale(row)
		addScaled(d.RawRowView(row), x, s.x[row*w:])
		addScaled(d.RawRowView(w/2+row), v, s.v[row*w:])
	}
	return d
}

// setSolutions undoes phaseMatrix.
func (m *model) setSolutions(s state, d mat.Matrix) {
	w := m.width()
	for row := range w / 2 {
		x, v := m.phaseScale(row)
		for a := range w {
			s.x[row*w+a], s.v[row*w+a] = d.At(row, a)/x, d.At(w/2+row, a)/v
		}
	}
}

// closeOrbit sets the centres of g's state on the periodic orbit, by Newton's
// method. It returns the states through a lap whose solutions start as the unit vectors of phase space.
func (m *model) closeOrbit(g *ground) (path []state, ok bool) {
	const (
		closed = 1e-12 // m: a ten-thousandth of the packet's width
		most   = 30    // it takes two or three, unless there is no such orbit
	)
	omega, w, s := m.forces.omega(), m.width(), g.state
	sin, cos := m.forces.wave(g.time)
	var local electrodes.Local
	for i, ion := range m.ions {
		if m.bases[i].LocalTo(&local, g.normal.Positions[i], electrodes.Gradient) != nil {
			return nil, false
		}
		quiver := mat3.Scale(ion.Charge/(ion.Mass*omega*omega), local.RF.Gradient)
		*s.position(i), *s.velocity(i) = mat3.AddScaled(g.normal.Positions[i], cos, quiver), mat3.Scale(-omega*sin, quiver)
	}
	m.setSolutions(s, plusIdentity(mat.NewDense(w, w, nil), 1))
	x, v := s.x[w*w/2:], s.v[w*w/2:]
	for range most {
		if path, ok = m.lapStates(g); !ok {
			break
		}
		end, miss := path[lapSteps-1], mat.NewVecDense(w, nil)
		for row := range x {
			onX, onV := m.phaseScale(row)
			miss.SetVec(row, onX*(x[row]-end.x[w*w/2+row]))
			miss.SetVec(w/2+row, onV*(v[row]-end.v[w*w/2+row]))
		}
		var step mat.VecDense
		if step.SolveVec(plusIdentity(m.phaseMatrix(end), -1), miss) != nil {
			break
		}
		for row := range x {
			onX, onV := m.phaseScale(row)
			x[row], v[row] = x[row]+step.AtVec(row)/onX, v[row]+step.AtVec(w/2+row)/onV
		}
		if step.Norm(2) <= closed {
			return path, true
		}
	}
	return nil, false
}

// lapStates returns the state after each of the lapSteps parts of a lap from g's.
func (m *model) lapStates(g *ground) (path []state, ok bool) {
	p, err := m.lap(g, g.state)
	for err == nil && !p.hold.over() {
		if err = p.step(); p.hold.done == (len(path)+1)<<finest {
			path = append(path, p.state.clone())
		}
	}
	return path, err == nil
}

// floquetBasis returns the modes of a monodromy matrix S as pairs of columns,
// with their frequencies, and reports whether they lie in the first region of stability.
//
// A mode turns by an angle μ in a period. The quadratic form H = -J (S+1)⁻¹ (S-1)
// is conserved, and is tan(μ/2) (Q² + P²) in each mode. So it is positive
// definite just when every μ is between 0 and π, and then its normal form gives
// the modes through a symmetric eigenproblem, which equal frequencies do not
// harm: with H = L Lᵀ and K = Lᵀ J L, each mode is a plane that K turns by a
// right angle and stretches by tan(μ/2).
func (m *model) floquetBasis(s *mat.Dense, normal *electrodes.Crystal) (modes *mat.Dense, freqs []float64, ok bool) {
	w, omega := m.width(), m.forces.omega()
	j := mat.NewDense(w, w, nil)
	for k := range w / 2 {
		j.Set(k, w/2+k, 1)
		j.Set(w/2+k, k, -1)
	}
	var (
		cayley, form, k, vectors mat.Dense
		chol                     mat.Cholesky
		l, inverse               mat.TriDense
		square                   mat.SymDense
		eigen                    mat.EigenSym
	)
	if cayley.Solve(plusIdentity(s, 1), plusIdentity(s, -1)) != nil {
		return nil, nil, false
	}
	form.Mul(j.T(), &cayley)
	if !chol.Factorize(mat.NewSymDense(w, form.RawMatrix().Data)) {
		return nil, nil, false
	}
	chol.LTo(&l)
	k.Product(l.T(), j, &l)
	square.SymOuterK(1, &k)
	if inverse.InverseTri(&l) != nil || !eigen.Factorize(&square, true) {
		return nil, nil, false
	}
	eigen.VectorsTo(&vectors)
	var displacements, taken []*mat.VecDense
	for _, mode := range normal.Modes {
		d := mat.NewVecDense(w, nil)
		for row := range w / 2 {
			d.SetVec(row, mode.Vector[row/3][row%3])
		}
		d.MulVec(l.T(), mat.VecDenseCopyOf(d))
		d.ScaleVec(1/d.Norm(2), d)
		displacements = append(displacements, d)
	}
	modes = mat.NewDense(w, w, nil)
	for i := range w / 2 {
		q, p := nearestInEigenspace(eigen.RawValues(), &vectors, 2*i, displacements, taken), new(mat.VecDense)
		p.MulVec(k.T(), q)
		tangent := p.Norm(2)
		p.ScaleVec(1/tangent, p)
		taken, freqs = append(taken, q, p), append(freqs, omega*math.Atan(tangent)/(2*math.Pi*math.Pi))
		for n, u := range taken[2*i:] {
			var back mat.VecDense
			back.MulVec(inverse.T(), u)
			back.ScaleVec(math.Sqrt(tangent/omega), &back)
			modes.SetCol(2*i+n, back.RawVector().Data)
		}
	}
	return modes, freqs, true
}

// nearestInEigenspace returns the unit vector closest to any of the candidates,
// among those that have eigenvalue i and are orthogonal to the vectors taken.
func nearestInEigenspace(values []float64, vectors *mat.Dense, i int, candidates, taken []*mat.VecDense) *mat.VecDense {
	const equal, rounding = 1e-8, 1e-13 // relative to this eigenvalue, and to the largest
	best := mat.NewVecDense(len(values), nil)
	for _, c := range candidates {
		u := mat.NewVecDense(len(values), nil)
		for n, value := range values {
			if math.Abs(value-values[i]) <= equal*values[i]+rounding*values[len(values)-1] {
				u.AddScaledVec(u, mat.Dot(c, vectors.ColView(n)), vectors.ColView(n))
			}
		}
		for _, t := range taken {
			u.AddScaledVec(u, -mat.Dot(u, t), t)
		}
		if u.Norm(2) > (1+1e-6)*best.Norm(2) { // a tie goes to the first
			best = u
		}
	}
	best.ScaleVec(1/best.Norm(2), best)
	return best
}

// describe completes g from a lap and its modes: mean positions, micromotion,
// and each mode's secular part, which fixes its phase and gives its vector and name.
func (m *model) describe(g *ground, path []state, modes *mat.Dense, freqs []float64) {
	w, c := m.width(), *g.normal
	c.Positions, c.Modes, g.crystal = make([]mat3.Vec, len(m.ions)), nil, &c
	m.setSolutions(g.state, modes)
	g.meanSquare = make([]float64, w/2)
	secular := make([]complex128, w*w/4) // coordinate row of mode a, mass-weighted, at a*w/2+row
	for n, s := range path {
		var moved mat.Dense
		moved.Mul(mat.NewDense(w/2, w, s.x[:w*w/2]), modes)
		for a, freq := range freqs {
			back := cmplx.Rect(1./lapSteps, -2*math.Pi*freq*g.period*float64(n+1)/lapSteps)
			for row := range w / 2 {
				weight, _ := m.phaseScale(row)
				z := complex(weight*moved.At(row, 2*a), weight*moved.At(row, 2*a+1))
				secular[a*w/2+row] += back * z
				g.meanSquare[a] += abs2(z) / lapSteps
			}
		}
		for i := range c.Positions {
			c.Positions[i] = mat3.AddScaled(c.Positions[i], 1./lapSteps, *s.position(i))
		}
	}
	for _, s := range path {
		for i, mean := range c.Positions {
			g.micromotion = max(g.micromotion, mat3.Dist(*s.position(i), mean))
		}
	}
	unnamed := slices.Clone(g.normal.Modes)
	for a, freq := range freqs {
		mode, phase := takeNearest(&unnamed, secular[a*w/2:][:w/2])
		mode.Freq = freq
		c.Modes = append(c.Modes, mode)
		g.state.turn(a, -phase)
	}
}

// takeNearest removes from modes the one most like the complex vector z. It
// returns it with z's own direction, and the phase of z along it.
func takeNearest(modes *[]electrodes.CrystalMode, z []complex128) (electrodes.CrystalMode, float64) {
	nearest, most := 0, complex128(0)
	for i, mode := range *modes {
		overlap := complex128(0)
		for row, v := range z {
			overlap += v * complex(mode.Vector[row/3][row%3], 0)
		}
		if abs2(overlap) > abs2(most) {
			nearest, most = i, overlap
		}
	}
	mode, length := (*modes)[nearest], 0.0
	*modes = slices.Delete(*modes, nearest, nearest+1)
	mode.Vector = make([]mat3.Vec, len(z)/3)
	for row, v := range z {
		mode.Vector[row/3][row%3] = real(v * cmplx.Conj(most))
		length = math.Hypot(length, mode.Vector[row/3][row%3])
	}
	for i, v := range mode.Vector {
		mode.Vector[i] = mat3.Scale(1/length, v)
	}
	return mode, cmplx.Phase(most)
}

// plusIdentity returns m + s 1.
func plusIdentity(m *mat.Dense, s float64) *mat.Dense {
	sum := mat.DenseCopyOf(m)
	for i := range m.RawMatrix().Rows {
		sum.Set(i, i, m.At(i, i)+s)
	}
	return sum
}
