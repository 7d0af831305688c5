package diabatic

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/dense"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/spline"
)

// The derivatives of a potential that are kept, with x along the axis. Ions stray
// by up to a tenth of a reach along it, and by a hundredth of that across.
const (
	dX = iota
	dY
	dZ
	dXX
	dXY
	dXZ
	dYY
	dYZ
	dZZ
	dXXX
	dXXY
	dXXZ
	dXXXX
	derivatives
)

// axis is a Split with the fields along the line through its ions.
type axis struct {
	*Split
	origin mat3.Vec
	frame  mat3.Mat // x runs from ion 0 to ion 1
	length float64  // of the tables
	// The tables have a column for each supply, and then one for all else that each ion feels.
	gradients, hessians spline.Table

	pull [2]float64 // an ion's acceleration in a unit gradient
	push [2]float64 // and from the other ion at unit distance
	// mobility is how much more than its mass suggests each coordinate gives way to a force, because of the micromotion.
	mobility vector
	omega    float64   // of the ions together, when they move as one
	room     []float64 // by supply, its range over the widest
	ends     [2]motion // together and apart
	aside    [2][2]mat3.Vec
	endMiss  [2][]float64 // what the ends' own volts miss of the conditions
}

// motion is the ions on their paths at one moment.
type motion struct {
	tau                 float64
	place, acceleration [2]float64
	parted              float64   // from 0 together to 1 apart
	near                []float64 // the volts to stay nearest to
}

func newAxis(s *Split) (*axis, error) {
	const (
		offAxis = 0.01 // reaches; the curvatures there are still about those of the axis
		margin  = 0.35 // reaches beyond the ends, which is more than the unknowns can move an ion
	)
	from, to := s.Apart.Positions[0], s.Apart.Positions[1]
	a := &axis{Split: s, origin: from, frame: mat3.Frame(mat3.Unit(mat3.Sub(to, from)))}
	first, last := 0.0, 0.0
	for e, rest := range []Rest{s.Together, s.Apart} {
		for _, p := range rest.Positions {
			first, last = min(first, a.along(p)), max(last, a.along(p))
		}
		a.ends[e] = motion{parted: float64(e), near: rest.Volts}
	}
	a.origin, a.length = a.point(first-margin*s.Reach), last-first+2*margin*s.Reach
	for e, rest := range []Rest{s.Together, s.Apart} {
		for i, p := range rest.Positions {
			a.ends[e].place[i] = a.along(p)
			if a.aside[e][i] = mat3.Sub(p, a.point(a.along(p))); mat3.Norm(a.aside[e][i]) > offAxis*s.Reach {
				return nil, ErrUnsuited
			}
		}
	}
	for i, stiffening := range s.Stiffening {
		across := 1 + stiffening*MobilityPerStiffening
		copy(a.mobility[3*i:], []float64{1, across, across})
	}
	if !(a.ends[0].gap() > 0) || a.tabulate() != nil {
		return nil, ErrUnsuited
	}
	forces, _ := s.Bases.Repulsion([][3]float64{{}, {1}})
	for i, ion := range s.Ions {
		a.pull[i], a.push[i] = -ion.Charge/ion.Mass, forces[i][0]/ion.Mass
	}
	a.omega = math.Sqrt(-(a.stiffness(a.ends[0], 0) + a.stiffness(a.ends[0], 1)) / 2)
	a.room = floats.SubTo(make([]float64, len(s.Low)), s.High, s.Low)
	floats.Scale(1/floats.Max(a.room), a.room)
	for e, m := range a.ends {
		a.endMiss[e] = a.conditions(m).miss(m.near)
	}
	return a, nil
}

func (m motion) gap() float64            { return m.place[1] - m.place[0] }
func (a *axis) along(p mat3.Vec) float64 { return mat3.Dot(mat3.Sub(p, a.origin), a.frame[0]) }
func (a *axis) point(q float64) mat3.Vec { return mat3.AddScaled(a.origin, q, a.frame[0]) }
func (a *axis) supplies() int            { return len(a.Wiring) }
func (a *axis) columns() int             { return len(a.Wiring) + 2 }

func (a *axis) tabulate() error {
	const perReach = 32 // the splines then err by a millionth
	n := int(perReach*a.length/a.Reach) + 4
	gradients, hessians := make([][]float64, n+1), make([][]float64, n+1)
	var local electrodes.Local
	for k := range gradients {
		row := make([]float64, dXXX*a.columns())
		add := func(column int, gradient mat3.Vec, hessian mat3.Mat) {
			g, h := mat3.MulVec(a.frame, gradient), mat3.InFrame(a.frame, hessian)
			for d, v := range [...]float64{dX: g[0], dY: g[1], dZ: g[2], dXX: h[0][0], dXY: h[0][1], dXZ: h[0][2], dYY: h[1][1], dYZ: h[1][2], dZZ: h[2][2]} {
				row[d*a.columns()+column] += v
			}
		}
		for i, basis := range a.Bases {
			if err := basis.LocalTo(&local, a.point(a.length*float64(k)/float64(n)), electrodes.Hessian); err != nil {
				return err
			}
			gradient, hessian := local.Total(nil)
			add(a.supplies()+i, gradient, mat3.AddScaledMat(hessian, (1+a.Stiffening[i])/a.mobility[3*i+1]-1, local.Pseudo.Hessian))
		}
		for c, places := range a.Wiring {
			for _, e := range places {
				add(c, local.DC[e].Gradient, local.DC[e].Hessian)
			}
		}
		gradients[k], hessians[k] = row[:dXX*a.columns()], row[dXX*a.columns():]
	}
	a.gradients, a.hessians = spline.Interpolating(gradients), spline.Interpolating(hessians)
	return nil
}

