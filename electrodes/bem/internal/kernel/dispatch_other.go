//go:build !amd64 || purego

package kernel

var chosen = portable

func potentials(dst []float64, p *Pack, lane int, at Points) { potentialsPortable(dst, p, lane, at) }

func integrals(dst []float64, packs []Pack, nodes []Node) { integralsPortable(dst, packs, nodes) }

func combine(dst, coefs, rows []float64) { combinePortable(dst, coefs, rows) }

func mulAdd(dst []Row, a []float32, rowStride, columnStride int, x []Row) {
	mulAddPortable(dst, a, rowStride, columnStride, x)
}
