package trapfit

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// strayName is the fixed electrode that holds a stray field's variation.
const strayName = "STRAY"

// polynomial is a polynomial in x, y and z: the coefficient of each triple of powers.
type polynomial map[[3]int]float64

func (p polynomial) times(q polynomial) polynomial {
	product := polynomial{}
	for _, a := range p.terms() {
		for _, b := range q.terms() {
			i, j := a.Powers, b.Powers
			product[[3]int{i[0] + j[0], i[1] + j[1], i[2] + j[2]}] += a.Coefficient * b.Coefficient
		}
	}
	return product
}

func (p polynomial) power(n int) polynomial {
	result := polynomial{{}: 1}
	for range n {
		result = result.times(p)
	}
	return result
}

// add adds s q to p, and returns p.
func (p polynomial) add(s float64, q electrodes.Polynomial) polynomial {
	for _, t := range q {
		p[t.Powers] += s * t.Coefficient
	}
	return p
}

// terms lists the terms in a fixed order, so that sums round the same way every time.
func (p polynomial) terms() (terms electrodes.Polynomial) {
	for _, powers := range slices.SortedFunc(maps.Keys(p), func(a, b [3]int) int {
		return cmp.Or(a[0]+a[1]+a[2]-b[0]-b[1]-b[2], slices.Compare(b[:], a[:]))
	}) {
		if p[powers] != 0 {
			terms = append(terms, electrodes.Term{Powers: powers, Coefficient: p[powers]})
		}
	}
	return terms
}

// StrayAxis is the line along which a fitted stray field varies. With s, u and v
// the distances from Centre along Frame's rows, the field is a polynomial in
// s/HalfLength.
type StrayAxis struct {
	Centre     [3]float64    `json:"centre_m"`
	Frame      [3][3]float64 `json:"frame"`
	HalfLength float64       `json:"half_length_m"`
}

// newStrayAxis returns the line through the points, or the one along fallback if they are all together.
func newStrayAxis(points []mat3.Vec, fallback mat3.Vec) *StrayAxis {
	const (
		shortest = 20e-6 // m: wells closer than this give no direction
		parallel = 0.999 // within 2.5°, the line is taken for a coordinate axis, which keeps the polynomials short
	)
	var (
		a      StrayAxis
		spread mat3.Mat
	)
	for _, p := range points {
		a.Centre = mat3.AddScaled(a.Centre, 1/float64(len(points)), p)
	}
	for i, c := range a.Centre {
		a.Centre[i] = math.Round(c*1e6) / 1e6
	}
	for _, p := range points {
		d := mat3.Sub(p, a.Centre)
		spread, a.HalfLength = mat3.AddScaledMat(spread, 1, mat3.Outer(d, d)), max(a.HalfLength, mat3.Norm(d))
	}
	_, axes := mat3.Eigen(spread)
	along := axes[2]
	if a.HalfLength < shortest {
		along, a.HalfLength = fallback, shortest
	}
	for _, axis := range mat3.Identity() {
		if math.Abs(mat3.Dot(along, axis)) > parallel {
			along = axis
		}
	}
	a.Frame, a.HalfLength = mat3.Frame(along), math.Round(a.HalfLength*1e6)/1e6
	return &a
}

// strayShapes names the five potentials of each degree d. On the axis, the first
// three are a field (s/L)^d along s, u or v. The others have no field there, but
// a curvature (s/L)^(d-1)/L that splits or turns the radial modes.
var strayShapes = [5]string{"along", "u", "v", "uu-vv", "uv"}

// potential returns the solution of Laplace's equation for one of strayShapes at 1 V/m.
//
// A potential f(s) Re (u+iv)^m near the axis continues away from it as
// Σₖ (-1)^k m! / (4^k k! (k+m)!) f⁽²ᵏ⁾(s) (u²+v²)^k Re (u+iv)^m, and likewise with Im.
func (a *StrayAxis) potential(degree, shape int) electrodes.Polynomial {
	var c [3]polynomial // s, u and v over the half length
	for i, axis := range a.Frame {
		d := mat3.Scale(1/a.HalfLength, axis)
		c[i] = polynomial{{}: -mat3.Dot(d, a.Centre), {1, 0, 0}: d[0], {0, 1, 0}: d[1], {0, 0, 1}: d[2]}
	}
	s, u, v := c[0], c[1], c[2]
	around := [5]polynomial{
		{{}: 1 / float64(degree+1)}, u, v,
		polynomial{}.add(0.5, u.power(2).terms()).add(-0.5, v.power(2).terms()), u.times(v),
	}[shape]
	m, radial, sum := (shape+1)/2, u.power(2).add(1, v.power(2).terms()), polynomial{}
	factor := -a.HalfLength
	for k, n := 0, degree+1-m; n >= 0; k, n = k+1, n-2 {
		sum.add(factor, s.power(n).times(radial.power(k)).times(around).terms())
		factor *= -float64(n*(n-1)) / float64(4*(k+1)*(k+1+m))
	}
	return sum.terms()
}

// addStrayPotential adds p to the trap's STRAY electrode, which it makes if an earlier fit has not.
func addStrayPotential(t *electrodes.Trap, p polynomial) {
	if len(p.terms()) == 0 {
		return
	}
	for name, n := strayName, 2; ; name, n = fmt.Sprint(strayName, n), n+1 {
		i := slices.IndexFunc(t.Electrodes, func(e electrodes.Electrode) bool { return e.Name == name })
		if i < 0 {
			t.Electrodes = append(t.Electrodes, electrodes.Electrode{Name: name, Kind: electrodes.Fixed, Field: p.terms()})
			return
		}
		e := &t.Electrodes[i]
		if old, ok := e.Field.(electrodes.Polynomial); ok && e.Kind == electrodes.Fixed {
			e.Field, e.Gain = p.add(cmp.Or(e.Gain, 1), old).terms(), 0
			return
		}
	}
}
