package invariant

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

func distance(a, b mat3.Mat) float64 { return mat3.Frobenius(mat3.AddScaledMat(a, -1, b)) }

func TestCurvatureMatchesComplexEquations(t *testing.T) {
	data, err := os.ReadFile("testdata/invariant.json")
	require.NoError(t, err)
	var file struct {
		Cases []struct{ R, DR, DDR, M [][]float64 }
	}
	require.NoError(t, json.Unmarshal(data, &file))
	require.Len(t, file.Cases, 5)
	fill := func(rows [][]float64) (m mat3.Mat) {
		for i, row := range rows {
			copy(m[i][:], row)
		}
		return m
	}
	for _, c := range file.Cases {
		m, err := Curvature(len(c.R), fill(c.R), fill(c.DR), fill(c.DDR))
		require.NoError(t, err)
		require.Less(t, distance(m, fill(c.M)), 1e-12) // rounding, on entries up to 24
	}
}

func TestCurvatureRefuses(t *testing.T) {
	var zero mat3.Mat
	for _, r := range []mat3.Mat{{}, {{1, 2}, {2, 1}}, {{math.NaN()}, {0, 1}}} {
		_, err := Curvature(2, r, zero, zero)
		require.ErrorIs(t, err, ErrNotPositive)
	}
	_, err := Curvature(4, mat3.Identity(), zero, zero)
	require.ErrorContains(t, err, "4 dimensions")
}

func TestFunctions(t *testing.T) {
	functions := []func(float64) (float64, float64, float64){Quintic}
	for k := range 8 {
		functions = append(functions, func(tau float64) (float64, float64, float64) { return Control(k, tau) })
		g, dg, ddg := Control(k, 0.3)
		mirror, _, _ := Control(k, 0.7)
		require.InDelta(t, g, mirror*float64(1-2*(k%2)), 1e-14)
		table := (&Spec{}).controls(8, 0, 0.3)
		require.InDeltaSlice(t, []float64{g, dg, ddg}, []float64{table[0][k], table[1][k], table[2][k]}, 1e-13)
	}
	for i, f := range functions {
		for _, end := range []float64{0, 1} {
			g, dg, ddg := f(end)
			if i == 0 {
				g -= end
			}
			require.InDeltaSlice(t, []float64{0, 0, 0}, []float64{g, dg, ddg}, 1e-13)
		}
		const h = 1e-6
		a, da, _ := f(0.37 - h)
		b, db, _ := f(0.37 + h)
		_, dg, ddg := f(0.37)
		require.InDeltaSlice(t, []float64{dg, ddg}, []float64{(b - a) / (2 * h), (db - da) / (2 * h)}, 1e-8)
	}
}

func TestPolynomialsHaveParityAndLikeSize(t *testing.T) {
	spec := Spec{Functions: Polynomials}
	var largest [200]float64
	for i := range 2001 {
		for k, v := range spec.controls(len(largest), 0, float64(i)/2000)[2] {
			largest[k] = max(largest[k], math.Abs(v))
		}
	}
	left, right := spec.controls(len(largest), 0, 0.3), spec.controls(len(largest), 0, 0.7)
	for k, v := range largest {
		require.InEpsilon(t, math.Pi*math.Pi, v, 0.2, "function %d", k)
		require.InDelta(t, left[2][k], right[2][k]*float64(1-2*(k%2)), 1e-10)
	}
}

