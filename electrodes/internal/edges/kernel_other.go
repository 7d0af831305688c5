//go:build !amd64 || purego

package edges

const kernel = portable

func (s *Set) addVectors(_ instructions, dst []float64, p *[3]float64, third bool) {
	s.addPortable(dst, p, third)
}
