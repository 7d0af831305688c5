//go:build !amd64

package dense

const vector = false

func kernel(int, int, int, *float64, int, *float64, int, int, *float64, int) {
	panic("dense: no vector kernel")
}