// eachFamily runs test on random invariants between tilted wells.
func eachFamily(t *testing.T, test func(t *testing.T, f *Family, x []float64, rng *rand.Rand)) {
	for dim := 1; dim <= 3; dim++ {
		for _, form := range []Form{Diagonal, Full, Positive} {
			t.Run(fmt.Sprint("dim", dim, "form", form), func(t *testing.T) {
				rng := rand.New(rand.NewPCG(uint64(dim), uint64(form)))
				vec := func() mat3.Vec { return mat3.Vec{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()} }
				well := func() Well {
					return Well{vec(), symmetric(mat3.FromFrame(mat3.Frame(mat3.Unit(vec())), mat3.Diag(mat3.Vec{1, 4, 7})))}
				}
				f, err := NewFamily(Spec{Dim: dim, Duration: 3, From: well(), To: well(), Via: []Via{{0.3, vec()}, {0.6, vec()}},
					Form: form, PathControls: 3, WidthControls: 4, Symmetric: dim == 2, Functions: Functions((dim + int(form)) % 2)})
				require.NoError(t, err)
				x := make([]float64, f.Len())
				for i := range x {
					x[i] = 0.1 * rng.NormFloat64()
				}
				test(t, f, x, rng)
			})
		}
	}
}

func TestFamilyMeetsItsConditions(t *testing.T) {
	eachFamily(t, func(t *testing.T, f *Family, x []float64, _ *rand.Rand) {
		spec := f.Spec()
		for tau, w := range []Well{spec.From, spec.To} {
			s, err := f.At(x, float64(tau))
			require.NoError(t, err)
			require.Equal(t, w.Centre, s.Z)
			require.Zero(t, mat3.Norm(s.DZ)+mat3.Norm(s.DDZ)+mat3.Frobenius(s.DR))
			require.Less(t, distance(s.M, mat3.Leading(spec.Dim, w.M)), 1e-12)
		}
		for _, v := range spec.Via {
			s, _ := f.At(x, v.Tau)
			require.Less(t, mat3.Dist(s.Z, v.Position), 1e-13)
		}
	})
}

// The equations of motion know nothing of the invariant. Under M and F they
// must take the ground state along z, with covariance R²/2, to rest.
func TestGroundStateFollowsTheInvariant(t *testing.T) {
	eachFamily(t, func(t *testing.T, f *Family, x []float64, _ *rand.Rand) {
		spec := f.Spec()
		at := func(tau float64) State {
			s, err := f.At(x, tau)
			require.NoError(t, err)
			return s
		}
		// Rows: the mean, then three solutions from rest and three from the origin.
		type phase [7][2]mat3.Vec
		var y phase
		start := at(0)
		inverse := mat3.Leading(spec.Dim, mat3.Apply(padded(spec.Dim, start.R), func(r float64) float64 { return 1 / r }))
		y[0][0] = start.Z
		for i := range 3 {
			y[1+i][0], y[4+i][1] = start.R[i], inverse[i]
		}
		advance := func(base, at phase, s State, h float64) phase {
			for i := range base {
				base[i][0] = mat3.AddScaled(base[i][0], h, at[i][1])
				base[i][1] = mat3.AddScaled(base[i][1], -h, mat3.MulVec(s.M, at[i][0]))
			}
			base[0][1] = mat3.AddScaled(base[0][1], h, s.Force(1))
			return base
		}
		const steps = 1000
		h := spec.Duration / steps
		for k := range steps {
			a, b, c := at(float64(k)/steps), at((float64(k)+0.5)/steps), at(float64(k+1)/steps)
			y2 := advance(y, y, a, h/2)
			y3 := advance(y, y2, b, h/2)
			y4 := advance(y, y3, b, h)
			y = advance(advance(advance(advance(y, y, a, h/6), y2, b, h/3), y3, b, h/3), y4, c, h/6)
			var s mat3.Mat
			for _, row := range y[1:] {
				s = mat3.AddScaledMat(s, 1, mat3.Outer(row[0], row[0]))
			}
			// RK4 at about 0.01 rad a step.
			require.Less(t, mat3.Dist(y[0][0], c.Z)+mat3.Dist(y[0][1], c.DZ)+distance(s, mat3.Mul(c.R, c.R)), 1e-6)
		}
	})
}

