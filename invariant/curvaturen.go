package invariant

import (
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/matn"
)

// Ermakov returns M = R⁻⁴ - R̈/R, the curvature in one dimension.
func Ermakov(r, ddr float64) float64 { return 1/(r*r*r*r) - ddr/r }

// CurvatureN is [Curvature] in any number of dimensions, such as the 3N
// mass-weighted coordinates of N ions. It panics if the sizes differ.
func CurvatureN(r, dr, ddr mat.Symmetric) (*mat.SymDense, error) {
	n := r.SymmetricDim()
	m := mat.NewSymDense(n, nil)
	m.CopySym(r)
	values, axes := matn.Eigen(m)
	if !(values[0] > 0) {
		return nil, ErrNotPositive
	}
	// In the eigenbasis of R, {R, X} and {S, X} multiply each entry of X by a number.
	product := func(factors ...mat.Matrix) *mat.Dense {
		var p mat.Dense
		p.Product(factors...)
		return &p
	}
	entries := func(f func(i, j int, sum, squares float64) float64) *mat.Dense {
		x := mat.NewDense(n, n, nil)
		x.Apply(func(i, j int, _ float64) float64 {
			return f(i, j, values[i]+values[j], values[i]*values[i]+values[j]*values[j])
		}, x)
		return x
	}
	rate, change := product(axes, dr, axes.T()), product(axes, ddr, axes.T())
	ds := entries(func(i, j int, sum, _ float64) float64 { return sum * rate.At(i, j) })
	k := entries(func(i, j int, _, squares float64) float64 { return ds.At(i, j) / squares })
	rr, dsk, kk := product(rate, rate), product(ds, k), product(k, k)
	curvature := product(axes.T(), entries(func(i, j int, sum, squares float64) float64 {
		v := -kk.At(i, j) - (sum*change.At(i, j)+2*rr.At(i, j)-dsk.At(i, j)-dsk.At(j, i))/squares
		if i == j {
			v += Ermakov(values[i], 0)
		}
		return v
	}), axes)
	return mat.NewSymDense(n, curvature.RawMatrix().Data), nil
}
