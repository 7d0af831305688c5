package design

import (
	"errors"
	"fmt"
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
)

// Observable is what a [Measure] looks at.
type Observable int

// The observables. The first seven are vectors, and the rest matrices.
const (
	Position     Observable = iota // z
	Velocity                       // ż
	Acceleration                   // z̈
	Displacement                   // of the ion from the well's centre, -M⁻¹ z̈
	Centre                         // of the well, z + M⁻¹ z̈
	Excursion                      // the well's centre less the midpoint of the end wells
	Force                          // F = m (z̈ + M z)
	Width                          // the packet's standard deviation, R √(ħ/2m)
	Frequency                      // √M: in Hz in SI, and angular where m = ħ = 1
	Curvature                      // M
	Mismatch                       // R (InvariantM - M) R times the duration, in radians
)

var observableNames = [...]string{"position", "velocity", "acceleration", "displacement", "centre",
	"excursion", "force", "width", "frequency", "curvature", "mismatch"}

// String returns the observable's name in a problem file.
func (o Observable) String() string {
	if o < Position || o > Mismatch {
		return fmt.Sprintf("Observable(%d)", int(o))
	}
	return observableNames[o]
}

// Measure is a built-in [Quantity]. With only Of set, it is the length of a
// vector or the eigenvalues of a matrix: a peak or an upper limit then applies
// to the largest, and a lower limit to the smallest. At most one of Axis, Mode
// and Entries picks a single number instead.
type Measure struct {
	Of      Observable
	Axis    [3]float64    // the component, width, frequency or curvature along this direction
	Mode    int           // a matrix's eigenvalue of this rank, from 1 for the smallest
	Entries [3][3]float64 // Curvature only: the sum of M's entries with these weights
	About   [3]float64    // Position and Centre only: the point to measure from
}

func (m Measure) check(p *Problem) error {
	axis, entries := m.Axis != mat3.Vec{}, m.Entries != mat3.Mat{}
	inside := m.Axis
	clear(inside[p.Dim:])
	switch {
	case m.Of < Position || m.Of > Mismatch:
		return fmt.Errorf("unknown %v", m.Of)
	case !(mat3.Norm(m.Axis)+mat3.Norm(m.About)+mat3.Frobenius(m.Entries) < math.Inf(1)):
		return errors.New("the measure is not finite")
	case inside != m.Axis || mat3.Leading(p.Dim, m.Entries) != m.Entries || m.Mode < 0 || m.Mode > p.Dim:
		return fmt.Errorf("no such axis or mode in %d dimension(s)", p.Dim)
	case axis && entries || m.Mode != 0 && (axis || entries):
		return errors.New("give only one of an axis, a mode and entries")
	case m.Mode != 0 && m.Of < Width:
		return fmt.Errorf("%v has no modes; give an axis", m.Of)
	case entries && m.Of != Curvature:
		return fmt.Errorf("%v has no entries; give an axis", m.Of)
	case m.About != mat3.Vec{} && m.Of != Position && m.Of != Centre:
		return fmt.Errorf("%v is not measured about a point", m.Of)
	case m.Of == Mismatch && p.Potential == nil:
		return errors.New(`a mismatch needs curvature = "null"; otherwise it is zero`)
	}
	return nil
}

// Evaluate implements [Quantity]. Of several eigenvalues it returns the largest.
// A frequency is negative where the well does not confine.
func (m Measure) Evaluate(s, grad *Instant) float64 {
	g := m.gauges(1, gaugeContext{dim: s.Dim})[0]
	var values, slope [minimax.MaxSize]float64
	g.values(s, values[:])
	raw := g.cone.Value(values[:])
	value := m.fromRaw(raw, s.Hbar)
	if grad != nil {
		g.cone.SlopeTo(slope[:], values[:])
		if m.Of == Frequency {
			for i := range slope {
				slope[i] *= value / (2 * raw)
			}
		}
		g.adjoint(s, slope[:], grad)
	}
	return value
}

// radiansPer returns the angular frequency that a Frequency of 1 stands for.
func radiansPer(hbar float64) float64 {
	if hbar == 1 {
		return 1
	}
	return 2 * math.Pi
}

