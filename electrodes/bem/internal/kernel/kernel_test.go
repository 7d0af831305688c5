package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/spatial/r3"
)

var names = [...]string{portable: "portable", avx2: "avx2", avx512: "avx512"}

// eachForm runs f with every form of the kernels that this processor has.
func eachForm(f func(name string)) {
	widest := chosen
	defer func() { chosen = widest }()
	for chosen = portable; chosen <= widest; chosen++ {
		f(names[chosen])
	}
}

var unitSquare = [4]r3.Vec{{}, {X: 1}, {X: 1, Y: 1}, {Y: 1}}

func ExamplePack_PotentialsTo() {
	var p Pack
	p.Set(0, &unitSquare)
	zeros, dst := make([]float64, Lanes), make([]float64, Lanes)
	p.PotentialsTo(dst, 0, Points{zeros, zeros, zeros})
	fmt.Printf("%.10f %.10f\n", dst[0], 2*math.Asinh(1))
	// Output: 1.7627471740 1.7627471740
}

func TestPotentialOfASquare(t *testing.T) {
	var p Pack
	p.Set(3, &unitSquare)
	byQuadrature := func(at r3.Vec) float64 {
		return quad.Fixed(func(x float64) float64 {
			return quad.Fixed(func(y float64) float64 { return 1 / r3.Norm(r3.Sub(at, r3.Vec{X: x, Y: y})) }, 0, 1, 60, nil, 0)
		}, 0, 1, 60, nil, 0)
	}
	cases := map[r3.Vec]float64{
		{X: 0.5, Y: 0.5}: 4 * math.Asinh(1),
		{X: 1, Y: 1}:     2 * math.Asinh(1),
		{X: 0.5}:         math.Asinh(2) + 2*math.Asinh(0.5),
	}
	for _, at := range []r3.Vec{{X: 2}, {X: 0.3, Y: 0.6, Z: 0.3}, {X: 0.3, Y: 0.6, Z: -2}, {X: 40, Y: -30, Z: 9}} {
		cases[at] = byQuadrature(at)
	}
	eachForm(func(name string) {
		for at, want := range cases {
			var dst [Lanes]float64
			IntegralsTo(dst[:], []Pack{p}, []Node{{at, 1}})
			require.InEpsilon(t, want, dst[3], 1e-11, "%s at %v", name, at)
			require.Zero(t, dst[2], "%s: an empty lane", name)
		}
	})
}

func randomPanels(rng *rand.Rand, n int) ([]Pack, Points, []Node) {
	vec := func() r3.Vec { return r3.Vec{X: rng.NormFloat64(), Y: rng.NormFloat64(), Z: rng.NormFloat64()} }
	packs := make([]Pack, n)
	var (
		at    Points
		nodes []Node
	)
	for i := range n * Lanes {
		o, u, v := vec(), vec(), r3.Scale(math.Pow(0.1, float64(i%3)), vec())
		c := [4]r3.Vec{o, r3.Add(o, u), r3.Add(r3.Add(o, v), r3.Scale(float64(i%4)/2, u)), r3.Add(o, v)}
		packs[i/Lanes].Set(i%Lanes, &c)
		p := []r3.Vec{vec(), c[1], r3.Add(o, r3.Scale(0.3, u)), r3.Scale(0.5, r3.Add(c[0], c[2])), r3.Scale(10, vec())}[i%5]
		at = Points{append(at.X, p.X), append(at.Y, p.Y), append(at.Z, p.Z)}
		nodes = append(nodes, Node{p, rng.Float64()})
	}
	return packs, at, nodes
}

func TestFormsAgreeOnPotentials(t *testing.T) {
	packs, at, nodes := randomPanels(rand.New(rand.NewPCG(1, 2)), 5)
	got, want := make([]float64, len(nodes)), make([]float64, len(nodes))
	eachForm(func(name string) {
		for i := range nodes {
			potentialsPortable(want, &packs[i/Lanes], i%Lanes, at)
			packs[i/Lanes].PotentialsTo(got, i%Lanes, at)
			require.InEpsilonSlice(t, want, got, 1e-9, name) // a far sliver's edges cancel to 1e-5
		}
		integralsPortable(want, packs, nodes)
		IntegralsTo(got, packs, nodes)
		require.InEpsilonSlice(t, want, got, 1e-10, name)
	})
}

func TestProducts(t *testing.T) {
	const most = 23
	a, rows, x := make([]float32, most*most), make([]float64, 5*40), make([]Row, most)
	for i := range a {
		a[i], rows[i%len(rows)], x[i%most][i%Width] = float32(i%7-3), float64(i%11), float32(i%5) // sums are exact
	}
	eachForm(func(name string) {
		for n := range most {
			for _, stride := range [][2]int{{most, 1}, {1, most}} {
				got, want := make([]Row, n+1), make([]Row, n+1)
				for i := range n {
					got[i][2], want[i][2] = 1, 1
					for k := range Width * (most - n) {
						want[i][k%Width] += a[i*stride[0]+k/Width*stride[1]] * x[k/Width][k%Width]
					}
				}
				MulAdd(got[:n], a, stride[0], stride[1], x[:most-n])
				require.Equal(t, want, got, name)
			}
		}
		got := make([]float64, 40)
		Combine(got, []float64{1, 0, -2}, rows)
		for i, v := range got {
			require.Equal(t, rows[i]-2*rows[80+i], v, name)
		}
	})
}

func BenchmarkPotential(b *testing.B) {
	packs, _, nodes := randomPanels(rand.New(rand.NewPCG(1, 2)), 8)
	dst := make([]float64, len(nodes))
	eachForm(func(name string) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				IntegralsTo(dst, packs, nodes)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(dst)*len(nodes)), "ns/pair")
		})
	})
}
