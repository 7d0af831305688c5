package mathieu

import (
	"math"
	"math/cmplx"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
)

// integrated returns the frequencies from the eigenvalues of the motion over one period, by leapfrog steps.
func integrated(t *testing.T, e Equation) (omegas []float64) {
	const steps = 20_000
	h, monodromy := 2*math.Pi/e.Omega/steps, mat.NewDense(6, 6, nil)
	for c := range 6 {
		var z [2]mat3.Vec
		z[c/3][c%3] = 1
		for n := range steps {
			z[0] = mat3.AddScaled(z[0], h/2, z[1])
			z[1] = mat3.AddScaled(z[1], -h, mat3.MulVec(mat3.AddScaledMat(e.A, math.Cos(e.Omega*h*(float64(n)+0.5)), e.B), z[0]))
			z[0] = mat3.AddScaled(z[0], h/2, z[1])
		}
		monodromy.SetCol(c, slices.Concat(z[0][:], z[1][:]))
	}
	var eigen mat.Eigen
	require.True(t, eigen.Factorize(monodromy, mat.EigenNone))
	for _, v := range eigen.Values(nil) {
		if imag(v) > 0 {
			omegas = append(omegas, cmplx.Phase(v)*e.Omega/(2*math.Pi))
		}
	}
	slices.Sort(omegas)
	return omegas
}

func TestModesMatchAnIntegration(t *testing.T) {
	for _, q := range []float64{0.2, 0.5, 0.87} {
		e := Equation{
			A:     mat3.Mat{{0.004, 0.001, 0}, {0.001, -0.001, 0.002}, {0, 0.002, -0.003}},
			B:     mat3.ScaleMat(2*q, mat3.Mat{{0.05, 0.1, 0}, {0.1, 0.93, 0.2}, {0, 0.2, -0.98}}),
			Omega: 2,
		}
		want := integrated(t, e)
		require.Len(t, want, 3)
		for i := range 3 {
			m, ok := e.Mode(i)
			require.True(t, ok)
			require.InEpsilon(t, want[i], math.Sqrt(m.Square), 2e-7) // the leapfrog's error
			const h = 1e-7
			change := mat3.Mat{{1, 2, 3}, {2, -1, 1}, {3, 1, 2}}
			moved := func(s float64) float64 {
				m, _ := (&Equation{mat3.AddScaledMat(e.A, s, change), mat3.AddScaledMat(e.B, 3*s, change), e.Omega}).Mode(i)
				return m.Square
			}
			require.InEpsilon(t, (moved(h)-moved(-h))/(2*h), mat3.Trace(mat3.Mul(mat3.AddScaledMat(m.DA, 3, m.DB), change)), 1e-4, "q %g, mode %d", q, i)
		}
	}
}

func TestBeta(t *testing.T) {
	for _, q := range []float64{1e-5, 0.01, 0.2} {
		beta, ok := Beta(q)
		require.True(t, ok)
		require.InEpsilon(t, math.Sqrt(q*q/2+25*math.Pow(q, 4)/128+273*math.Pow(q, 6)/2048), beta, 1e-5) // the series, to its next term
	}
	beta, ok := Beta(Edge - 1e-6)
	require.True(t, ok)
	require.InDelta(t, 1, beta, 2e-3)
	for _, q := range []float64{0.909, 1.27, 4.2, 7.55, 30} {
		e := Equation{B: mat3.Diag(mat3.Vec{0, 2 * q, -2 * q}), Omega: 2}
		_, ok := e.Mode(2)
		require.False(t, ok, q)
	}
}