// fromRaw converts a gauge's reading to the measure's value. They differ for a
// frequency, which is gauged by its square, since that stays smooth at zero.
func (m Measure) fromRaw(raw, hbar float64) float64 {
	if m.Of != Frequency {
		return raw
	}
	return math.Copysign(math.Sqrt(math.Abs(raw)), raw) / radiansPer(hbar)
}

// toRaw undoes fromRaw.
func (m Measure) toRaw(value, hbar float64) float64 {
	if m.Of != Frequency {
		return value
	}
	omega := value * radiansPer(hbar)
	return omega * math.Abs(omega)
}

// signed reports whether the measure takes both signs in ordinary use.
func (m Measure) signed() bool {
	return m.Of < Width && m.Axis != mat3.Vec{} || m.Entries != mat3.Mat{} || m.Of == Mismatch
}

// inverts reports whether the measure needs M⁻¹.
func (m Measure) inverts() bool { return m.Of >= Displacement && m.Of <= Excursion }

// flatness is the power of time by which the measure leaves its end values.
func (m Measure) flatness() float64 {
	switch m.Of {
	case Position, Width:
		return 3
	case Velocity:
		return 2
	}
	return 1
}

// typical returns a size against which the gauge's reading counts as small.
func (m Measure) typical(p *Problem) float64 {
	mass, hbar := p.constants()
	low, high := p.endCurvatures()
	acceleration := p.Length / (p.Duration * p.Duration)
	switch m.Of {
	case Velocity:
		return p.Length / p.Duration
	case Acceleration:
		return acceleration
	case Displacement:
		return acceleration / high
	case Force:
		return mass * (acceleration + low*p.Length)
	case Width:
		return math.Sqrt(hbar / (2 * mass * math.Sqrt(high)))
	case Frequency, Curvature:
		return low
	case Mismatch:
		return 1
	}
	return p.Length
}

// gauges returns gauges whose largest reading is sign times the measure.
func (m Measure) gauges(sign float64, c gaugeContext) []gauge {
	along := m.Axis != mat3.Vec{}
	if m.Of < Width {
		v := m.vector(c)
		if along {
			return []gauge{v.component(mat3.Scale(sign, mat3.Unit(m.Axis)))}
		}
		return []gauge{v.length(sign)}
	}
	x, diagonal := m.matrix(c)
	switch {
	case along && m.Of == Width:
		return []gauge{x.times(mat3.Unit(m.Axis)).length(sign)}
	case along:
		a := mat3.Unit(m.Axis)
		return []gauge{x.sum(mat3.ScaleMat(sign, mat3.Outer(a, a)))}
	case m.Entries != mat3.Mat{}:
		return []gauge{x.sum(mat3.ScaleMat(sign, m.Entries))}
	case m.Mode == 0, sign > 0 && m.Mode == c.dim, sign < 0 && m.Mode == 1:
		return x.eigenvalues(sign, c.dim, diagonal)
	}
	return []gauge{x.eigenvalue(sign, c.dim, m.Mode-1)}
}

