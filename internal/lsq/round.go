package lsq

import (
	"cmp"
	"math"
	"slices"
)

// Round moves x to whole numbers within [lo, hi] so that r + A (new x - old x)
// is small, and stores that residual in r. ridge is the price, in squared
// residual, of moving an unknown by one. The bounds must be whole numbers.
//
// Unknowns are settled from the strongest column to the weakest, each after the
// move that would be best if all weaker ones were still free (Babai's nearest
// plane). Moves of ±1 polish the result, and then, while the squared residual is
// above enough, moves of several unknowns together.
func Round(x []float64, a Matrix, r, lo, hi []float64, ridge, enough float64) {
	const most = 1200 // unknowns that are steered; any others go to the nearest whole number
	m, n := a.Rows, len(x)
	norms, order := make([]float64, n), make([]int, 0, n)
	for j := range n {
		if norms[j] = dot(a.Col(j), a.Col(j)); lo[j] < hi[j] {
			order = append(order, j)
		}
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Or(cmp.Compare(norms[j], norms[i]), i-j) })
	settle := func(j int, v float64) {
		v = clamp(math.Round(v), lo[j], hi[j])
		axpy(r, v-x[j], a.Col(j))
		x[j] = v
	}
	steered, isSteered := []int(nil), make([]bool, n)
	for i := 0; i < len(order); i += (len(order) + most - 1) / most {
		steered, isSteered[order[i]] = append(steered, order[i]), true
	}
	for j := range n {
		if !isSteered[j] {
			settle(j, x[j])
		}
	}

	var g gram
	g.reset(m, ridge)
	g.factor()
	gains, work := NewMatrix(m, len(steered)), make([]float64, m)
	for i, j := range slices.Backward(steered) {
		copy(work, a.Col(j))
		g.update(work)
		copy(gains.Col(i), a.Col(j))
		g.solve(gains.Col(i))
	}
	for i, j := range steered {
		settle(j, x[j]-dot(gains.Col(i), r))
	}

	for range 12 {
		moved := false
		for _, j := range order {
			along := dot(a.Col(j), r)
			if v := x[j] - math.Copysign(1, along); 2*math.Abs(along) > norms[j]+ridge && v >= lo[j] && v <= hi[j] {
				settle(j, v)
				moved = true
			}
		}
		if !moved {
			break
		}
	}

	const lattice = 64 // unknowns
	roomy := slices.DeleteFunc(order, func(j int) bool { return x[j]-lo[j] < 3 || hi[j]-x[j] < 3 })
	for price := ridge; dot(r, r) > max(enough, 100*price) && len(roomy) > 1; price *= 30 {
		var some []int
		for i := len(roomy) - 1; i >= 0; i -= (len(roomy) + lattice - 1) / lattice {
			some = append(some, roomy[i])
		}
		refine(x, a, r, lo, hi, price, some)
	}
}

// update turns the factor of G into that of G + v vᵀ, destroying v.
func (g *gram) update(v []float64) {
	m := g.m
	for k := range m {
		d := g.g[k*m+k]
		h := math.Sqrt(d*d + v[k]*v[k])
		c, s := d/h, v[k]/h
		g.g[k*m+k] = h
		for i := k + 1; i < m; i++ {
			l := g.g[i*m+k]
			g.g[i*m+k], v[i] = c*l+s*v[i], c*v[i]-s*l
		}
	}
}

// Diffuse shapes rounding noise. The unknowns come in equal groups, one after
// another in time, and rounding group i has added column i of drift to the
// residual. Diffuse stores in x the moves of ±1, within [lo, hi], that keep the
// running sum small all along, and not only at the end.
func Diffuse(x []float64, a, drift Matrix, lo, hi []float64) {
	const passes = 2 // over a group; a third changes next to nothing
	if drift.Cols() == 0 {
		return
	}
	sum, size := make([]float64, a.Rows), len(x)/drift.Cols()
	for i := range drift.Cols() {
		axpy(sum, 1, drift.Col(i))
		for k := range passes * size {
			j := i*size + k%size
			col := a.Col(j)
			along := dot(col, sum)
			move := -math.Copysign(1, along)
			if v := x[j] + move; v >= max(lo[j], -1) && v <= min(hi[j], 1) && 2*math.Abs(along) > dot(col, col) {
				x[j] = v
				axpy(sum, move, col)
			}
		}
	}
}
