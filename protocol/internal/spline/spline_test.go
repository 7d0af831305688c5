package spline

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// A sine is odd about both ends, as the spline takes its points to be.
func TestInterpolatingFollowsASine(t *testing.T) {
	const n = 32
	var rows [][]float64
	for k := range n + 1 {
		rows = append(rows, []float64{math.Sin(math.Pi * float64(k) / n)})
	}
	table := Interpolating(rows)
	for _, x := range []float64{0, 0.013, 0.4, 0.99, 1} {
		sin, cos := math.Sincos(math.Pi * x)
		d, dd := table.Derivatives(x)
		require.InDelta(t, 2*sin, table.AddTo(nil, 2, x)[0], 2e-5)
		require.InDelta(t, math.Pi*cos, d[0], 5e-5)
		require.InDelta(t, -math.Pi*math.Pi*sin, dd[0], 2e-4)
	}
}
