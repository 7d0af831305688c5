package electrodes

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

// Between two long rails with edges y₀ < y₁ < y₂ < y₃, the null is the root in the upper
// half plane of 1/(w - y₁) - 1/(w - y₀) + 1/(w - y₃) - 1/(w - y₂), with w = y + iz.
func TestNullOfUnequalRailsIsFoundUnaided(t *testing.T) {
	const middle = 700e-6 // far from the origin
	y := [4]float64{middle - 175e-6, middle - 45e-6, middle + 45e-6, middle + 125e-6}
	left, right := y[1]-y[0], y[3]-y[2]
	a, b, c := left+right, -left*(y[2]+y[3])-right*(y[0]+y[1]), left*y[2]*y[3]+right*y[0]*y[1]
	want := mat3.Vec{200e-6, -b / (2 * a), math.Sqrt(4*a*c-b*b) / (2 * a)}

	rail := func(lo, hi float64) [][2]float64 { return [][2]float64{{-0.1, lo}, {0.1, lo}, {0.1, hi}, {-0.1, hi}} }
	rf, err := NewPolygons([][][2]float64{rail(y[0], y[1]), rail(y[2], y[3])})
	require.NoError(t, err)
	basis, err := NewBasis(&Trap{RF: Drive{Amplitude: 250, Freq: 35e6}, Electrodes: []Electrode{{Name: "rf", Kind: RF, Field: rf}}}, species(t, "171Yb+")[0])
	require.NoError(t, err)
	null, err := basis.FindNull(mat3.Vec{want[0]}, mat3.Vec{1})
	require.NoError(t, err)
	require.Less(t, mat3.Dist(null.Position, want), 1e-9) // the rails' ends shift it by less
	require.InEpsilon(t, null.Freqs[0], null.Freqs[1], 1e-5)

	// A tracer keeps to it beside a guide that drifts away, and says when that is too sudden.
	tracer := NullTracer{Basis: basis, MaxJump: 10e-6}
	for k := range 20 {
		null, err = tracer.Next(mat3.AddScaled(want, float64(k), mat3.Vec{10e-6, 5e-6}), mat3.Vec{1}, nil)
		require.NoError(t, err)
		require.InDelta(t, want[1], null.Position[1], 1e-9)
	}
	_, err = tracer.Next(mat3.AddScaled(want, 22, mat3.Vec{10e-6, 5e-6}), mat3.Vec{1}, nil)
	require.ErrorIs(t, err, ErrNoWell)
}
