package electrodes

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/mat3"
)

// Endless rails from y = ±a to ±b have the field (2/π) (b - a) (ab - z²) / ((a² + z²)(b² + z²)) at y = 0.
func TestDepthOfEndlessRails(t *testing.T) {
	const a, b, long = 40e-6, 130e-6, 10
	rails, err := NewPolygons([][][2]float64{{{-long, a}, {long, a}, {long, b}, {-long, b}}, {{-long, -a}, {long, -a}, {long, -b}, {-long, -b}}})
	require.NoError(t, err)
	basis := calciumBasis(t, &Trap{Electrodes: []Electrode{{Name: "RF", Kind: RF, Field: rails}}, RF: Drive{100, 40e6}})
	depth, err := basis.RFDepth(mat3.Vec{0, 0, math.Sqrt(a * b)}, mat3.Vec{1, 0, 0})
	require.NoError(t, err)
	z := math.Sqrt(a*b + (a+b)*math.Sqrt(a*b))
	field := 100 * 2 / math.Pi * (b - a) * (a*b - z*z) / ((a*a + z*z) * (b*b + z*z))
	require.False(t, depth.AtLeast)
	require.Less(t, mat3.Dist(mat3.Vec{0, 0, z}, depth.At), 1e-12)
	require.InEpsilon(t, basis.chargeToMass()*field*field/(4*math.Pow(2*math.Pi*40e6, 2)), depth.Volts, 1e-7) // the rails' ends
}

func TestQuadrupoleHasNoSaddle(t *testing.T) {
	field := Polynomial{{[3]int{0, 2, 0}, 1e7}, {[3]int{0, 0, 2}, -1e7}}
	basis := calciumBasis(t, &Trap{Electrodes: []Electrode{{Name: "RF", Kind: RF, Field: field}}, RF: Drive{100, 40e6}})
	depth, err := basis.RFDepth(mat3.Vec{}, mat3.Vec{1, 0, 0})
	require.NoError(t, err)
	require.True(t, depth.AtLeast)
	require.Positive(t, depth.Volts)
}