// series stores, by derivative and column, the Taylor coefficients of ion i's acceleration about q.
func (a *axis) series(dst []float64, i int, q float64) {
	n := a.columns()
	a.gradients.AddTo(dst[:dXX*n], a.pull[i], q/a.length)
	spline.Terms(len(a.hessians)-1, q/a.length, func(point int, w, dw, ddw float64) {
		h := a.hessians[point]
		floats.AddScaled(dst[dXX*n:dXXX*n], a.pull[i]*w, h)
		floats.AddScaled(dst[dXXX*n:dXXXX*n], a.pull[i]*dw/a.length, h[:3*n])
		floats.AddScaled(dst[dXXXX*n:derivatives*n], a.pull[i]*ddw/(a.length*a.length), h[:n])
	})
}

// total sums a row of columns for ion i.
func total(row, volts []float64, i int) float64 {
	return floats.Dot(row[:len(volts)], volts) + row[len(volts)+i]
}

// stiffnesses returns, by column, the change of ion i's axial acceleration with its place.
func (a *axis) stiffnesses(i int, q float64) []float64 {
	return a.hessians.AddTo(nil, a.pull[i], q/a.length)[:a.columns()]
}

func (a *axis) stiffness(m motion, i int) float64 {
	return total(a.stiffnesses(i, m.place[i]), m.near, i)
}

// conditions are linear ones on the volts, each in units of the miss that is worth a volt.
type conditions struct {
	rows, goal []float64
	room       []float64
}

func (c *conditions) add(row []float64, ion int, scale, goal float64) {
	n := len(c.room)
	c.rows = append(c.rows, row[:n]...)
	floats.Scale(scale, c.rows[len(c.rows)-n:])
	c.goal = append(c.goal, scale*(goal-row[n+ion]))
}

// forceTolerance is the shift of the first well, in metres, that is worth a volt. Electrodes shift it ten thousand times as far.
const forceTolerance = 1e-8

// conditions give each ion its acceleration, and no force across the axis.
func (a *axis) conditions(m motion) *conditions {
	c := &conditions{room: a.room, rows: make([]float64, 0, 8*a.supplies())}
	for i, q := range m.place {
		accelerations := a.gradients.AddTo(nil, a.pull[i], q/a.length)
		for d, goal := range (mat3.Vec{m.acceleration[i] - a.push[i]/(m.gap()*m.gap())}) {
			c.add(accelerations[d*a.columns():], i, 1/(a.omega*a.omega*forceTolerance), goal)
		}
	}
	return c
}

// hold returns the conditions, less what the ends' own volts miss of them.
func (a *axis) hold(m motion) *conditions {
	c := a.conditions(m)
	floats.AddScaled(c.goal, m.parted-1, a.endMiss[0])
	floats.AddScaled(c.goal, -m.parted, a.endMiss[1])
	return c
}

func (c *conditions) row(r int) []float64 { return c.rows[r*len(c.room):][:len(c.room)] }

func (c *conditions) miss(volts []float64) []float64 {
	miss := slices.Clone(c.goal)
	for r := range miss {
		miss[r] -= floats.Dot(c.row(r), volts)
	}
	return miss
}

// inverse returns the function that gives the least change of the volts that makes up for misses.
func (c *conditions) inverse() func(miss []float64) []float64 {
	m, n := len(c.goal), len(c.room)
	weighted, gram := make([]float64, m*n), mat.NewSymDense(m, nil)
	for r := range m {
		row := floats.MulTo(weighted[r*n:][:n], c.row(r), c.room)
		for s := range r + 1 {
			gram.SetSym(r, s, floats.Dot(row, c.row(s)))
		}
		gram.SetSym(r, r, gram.At(r, r)+1)
	}
	var factor mat.Cholesky
	factor.Factorize(gram) // its eigenvalues are at least one
	return func(miss []float64) []float64 {
		var y mat.VecDense
		_ = factor.SolveVecTo(&y, mat.NewVecDense(m, miss))
		change := make([]float64, n)
		dense.MulAdd(1, n, m, dense.Matrix{Data: change}, dense.Matrix{Data: y.RawVector().Data}, dense.Matrix{Data: weighted, Stride: n})
		return change
	}
}

// volts returns those nearest to near that meet the conditions.
func (c *conditions) volts(near []float64) []float64 {
	change := c.inverse()(c.miss(near))
	return floats.AddTo(change, change, near)
}

// patterns returns the orthonormal mixes of the supplies that do most along the axis.
func (a *axis) patterns() (patterns [][]float64) {
	const (
		most    = 16
		weakest = 0.01 // of the strongest
	)
	effects := mat.NewDense(len(a.hessians), a.supplies(), nil)
	for k, row := range a.hessians {
		floats.MulTo(effects.RawRowView(k), row[:a.supplies()], a.room)
	}
	var (
		svd   mat.SVD
		mixes mat.Dense
	)
	if !svd.Factorize(effects, mat.SVDThinV) {
		return nil
	}
	svd.VTo(&mixes)
	strengths := svd.Values(nil)
	for j, strength := range strengths[:min(most, len(strengths))] {
		if pattern := mat.Col(nil, j, &mixes); strength > weakest*strengths[0] {
			patterns = append(patterns, floats.MulTo(pattern, pattern, a.room))
		}
	}
	return patterns
}
