package parallel

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBlocksVisitEveryIndexOnce(t *testing.T) {
	seen := make([]int, 103)
	require.NoError(t, Blocks(len(seen), 10, func(lo, hi int) error {
		for i := lo; i < hi; i++ {
			seen[i]++
		}
		return nil
	}))
	require.Equal(t, slices.Repeat([]int{1}, 103), seen)
}

func TestEachReturnsTheFirstError(t *testing.T) {
	require.EqualError(t, Each(50, func(i int) error {
		if i >= 7 {
			return fmt.Errorf("%d", i)
		}
		return nil
	}), "7")
}

func TestPanicReachesTheCaller(t *testing.T) {
	require.PanicsWithValue(t, "bug", func() { _ = Each(8, func(int) error { panic("bug") }) })
}
