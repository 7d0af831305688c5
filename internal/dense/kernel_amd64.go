package dense

import "golang.org/x/sys/cpu"

var (
	vector = cpu.X86.HasAVX2 && cpu.X86.HasFMA
	//lint:ignore U1000 the kernel reads it
	wider = cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ // gives the same bits
)

// kernel is mulAdd in AVX2, for m, n and k of one or more.
//
//go:noescape
func kernel(m, n, k int, c *float64, cStride int, a *float64, down, across int, b *float64, bStride int)
