package mat3

import "math"

// BlockEigen is Eigen for the leading block of m, whose modes come first.
func BlockEigen(dim int, m Mat) (values Vec, vectors Mat) {
	m = Leading(dim, m)
	above := 2*Frobenius(m) + 1e-300
	for i := dim; i < 3; i++ {
		m[i][i] = above
	}
	return Eigen(m)
}

// BlockPower returns the leading block of m raised to a power.
func BlockPower(dim int, m Mat, power float64) Mat {
	values, vectors := BlockEigen(dim, m)
	var d Vec
	for i := range dim {
		d[i] = math.Pow(values[i], power)
	}
	return FromFrame(vectors, Diag(d))
}

// AppendLeading appends the leading block of m to dst, row by row.
func AppendLeading(dst []float64, dim int, m *Mat) []float64 {
	for i := range dim {
		dst = append(dst, m[i][:dim]...)
	}
	return dst
}
