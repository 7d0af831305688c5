package galerkin

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// rectangle is x0, x1, y0, y1.
type rectangle [4]float64

func (r rectangle) panel() surface.Panel {
	return surface.Panel{Corner: [4]r3.Vec{{X: r[0], Y: r[2]}, {X: r[1], Y: r[2]}, {X: r[1], Y: r[3]}, {X: r[0], Y: r[3]}}}
}

// meanInverseDistance is the closed form for two rectangles in a plane.
func meanInverseDistance(a, b rectangle) float64 {
	sum := 0.0
	for k := range 16 {
		x, y := math.Abs(a[k&1]-b[k>>1&1]), math.Abs(a[2+k>>2&1]-b[2+k>>3])
		term := -math.Pow(x*x+y*y, 1.5) / 6
		if x*y > 0 {
			term += (x*x*y*math.Asinh(y/x) + x*y*y*math.Asinh(x/y)) / 2
		}
		sum += term * float64(1-2*((k+k>>1+k>>2+k>>3)&1))
	}
	return sum / ((a[1] - a[0]) * (a[3] - a[2]) * (b[1] - b[0]) * (b[3] - b[2]))
}

func entry(a, b surface.Panel, accuracy float64) float64 {
	var row [kernel.Lanes]float64
	NewMesh([]surface.Panel{a, b}, accuracy).Sampler().RowTo(row[:], 0, 0, 2)
	return row[1]
}

func ExampleMesh_Sampler() {
	square := rectangle{0, 1, 0, 1}.panel()
	fmt.Printf("%.6f %.6f\n", entry(square, square, 1e-7), 4*math.Asinh(1)-4*(math.Sqrt2-1)/3)
	// Output: 2.973210 2.973210
}

func TestEntriesOfRectangles(t *testing.T) {
	const accuracy = 1e-5
	rng := rand.New(rand.NewPCG(3, 4))
	size := func() float64 { return math.Pow(1000, -rng.Float64()) }
	worst, sum := 0.0, 0.0
	for k := range 2000 {
		a := rectangle{0, size(), 0, size()}
		x, y := []float64{0, a[1], rng.Float64() * a[1]}[k%3], a[3]+[]float64{0, 0, size() / 5, -a[3]}[k%4]
		b := rectangle{x, x + size(), y, y + size()}
		if k%10 == 0 {
			b = a
		}
		e := entry(a.panel(), b.panel(), accuracy)/meanInverseDistance(a, b) - 1
		worst, sum = max(worst, math.Abs(e)), sum+math.Abs(e)
	}
	assert.Less(t, worst, 10*accuracy)
	assert.Less(t, sum/2000, accuracy)
}

// A triangle with sides a, b, c has the mean (4/3) Σ ln((a+b+c)/(b+c-a))/a with itself.
func TestEntryOfATriangleWithItself(t *testing.T) {
	for _, tip := range []r3.Vec{{X: 0.5, Y: 0.8}, {Y: 30}, {X: 0.4, Y: 0.01}, {X: 3, Z: 0.05}} {
		p := surface.Panel{Corner: [4]r3.Vec{{}, {X: 1}, tip, tip}}
		sides := []float64{1, r3.Norm(tip), r3.Norm(r3.Sub(tip, p.Corner[1]))}
		want := 0.0
		for _, a := range sides {
			perimeter := sides[0] + sides[1] + sides[2]
			want += 4.0 / 3 * math.Log(perimeter/(perimeter-2*a)) / a
		}
		assert.InEpsilon(t, want, entry(p, p, 1e-5), 3e-5, "%v", tip)
	}
}
