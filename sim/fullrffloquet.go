package sim

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/lti"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// orbit is the motion, with the rf's period, that takes the place of a well's minimum.
type orbit struct {
	ground      state // the Floquet ground state, at one moment
	well        electrodes.Well
	micromotion float64
	displaced   [3][]float64 // the point of phase space at which each mode has Q alone
}

// orbit finds the periodic motion near a well of the pseudopotential, for the
// row that p holds and the rf's present phase. age is as t in groundState.
func (p *player) orbit(pseudo electrodes.Well, age float64) (orbit, error) {
	omega, phase := p.drive.omega, p.drive.omega*p.time+p.drive.phase
	lap := &player{
		basis: p.basis, qm: p.qm, filter: &lti.Filter{}, start: pseudo, input: p.input,
		strides: map[float64]*stride{}, volts: p.volts,
	}
	lap.driveWith(rfDrive{p.drive.ctx, omega, phase})
	if err := p.basis.LocalTo(&lap.local, pseudo.Position, electrodes.Gradient); err != nil {
		return orbit{}, err
	}
	quiver := mat3.Scale(p.qm/(omega*omega), lap.local.RF.Gradient)
	x, v := mat3.AddScaled(pseudo.Position, math.Cos(phase), quiver), mat3.Scale(-omega*math.Sin(phase), quiver)

	// Newton's method closes the path. Phase space is (x, v/Ω), in metres.
	for range 30 {
		path, err := lap.lapFrom(x, v)
		if err != nil {
			break
		}
		monodromy := mat.NewDense(6, 6, nil)
		for c := range 6 {
			monodromy.SetCol(c, phasePoint(lap.state.X[c], lap.state.V[c], omega))
		}
		var step mat.VecDense
		miss := mat.NewVecDense(6, phasePoint(mat3.Sub(x, lap.state.x), mat3.Sub(v, lap.state.v), omega))
		if step.SolveVec(plusIdentity(monodromy, -1), miss) != nil {
			break
		}
		dx, dv := phaseParts(&step, omega)
		x, v = mat3.Add(x, dx), mat3.Add(v, dv)
		if step.Norm(2) > 1e-12 {
			continue
		}
		o := orbit{ground: state{x: x, v: v}}
		if !o.findModes(monodromy, pseudo.Axes, omega, age) {
			break
		}
		o.average(&path)
		return o, nil
	}
	q, err := p.basis.MathieuQ(pseudo.Position)
	if err != nil {
		return orbit{}, err
	}
	return orbit{}, fmt.Errorf("the well at %s, where q = %.3g and the pseudopotential's lowest mode is %s, is %w",
		units.FormatPoint(pseudo.Position), q, units.Format(pseudo.Freqs[0], units.Hertz), ErrUnstable)
}

// lapSteps divides a period of the rf. It is more than a run takes, so that the
// mean and the extent of the path can be read from the steps.
const lapSteps = 32

// lapFrom follows one period of the rf from (x, v), with the six solutions
// starting as the unit vectors of phase space, and returns the state after each step.
func (p *player) lapFrom(x, v mat3.Vec) (path [lapSteps]state, err error) {
	p.state, p.time, p.force = state{x: x, v: v}, 0, accelerations{}
	for k := range 3 {
		p.state.X[k][k], p.state.V[3+k][k] = 1, p.drive.omega
	}
	for i := 0; i < lapSteps && err == nil; i++ {
		err = p.step(2*math.Pi/(lapSteps*p.drive.omega), 0)
		path[i] = p.state
	}
	return path, err
}

// average fills in the well's position and axes, as means over the period, and the micromotion.
func (o *orbit) average(path *[lapSteps]state) {
	var mean state
	for _, s := range path {
		mean.x = mat3.AddScaled(mean.x, 1./lapSteps, s.x)
		for c := range mean.X {
			mean.X[c] = mat3.Add(mean.X[c], s.X[c])
		}
	}
	o.well.Position = mean.x
	for _, s := range path {
		o.micromotion = max(o.micromotion, mat3.Dist(s.x, mean.x))
	}
	for i, start := range o.displaced {
		var axis mat3.Vec
		for c, weight := range start {
			axis = mat3.AddScaled(axis, weight, mean.X[c])
		}
		o.well.Axes[i] = mat3.Unit(axis)
	}
}

