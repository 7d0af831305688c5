// Package gaussian solves linear least squares under a normal prior, for the
// mean and the covariance of the unknowns.
package gaussian

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// Estimate is a fitted number.
type Estimate struct {
	Name  string  `json:"name"` // such as "gain N3", "rf amplitude" or "stray field x"
	Unit  string  `json:"unit"` // SI; empty for a ratio
	Value float64 `json:"value"`
	Sigma float64 `json:"sigma"`
}

// Equations gathers linear equations on unknowns that have a normal prior. The
// caller scales its unknowns so that the prior's variance is one.
type Equations struct {
	Mean    []float64 // of the prior
	Rows    []float64 // each equation's coefficients over its sigma
	Targets []float64 // likewise
}

// Observe adds the equation a·x = y ± sigma.
func (g *Equations) Observe(a []float64, y, sigma float64) {
	for _, v := range a {
		g.Rows = append(g.Rows, v/sigma)
	}
	g.Targets = append(g.Targets, y/sigma)
}

var errSingular = errors.New("the equations of the fit are singular or not finite; check the sigmas and their units")

// Posterior returns the mean and the covariance of the unknowns. It works by QR
// on the prior stacked over the equations, because measured frequencies can be
// a million times sharper than the prior and normal equations would square that.
func (g *Equations) Posterior() ([]float64, *mat.SymDense, error) {
	n, m := len(g.Mean), len(g.Targets)
	a := mat.NewDense(m+n+1, n+1, nil)
	for i, y := range g.Targets {
		row := a.RawRowView(i)
		copy(row, g.Rows[i*n:][:n])
		row[n] = y
	}
	for j, y := range g.Mean {
		a.Set(m+j, j, 1)
		a.Set(m+j, n, y)
	}
	if sum := floats.Norm(a.RawMatrix().Data, 1); math.IsNaN(sum) || math.IsInf(sum, 0) {
		return nil, nil, errSingular
	}
	raw, tau, size := a.RawMatrix(), make([]float64, n+1), []float64{0}
	lapack64.Geqrf(raw, tau, size, -1)
	work := make([]float64, int(size[0]))
	lapack64.Geqrf(raw, tau, work, len(work))
	r, projected := mat.NewTriDense(n, mat.Upper, nil), mat.NewVecDense(n, nil)
	r.Copy(a.Slice(0, n, 0, n))
	projected.CopyVec(a.ColView(n))
	var (
		root mat.TriDense
		x    mat.VecDense
		cov  mat.SymDense
	)
	if root.InverseTri(r) != nil {
		return nil, nil, errSingular
	}
	x.MulVec(&root, projected)
	cov.SymOuterK(1, &root)
	return x.RawVector().Data, &cov, nil
}

// Variance returns the variance of a·x, where x has covariance cov.
func Variance(cov *mat.SymDense, a []float64) float64 {
	v := mat.NewVecDense(len(a), a)
	return max(0, mat.Inner(v, cov, v))
}
