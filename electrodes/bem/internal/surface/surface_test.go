package surface

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/spatial/r3"
)

func remesh(triangles [][3][3]float64) (panels []Panel, area float64) {
	panels, _ = NewSet(Triangles(triangles, 0)).Remesh(context.Background())
	for i := range panels {
		area += panels[i].Area()
	}
	return panels, area
}

func rectangle(x0, y0, x1, y1 float64) [][2]float64 {
	return [][2]float64{{x0, y0}, {x1, y0}, {x1, y1}, {x0, y1}}
}

// Three tiles make one box, with no walls inside.
func ExamplePlate() {
	panels, area := remesh(Plate(context.Background(), [][][2]float64{rectangle(0, 0, 1, 2), rectangle(1, 0, 3, 1), rectangle(1, 1, 3, 2)}, 0.5))
	fmt.Printf("%d %.6f %v\n", len(panels), area, panels[0].Sharp)
	// Output: 6 17.000000 [[true true] [true true]]
}

func TestPlateWithAKeyhole(t *testing.T) {
	ring := [][2]float64{{0, 0}, {4, 0}, {4, 4}, {0, 4}, {0, 1}, {1, 1}, {1, 3}, {3, 3}, {3, 1}, {0, 1}}
	_, area := remesh(Plate(context.Background(), [][][2]float64{ring}, 1))
	assert.InEpsilon(t, 2*12+16+8, area, 1e-12)
}

// Rings with ragged or round rims are tilted, and rounded as an STL file would.
func TestRemeshKeepsTheSurface(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for trial := range 150 {
		n, ragged, hole := 3+rng.IntN(90), float64(trial%3)/3, float64(trial%4)/5
		turn := r3.NewRotation(float64(trial%2)*rng.Float64(), r3.Vec{X: 1, Y: rng.Float64()})
		radii := make([]float64, n)
		for i := range radii {
			radii[i] = 1 + ragged*rng.Float64()
		}
		at := func(i int, share float64) [3]float64 {
			sin, cos := math.Sincos(2 * math.Pi * float64(i%n) / float64(n))
			p := turn.Rotate(r3.Vec{X: 3 + share*radii[i%n]*cos, Y: share * radii[i%n] * sin, Z: 1})
			return [3]float64{float64(float32(p.X)), float64(float32(p.Y)), float64(float32(p.Z))}
		}
		var triangles [][3][3]float64
		for i := range n {
			triangles = append(triangles, [3][3]float64{at(i, hole), at(i, 1), at(i+1, 1)}, [3][3]float64{at(i, hole), at(i+1, hole), at(i+1, 1)})
		}
		panels, area := remesh(triangles)
		before, after, want := NewSet(Triangles(triangles, 0)), NewSet(panels), 0.0
		for _, p := range before.Panels {
			want += p.Area()
			require.Less(t, after.Distance(p.At(0.4, 0.3), 1), 1e-5, trial)
		}
		require.InEpsilon(t, want, area, 2e-5, trial)
		require.Less(t, len(panels), 6*n, trial)
		for _, p := range panels {
			require.Less(t, before.Distance(p.At(0.5, 0.5), 1), 1e-5, trial)
		}
	}
}

func TestContactIsJudgedByTheLocalRounding(t *testing.T) {
	for gap, touching := range map[float64]bool{0: true, 1e-7: true, 1e-3: false} {
		var panels []Panel
		for k, ring := range [][][2]float64{rectangle(-1e5, 0, 1e5, 1), rectangle(-1e5, 1+gap, 1e5, 2)} {
			panels = append(panels, Triangles(Plate(context.Background(), [][][2]float64{ring}, 0), k)...)
		}
		contact, err := NewSet(panels).Contact(context.Background())
		require.NoError(t, err)
		assert.Equal(t, touching, contact != nil, gap)
	}
}