func TestGradientMatchesDifferences(t *testing.T) {
	eachFamily(t, func(t *testing.T, f *Family, x []float64, rng *rand.Rand) {
		fields := func(s *State) []*mat3.Vec {
			all := []*mat3.Vec{&s.Z, &s.DZ, &s.DDZ}
			for i := range 3 {
				all = append(all, &s.R[i], &s.DR[i], &s.DDR[i], &s.M[i])
			}
			return all
		}
		var grad State
		for _, v := range fields(&grad) {
			*v = mat3.Vec{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}
		}
		value := func(i int, h float64) (sum float64) {
			moved := append([]float64(nil), x...)
			moved[i] += h
			s, _ := f.At(moved, 0.43)
			for k, v := range fields(&s) {
				sum += mat3.Dot(*v, *fields(&grad)[k])
			}
			return sum
		}
		got := make([]float64, len(x))
		require.NoError(t, f.GradientTo(got, x, 0.43, &grad))
		for i := range x {
			require.InDelta(t, (value(i, 1e-5)-value(i, -1e-5))/2e-5, got[i], 1e-6)
		}
		var p Point
		node := f.Node(0.43)
		local := make([]float64, node.Len())
		require.Zero(t, testing.AllocsPerRun(10, func() { _ = node.At(&p, x); p.PullbackTo(local, &grad) }))
	})
}

func TestOneViaPointGivesThePapersSextic(t *testing.T) {
	const i, j, e = 0.3, 2.0, -1.0
	unit := mat3.Identity()
	f, err := NewFamily(Spec{Dim: 1, Duration: 1, From: Well{mat3.Vec{i}, unit}, To: Well{mat3.Vec{e}, unit}, Via: []Via{{0.5, mat3.Vec{j}}}})
	require.NoError(t, err)
	for _, u := range []float64{0.1, 0.45, 0.8} {
		s, _ := f.At(nil, u)
		want := i + u*u*u*(2*(-11*e-21*i+32*j)+u*((81*e+111*i-192*j)+u*(2*(-45*e-51*i+96*j)+u*32*(e+i-2*j))))
		require.InDelta(t, want, s.Z[0], 1e-12)
	}
}

func TestEmbedAndPositivity(t *testing.T) {
	eachFamily(t, func(t *testing.T, f *Family, x []float64, _ *rand.Rand) {
		spec := f.Spec()
		spec.PathControls, spec.WidthControls, spec.Form = 6, 7, max(spec.Form, Full)
		larger, err := NewFamily(spec)
		require.NoError(t, err)
		want, _ := f.At(x, 0.2)
		got, _ := larger.At(larger.Embed(f, x), 0.2)
		require.Less(t, mat3.Dist(want.Z, got.Z)+distance(want.M, got.M), 1e-12)

		positive := true
		for _, size := range []float64{-5, 5} {
			for i := range x {
				x[i] = size
			}
			_, err = f.At(x, 0.4)
			positive = positive && err == nil
		}
		require.Equal(t, spec.Form == Positive, positive)
	})
}

func TestNewFamilyRefuses(t *testing.T) {
	for want, spoil := range map[string]func(*Spec){
		"0 dimensions":     func(s *Spec) { s.Dim = 0 },
		"duration":         func(s *Spec) { s.Duration = math.NaN() },
		"negative":         func(s *Spec) { s.PathControls = -1 },
		"does not confine": func(s *Spec) { s.To.M[1][1] = 0 },
		"not symmetric":    func(s *Spec) { s.From.M[0][1] = 0.1 },
		"not finite":       func(s *Spec) { s.To.Centre[0] = math.Inf(1) },
		"via point 2":      func(s *Spec) { s.Via = []Via{{Tau: 0.5}, {Tau: 0.5}} },
	} {
		s := Spec{Dim: 2, Duration: 1, From: Well{M: mat3.Identity()}, To: Well{M: mat3.Identity()}}
		spoil(&s)
		_, err := NewFamily(s)
		require.ErrorContains(t, err, want)
	}
}
