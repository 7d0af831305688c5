package edges

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/internal/taylor"
)

// star returns a ring of n edges, about 100 um across and not convex.
func star(random *rand.Rand, n int) Ring {
	ring, x, y := make(Ring, n), 400e-6*(random.Float64()-0.5), 400e-6*(random.Float64()-0.5)
	for i := range ring {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(n))
		r := 30e-6 + 50e-6*random.Float64()
		ring[i].X, ring[i].Y = x+r*cos, y+r*sin
	}
	for i := range ring {
		e, before := &ring[i], ring[(i+n-1)%n]
		length := math.Hypot(e.X-before.X, e.Y-before.Y)
		e.TX, e.TY = (e.X-before.X)/length, (e.Y-before.Y)/length
	}
	return ring
}

func starSet(random *rand.Rand, rows int, sizes ...int) *Set {
	var sources []Source
	for i, n := range sizes {
		sources = append(sources, Source{star(random, n), 1 + random.Float64(), i % rows})
	}
	return NewSet(sources)
}

func TestVectorsAgreeWithThePortableKernel(t *testing.T) {
	if kernel == portable {
		t.Skip("this build has no vector kernel for this processor")
	}
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 300 {
		sizes := make([]int, 1+trial%27)
		for i := range sizes {
			sizes[i] = 3 + random.IntN([]int{1, 3, 20, 300}[random.IntN(1+trial%4)])
		}
		s := starSet(random, 1+random.IntN(len(sizes)), sizes...)
		p := [3]float64{200e-6 * random.NormFloat64(), 200e-6 * random.NormFloat64(), 1e-6 * math.Pow(300, random.Float64())}
		if corner := s.sources[0].Ring[0]; trial%10 == 0 {
			p[0], p[1] = corner.X, corner.Y
		}
		for _, third := range []bool{false, true} {
			start := slices.Repeat([]float64{0.5}, (s.rows+1)*taylor.Size) // the extra row must stay as it is
			want, narrow := slices.Clone(start), slices.Clone(start)
			s.addPortable(want, &p, third)
			s.addVectors(avx2, narrow, &p, third)
			for i := range want {
				// An edge's share of a derivative of order k is up to about 1/z^k, and so many round independently.
				order := []float64{1, 1, 1, 2, 2, 2, 2, 2, 2, 3}[min(i%taylor.Size, taylor.Third)]
				if math.Abs(want[i]-narrow[i]) > 3e-14*math.Pow(p[2], -order) || want[i] == 0.5 && narrow[i] != 0.5 || math.IsNaN(narrow[i]) {
					t.Fatalf("trial %d, entry %d: %g with vectors and %g without", trial, i, narrow[i], want[i])
				}
			}
			if kernel == avx512 {
				s.addVectors(avx512, start, &p, third)
				require.True(t, floats.Equal(narrow, start), "trial %d", trial)
			}
		}
	}
}

func TestPotentialOfARoundDisc(t *testing.T) {
	const n, radius = 5000, 100e-6
	disc := make(Ring, n)
	for i := range disc {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / n)
		disc[i].X, disc[i].Y = radius*cos, radius*sin
	}
	for _, z := range []float64{1e-9, 30e-6, 1e-2} { // the polygon lacks (2π/n)²/6 of the area
		require.InEpsilon(t, 1-z/math.Hypot(z, radius), disc.Potential(&[3]float64{0, 0, z}), 3e-7)
	}
	triangle := Ring{{X: 1}, {X: -1, Y: 1}, {X: -1, Y: -1}}
	require.InDelta(t, 1, triangle.Potential(&[3]float64{0, 0, 1e-12}), 1e-11)
	require.InDelta(t, 0, triangle.Potential(&[3]float64{2, 0, 1e-12}), 1e-11)
}

func BenchmarkKernels(b *testing.B) {
	for _, c := range []struct{ rings, edges int }{{24, 4}, {4, 206}} {
		s := starSet(rand.New(rand.NewPCG(3, 4)), c.rings, slices.Repeat([]int{c.edges}, c.rings)...)
		dst, p := make([]float64, c.rings*taylor.Size), [3]float64{0, 0, 70e-6}
		for with, name := range []string{"portable", "avx2", "avx512"}[:kernel+1] {
			for _, third := range []bool{false, true} {
				b.Run(fmt.Sprintf("%dx%d/%s/third=%t", c.rings, c.edges, name, third), func(b *testing.B) {
					for b.Loop() {
						if with == int(portable) {
							s.addPortable(dst, &p, third)
						} else {
							s.addVectors(instructions(with), dst, &p, third)
						}
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N*c.rings*c.edges), "ns/edge")
				})
			}
		}
	}
}
