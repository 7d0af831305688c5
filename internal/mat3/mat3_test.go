package mat3

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEigenRecoversAKnownSpectrum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, want := range []Vec{{-2, 1, 5}, {1, 1, 4}, {3, 3, 3}, {0, 0, 0}, {4e13, 1.3e15, 1.3000001e15}} {
		for range 50 {
			f := Frame(Unit(Vec{rng.NormFloat64(), rng.NormFloat64(), rng.NormFloat64()}))
			m := FromFrame(f, Diag(want))
			values, vectors := Eigen(m)
			tol := 1e-14 * Norm(want) // a few roundings of the largest entry
			require.InDeltaSlice(t, want[:], values[:], tol)
			for i, v := range vectors {
				require.InDelta(t, 1, Norm(v), 1e-14)
				require.LessOrEqual(t, Dist(MulVec(m, v), Scale(values[i], v)), tol)
			}
		}
	}
}

func TestApplyTakesASquareRoot(t *testing.T) {
	m := Mat{{4, 1, 0.5}, {1, 3, -1}, {0.5, -1, 6}}
	root := Apply(m, math.Sqrt)
	require.Less(t, Frobenius(AddScaledMat(Mul(root, root), -1, m)), 1e-13)
}
