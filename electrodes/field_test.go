package electrodes

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

func exampleBasis(t testing.TB, name string) (*Trap, *Basis) {
	t.Helper()
	trap, err := ReadTrap("../examples/" + name + ".trap.toml")
	require.NoError(t, err)
	return trap, calciumBasis(t, trap)
}

func calciumBasis(t testing.TB, trap *Trap) *Basis {
	t.Helper()
	ion, err := ParseIon("40Ca+")
	require.NoError(t, err)
	b, err := NewBasis(trap, ion)
	require.NoError(t, err)
	return b
}

func TestFieldsMatchTheReference(t *testing.T) {
	var ref struct {
		Points []struct {
			Point      mat3.Vec `json:"point_m"`
			Electrodes map[string]struct {
				Potential float64
				Gradient  mat3.Vec `json:"gradient_per_m"`
				Hessian   mat3.Mat `json:"hessian_per_m2"`
			}
			Pseudopotential struct {
				Volts    float64
				Gradient mat3.Vec `json:"gradient_v_per_m"`
				Hessian  mat3.Mat `json:"hessian_v_per_m2"`
			}
		}
	}
	data, err := os.ReadFile("testdata/fields.json")
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &ref))
	require.Len(t, ref.Points, 3)
	trap, b := exampleBasis(t, "five-wire")
	same := func(want Derivatives, value, slope *Derivatives, tol float64) {
		require.InEpsilon(t, want.Potential, value.Potential, tol)
		require.Less(t, mat3.Dist(want.Gradient, slope.Gradient), tol*mat3.Norm(want.Gradient))
		require.Less(t, mat3.Frobenius(mat3.AddScaledMat(want.Hessian, -1, slope.Hessian)), tol*mat3.Frobenius(want.Hessian))
	}
	for _, p := range ref.Points {
		var value, slope Local
		require.NoError(t, b.LocalTo(&value, p.Point, Potential))
		require.NoError(t, b.LocalTo(&slope, p.Point, Hessian))
		for name, e := range p.Electrodes {
			i, err := trap.Index(name)
			require.NoError(t, err)
			same(Derivatives{Potential: e.Potential, Gradient: e.Gradient, Hessian: e.Hessian}, &value.DC[i], &slope.DC[i], 1e-10)
		}
		ps := p.Pseudopotential // 1e-8 allows for the edition of the constants
		same(Derivatives{Potential: ps.Volts, Gradient: ps.Gradient, Hessian: ps.Hessian}, &value.Pseudo, &slope.Pseudo, 1e-8)
	}
}

// The differences also test Laplace's equation, from which Polygons takes its zz derivatives.
func TestDerivativesMatchDifferences(t *testing.T) {
	concave, err := NewPolygons([][][2]float64{{{0, 0}, {3, 0.5}, {1, 1}, {2, 3}, {-1, 2}}, {{4, 4}, {4, 5}, {5, 4}, {4, 4}}})
	require.NoError(t, err)
	rng := rand.New(rand.NewPCG(7, 8))
	for _, f := range []Field{concave, Polynomial{{[3]int{2, 1, 0}, 0.7}, {[3]int{0, 3, 2}, -0.2}, {[3]int{1, 1, 1}, 1}, {[3]int{}, 5}}} {
		for range 40 {
			p := mat3.Vec{6*rng.Float64() - 2, 6*rng.Float64() - 2, 0.5 + rng.Float64()}
			at := func(p mat3.Vec, order Order) (d Derivatives) {
				require.NoError(t, f.DerivativesTo(&d, p, order))
				return d
			}
			d := at(p, Third)
			const h, tol = 1e-5, 1e-7 // central differences err by h², and by rounding over h
			for i, axis := range mat3.Identity() {
				a, b := mat3.AddScaled(p, h, axis), mat3.AddScaled(p, -h, axis)
				require.InDelta(t, (at(a, Potential).Potential-at(b, Potential).Potential)/(2*h), d.Gradient[i], tol)
				require.Less(t, mat3.Dist(mat3.Scale(0.5/h, mat3.Sub(at(a, Gradient).Gradient, at(b, Gradient).Gradient)), d.Hessian[i]), tol)
				change := mat3.AddScaledMat(at(a, Hessian).Hessian, -1, at(b, Hessian).Hessian)
				require.Less(t, mat3.Frobenius(mat3.AddScaledMat(d.Third[i], -0.5/h, change)), tol)
			}
		}
	}
}

