//go:build !purego

package edges

import "golang.org/x/sys/cpu"

// kernel is the best version that this processor runs.
var kernel = func() instructions {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasFMA:
		return portable
	case cpu.X86.HasAVX512F:
		return avx512
	}
	return avx2
}()

func (s *Set) addVectors(with instructions, dst []float64, p *[3]float64, third bool) {
	if with == avx512 {
		addAVX512(&dst[0], &s.blocks[0], len(s.blocks), &s.steps[0], p, third)
	} else {
		addAVX2(&dst[0], &s.blocks[0], len(s.blocks), &s.steps[0], p, third)
	}
}

//go:noescape
func addAVX2(dst *float64, blocks *block, n int, steps *step, p *[3]float64, third bool)

//go:noescape
func addAVX512(dst *float64, blocks *block, n int, steps *step, p *[3]float64, third bool)
