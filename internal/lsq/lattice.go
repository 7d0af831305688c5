package lsq

import (
	"math"
	"slices"
)

// refine looks for a move of several unknowns at once that shrinks r, among the
// listed ones. It helps where every column is too strong to cancel r alone:
// reducing their lattice (Lenstra, Lenstra and Lovász) finds the combinations
// that nearly cancel each other, and those make the fine steps.
func refine(x []float64, a Matrix, r, lo, hi []float64, ridge float64, unknowns []int) {
	n := len(unknowns)
	// The lattice's basis is the triangular factor of AᵀA + ridge; basis[j] holds column j.
	var g gram
	g.reset(n, ridge)
	target := make([]float64, n)
	for i, u := range unknowns {
		for j, v := range unknowns[:i+1] {
			g.g[i*n+j] += dot(a.Col(u), a.Col(v))
		}
		target[i] = -dot(a.Col(u), r)
	}
	g.factor()
	basis, mix := Matrix{n, g.g}, NewMatrix(n, n)
	for i := range n {
		target[i] = (target[i] - dot(basis.Col(i)[:i], target)) / basis.Col(i)[i]
		mix.Col(i)[i] = 1
	}
	for k, swaps := 1, 0; k < n && swaps < 400*n; {
		col := basis.Col(k)
		for j := k - 1; j >= 0; j-- {
			if q := math.Round(col[j] / basis.Col(j)[j]); q != 0 {
				axpy(col, -q, basis.Col(j)[:j+1])
				axpy(mix.Col(k), -q, mix.Col(j))
			}
		}
		before, length := basis.Col(k-1), math.Hypot(col[k-1], col[k])
		if length >= 0.95*math.Abs(before[k-1]) {
			k++
			continue
		}
		c, s := col[k-1]/length, col[k]/length
		for i := range n {
			col[i], before[i] = before[i], col[i]
			mix.Col(k)[i], mix.Col(k - 1)[i] = mix.Col(k - 1)[i], mix.Col(k)[i]
		}
		turn := func(v []float64) { v[k-1], v[k] = c*v[k-1]+s*v[k], c*v[k]-s*v[k-1] }
		for j := k - 1; j < n; j++ {
			turn(basis.Col(j))
		}
		turn(target)
		k, swaps = max(1, k-1), swaps+1
	}

	move := make([]float64, n)
	for j := n - 1; j >= 0; j-- {
		q := math.Round(target[j] / basis.Col(j)[j])
		axpy(target, -q, basis.Col(j)[:j+1])
		axpy(move, q, mix.Col(j))
	}
	after := slices.Clone(r)
	for i, u := range unknowns {
		if v := x[u] + move[i]; !(v >= lo[u] && v <= hi[u]) {
			return
		}
		axpy(after, move[i], a.Col(u))
	}
	if dot(after, after) < dot(r, r) {
		copy(r, after)
		for i, u := range unknowns {
			x[u] += move[i]
		}
	}
}