// findModes fills in the Floquet modes of a monodromy matrix S, and reports
// whether they lie in the first region of stability.
//
// A mode turns by an angle μ in a period. The quadratic form H = -J (S+1)⁻¹ (S-1)
// is conserved, and is tan(μ/2) (Q² + P²) in each mode. So it is positive
// definite just when every μ is between 0 and π, and then its normal form gives
// the modes through a symmetric eigenproblem, which equal frequencies do not
// harm: with H = L Lᵀ and K = Lᵀ J L, each mode is a plane that K turns by a
// right angle and stretches by tan(μ/2).
func (o *orbit) findModes(s *mat.Dense, axes mat3.Mat, omega, age float64) bool {
	j := mat.NewDense(6, 6, nil)
	for k := range 3 {
		j.Set(k, 3+k, 1)
		j.Set(3+k, k, -1)
	}
	var cayley, form, k mat.Dense
	if cayley.Solve(plusIdentity(s, 1), plusIdentity(s, -1)) != nil {
		return false
	}
	form.Mul(j.T(), &cayley)
	var chol mat.Cholesky
	if !chol.Factorize(mat.NewSymDense(6, form.RawMatrix().Data)) {
		return false
	}
	var l, inverse mat.TriDense
	chol.LTo(&l)
	k.Product(l.T(), j, &l)
	var (
		square mat.SymDense
		eigen  mat.EigenSym
	)
	square.SymOuterK(1, &k)
	if inverse.InverseTri(&l) != nil || !eigen.Factorize(&square, true) {
		return false
	}
	var displacements, taken []*mat.VecDense
	for _, axis := range axes {
		var d mat.VecDense
		d.MulVec(l.T(), mat.NewVecDense(6, phasePoint(axis, mat3.Vec{}, omega)))
		d.ScaleVec(1/d.Norm(2), &d)
		displacements = append(displacements, &d)
	}
	for i := range 3 {
		var q, p, back mat.VecDense
		q.CloneFromVec(nearestInEigenspace(&eigen, 2*i, displacements, taken))
		p.MulVec(k.T(), &q)
		tangent := p.Norm(2)
		p.ScaleVec(1/tangent, &p)
		taken = append(taken, &q, &p)

		var x, v [2]mat3.Vec
		for n, u := range taken[2*i:] {
			back.MulVec(inverse.T(), u)
			back.ScaleVec(math.Sqrt(tangent/omega), &back)
			x[n], v[n] = phaseParts(&back, omega)
		}
		secular := omega * math.Atan(tangent) / math.Pi
		o.well.Freqs[i], o.displaced[i] = secular/(2*math.Pi), phasePoint(x[0], v[0], omega)
		sin, cos := math.Sincos(secular * age)
		turn := func(pair [2]mat3.Vec) (mat3.Vec, mat3.Vec) {
			return mat3.AddScaled(mat3.Scale(cos, pair[0]), -sin, pair[1]), mat3.AddScaled(mat3.Scale(sin, pair[0]), cos, pair[1])
		}
		o.ground.X[2*i], o.ground.X[2*i+1] = turn(x)
		o.ground.V[2*i], o.ground.V[2*i+1] = turn(v)
	}
	return true
}

// nearestInEigenspace returns the unit vector closest to any of the candidates,
// among those that have eigenvalue i and are orthogonal to the vectors taken.
func nearestInEigenspace(eigen *mat.EigenSym, i int, candidates, taken []*mat.VecDense) *mat.VecDense {
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	values, best := eigen.Values(nil), mat.NewVecDense(6, nil)
	for _, c := range candidates {
		u := mat.NewVecDense(6, nil)
		for n, value := range values {
			if math.Abs(value-values[i]) <= 1e-8*values[i]+1e-13*values[5] {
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

func phasePoint(x, v mat3.Vec, omega float64) []float64 {
	return []float64{x[0], x[1], x[2], v[0] / omega, v[1] / omega, v[2] / omega}
}

func phaseParts(z *mat.VecDense, omega float64) (x, v mat3.Vec) {
	d := z.RawVector().Data
	return mat3.Vec(d[:3]), mat3.Scale(omega, mat3.Vec(d[3:]))
}

// plusIdentity returns m + s 1.
func plusIdentity(m *mat.Dense, s float64) *mat.Dense {
	sum := mat.DenseCopyOf(m)
	for i := range 6 {
		sum.Set(i, i, m.At(i, i)+s)
	}
	return sum
}
