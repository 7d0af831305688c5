//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

var chosen = widest()

func widest() instructions {
	switch {
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ:
		return avx512
	case cpu.X86.HasAVX2 && cpu.X86.HasFMA:
		return avx2
	}
	return portable
}

func potentials(dst []float64, p *Pack, lane int, at Points) {
	switch chosen {
	case avx512:
		potentialsAVX512(&dst[0], &p.origin[0][lane], &at.X[0], &at.Y[0], &at.Z[0], len(dst))
	case avx2:
		potentialsAVX2(&dst[0], &p.origin[0][lane], &at.X[0], &at.Y[0], &at.Z[0], len(dst))
	default:
		potentialsPortable(dst, p, lane, at)
	}
}

func integrals(dst []float64, packs []Pack, nodes []Node) {
	switch chosen {
	case avx512:
		integralsAVX512(&dst[0], &packs[0].origin[0][0], len(packs), &nodes[0].At.X, len(nodes))
	case avx2:
		for _, lane := range [2]int{0, Lanes / 2} {
			integralsAVX2(&dst[lane], &packs[0].origin[0][lane], len(packs), &nodes[0].At.X, len(nodes))
		}
	default:
		integralsPortable(dst, packs, nodes)
	}
}

func combine(dst, coefs, rows []float64) {
	switch chosen {
	case avx512:
		combineAVX512(&dst[0], len(dst), &coefs[0], len(coefs), &rows[0])
	case avx2:
		combineAVX2(&dst[0], len(dst), &coefs[0], len(coefs), &rows[0])
	default:
		combinePortable(dst, coefs, rows)
	}
}

func mulAdd(dst []Row, a []float32, rowStride, columnStride int, x []Row) {
	switch chosen {
	case avx512:
		mulAddAVX512(&dst[0][0], len(dst), &a[0], rowStride, columnStride, &x[0][0], len(x))
	case avx2:
		mulAddAVX2(&dst[0][0], len(dst), &a[0], rowStride, columnStride, &x[0][0], len(x))
	default:
		mulAddPortable(dst, a, rowStride, columnStride, x)
	}
}