func (m Measure) vector(c gaugeContext) vectorField {
	switch m.Of {
	case Position, Velocity, Acceleration:
		k := int(m.Of - Position)
		return vectorField{
			func(s *Instant) mat3.Vec { return mat3.Sub(*s.vectors()[k], m.About) },
			func(_ *Instant, w mat3.Vec, grad *Instant) { v := grad.vectors()[k]; *v = mat3.Add(*v, w) },
		}
	case Force:
		return vectorField{
			func(s *Instant) mat3.Vec { return s.Force(s.Mass) },
			func(s *Instant, w mat3.Vec, grad *Instant) {
				grad.DDZ = mat3.AddScaled(grad.DDZ, s.Mass, w)
				grad.Z = mat3.AddScaled(grad.Z, s.Mass, mat3.MulVec(s.M, w))
				grad.M = mat3.AddScaledMat(grad.M, s.Mass, mat3.Outer(w, s.Z))
			},
		}
	}
	lead := func(s *Instant) mat3.Vec { // of the centre over the ion
		inverse, _ := flooredInverse(s.Dim, s.M, c.floor)
		return mat3.MulVec(inverse, s.DDZ)
	}
	leadAdjoint := func(s *Instant, w mat3.Vec, grad *Instant) {
		inverse, soft := flooredInverse(s.Dim, s.M, c.floor)
		a, b := mat3.MulVec(inverse, w), mat3.MulVec(inverse, s.DDZ)
		grad.DDZ = mat3.Add(grad.DDZ, a)
		grad.M = mat3.AddScaledMat(grad.M, -1, mat3.Outer(a, b))
		if soft != (mat3.Vec{}) {
			grad.M = mat3.AddScaledMat(grad.M, mat3.Dot(a, b), mat3.Outer(soft, soft))
		}
	}
	if m.Of == Displacement {
		return vectorField{
			func(s *Instant) mat3.Vec { return mat3.Scale(-1, lead(s)) },
			func(s *Instant, w mat3.Vec, grad *Instant) { leadAdjoint(s, mat3.Scale(-1, w), grad) },
		}
	}
	return vectorField{
		func(s *Instant) mat3.Vec {
			if m.Of == Excursion {
				return mat3.Add(mat3.Sub(s.Z, s.midpoint), lead(s))
			}
			return mat3.Add(mat3.Sub(s.Z, m.About), lead(s))
		},
		func(s *Instant, w mat3.Vec, grad *Instant) { grad.Z = mat3.Add(grad.Z, w); leadAdjoint(s, w, grad) },
	}
}

// flooredInverse inverts the leading block of m. If floor is positive and m has
// an eigenvalue below it, all are first raised by the shortfall, and soft is that
// eigenvalue's axis. Only the solver's trial points need this: a limit keeps the
// result above the floor.
func flooredInverse(dim int, m mat3.Mat, floor float64) (inverse mat3.Mat, soft mat3.Vec) {
	for i := dim; i < 3; i++ {
		m[i][i] = m[0][0]
	}
	if floor > 0 {
		a := mat3.AddScaledMat(m, -floor, mat3.Identity())
		if minors := mat3.Cross(a[0], a[1]); !(min(a[0][0], minors[2], mat3.Dot(minors, a[2])) > 0) {
			values, vectors := mat3.BlockEigen(dim, m)
			m, soft = mat3.AddScaledMat(m, floor-values[0], mat3.Identity()), vectors[0]
		}
	}
	adjugate := mat3.Mat{mat3.Cross(m[1], m[2]), mat3.Cross(m[2], m[0]), mat3.Cross(m[0], m[1])}
	return mat3.Leading(dim, mat3.ScaleMat(1/mat3.Dot(m[0], adjugate[0]), adjugate)), soft
}

// matrix returns the measure's matrix, and whether it is always diagonal.
func (m Measure) matrix(c gaugeContext) (x matrixField, diagonal bool) {
	switch m.Of {
	case Width:
		return matrixField{
			func(s *Instant) mat3.Mat { return mat3.ScaleMat(math.Sqrt(s.Hbar/(2*s.Mass)), s.R) },
			func(s *Instant, w mat3.Mat, grad *Instant) {
				grad.R = mat3.AddScaledMat(grad.R, math.Sqrt(s.Hbar/(2*s.Mass)), w)
			},
		}, c.diagonalR
	case Mismatch:
		gap := func(s *Instant) mat3.Mat { return mat3.ScaleMat(s.Duration, mat3.AddScaledMat(s.InvariantM, -1, s.M)) }
		return matrixField{
			func(s *Instant) mat3.Mat { return mat3.InFrame(s.R, gap(s)) },
			func(s *Instant, w mat3.Mat, grad *Instant) {
				inner := mat3.InFrame(s.R, w)
				grad.InvariantM = mat3.AddScaledMat(grad.InvariantM, s.Duration, inner)
				grad.M = mat3.AddScaledMat(grad.M, -s.Duration, inner)
				grad.R = mat3.AddScaledMat(grad.R, 2, mat3.Mul(mat3.Mul(w, s.R), gap(s)))
			},
		}, false
	}
	return matrixField{
		func(s *Instant) mat3.Mat { return s.M },
		func(_ *Instant, w mat3.Mat, grad *Instant) { grad.M = mat3.AddScaledMat(grad.M, 1, w) },
	}, c.diagonalM
}
