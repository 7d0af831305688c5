package cluster

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/spatial/r3"
)

func ExampleBox_Distance() {
	a, b := Around(r3.Vec{}, r3.Vec{X: 1, Y: 1, Z: 1}), Around(r3.Vec{X: 4, Y: 5})
	fmt.Println(a.Distance(&b))
	// Output: 5
}

func TestTreeAgainstALinearSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	vec := func() r3.Vec { return r3.Vec{X: rng.ExpFloat64(), Y: float64(rng.IntN(3)), Z: rng.Float64()} }
	for _, n := range []int{1, 8, 9, 1000} {
		boxes := make([]Box, n)
		for i := range boxes {
			boxes[i] = Around(vec(), vec())
		}
		tree := New(boxes, 8)
		require.Len(t, slices.Compact(slices.Sorted(slices.Values(tree.Order))), n)
		for _, leaf := range tree.Root.Cover(1) {
			require.Zero(t, leaf.Lo%8)
			require.LessOrEqual(t, leaf.Len(), 8)
		}
		from, least := Around(r3.Scale(-2, vec())), math.Inf(1)
		for i := range boxes {
			least = min(least, from.Distance(&boxes[i]))
		}
		require.Equal(t, least, tree.Least(from, math.Inf(1), func(i int) float64 { return from.Distance(&boxes[i]) }))
	}
}