func TestSquareSubtendsItsSolidAngleEitherWayRound(t *testing.T) {
	ring := [][2]float64{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}}
	for range 2 {
		slices.Reverse(ring)
		square, err := NewPolygons([][][2]float64{ring})
		require.NoError(t, err)
		var d Derivatives
		require.NoError(t, square.DerivativesTo(&d, mat3.Vec{0, 0, 1}, Potential))
		require.InEpsilon(t, 1./3, d.Potential, 1e-14) // one face of a cube, seen from its centre
		for _, z := range []float64{0, -1, math.NaN()} {
			require.ErrorIs(t, square.DerivativesTo(&d, mat3.Vec{0, 0, z}, Hessian), ErrOutside)
		}
	}
}

func TestReadyPseudopotentialScalesLikeItsField(t *testing.T) {
	const k = 1e8 // φ = k (x² - y²) / 2, so |∇φ|² = k² (x² + y²)
	c := units.ElementaryCharge * k * k / (4 * units.Dalton * math.Pow(2*math.Pi*1e6, 2))
	var locals [2]Local
	var qs [2]float64
	for i, e := range []Electrode{
		{Name: "rf", Kind: RF, Field: Polynomial{{[3]int{2, 0, 0}, k / 2}, {[3]int{0, 2, 0}, -k / 2}}},
		{Name: "rf", Kind: Pseudopotential, Field: Polynomial{{[3]int{2, 0, 0}, c}, {[3]int{0, 2, 0}, c}}},
	} {
		b := calciumBasis(t, &Trap{Electrodes: []Electrode{e}, RF: Drive{30, 40e6}})
		require.NoError(t, b.LocalTo(&locals[i], mat3.Vec{1e-6, 2e-6, 0}, Hessian))
		var err error
		qs[i], err = b.MathieuQ(mat3.Vec{})
		require.NoError(t, err)
		require.InEpsilon(t, 2*b.chargeToMass()*30*k/math.Pow(2*math.Pi*40e6, 2), qs[i], 1e-12)
	}
	require.InEpsilon(t, locals[0].Pseudo.Gradient[1], locals[1].Pseudo.Gradient[1], 1e-12)
}

func TestLocalToAllocatesNothing(t *testing.T) {
	_, b := exampleBasis(t, "five-wire")
	var (
		l Local
		x Expansion
	)
	require.Zero(t, testing.AllocsPerRun(100, func() { _ = b.LocalTo(&l, mat3.Vec{0, 0, 66e-6}, Potential) }))
	require.Zero(t, testing.AllocsPerRun(100, func() { _ = b.ExpandTo(&x, mat3.Vec{0, 0, 66e-6}, true) }))
	require.Zero(t, testing.AllocsPerRun(100, func() { _ = b.LocalTo(&l, mat3.Vec{0, 0, 66e-6}, Hessian) }))
}

// BenchmarkEdges reports the time for each edge of a whole trap.
func BenchmarkEdges(b *testing.B) {
	for _, name := range []string{"twelve", "five-wire", "junction"} {
		trap, basis := exampleBasis(b, name)
		edges, p := 0, mat3.Vec{1e-5, 2e-6, 66e-6}
		for _, e := range trap.Electrodes {
			edges += len(slices.Concat(e.Field.(*Polygons).Rings()...))
		}
		var (
			l Local
			x Expansion
		)
		run := func(call string, f func() error) {
			b.Run(name+"/"+call, func(b *testing.B) {
				for b.Loop() {
					if err := f(); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*edges), "ns/edge")
			})
		}
		run("potential", func() error { return basis.LocalTo(&l, p, Potential) })
		run("hessian", func() error { return basis.LocalTo(&l, p, Hessian) })
		run("third", func() error { return basis.ExpandTo(&x, p, false) })
		run("averaged", func() error { return basis.ExpandTo(&x, p, true) })
	}
}
