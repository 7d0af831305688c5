package galerkin

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// pair returns the entry of two panels that are near each other.
func (s *sampler) pair(i, j int) float64 {
	if s.shapes[j].bulk < s.shapes[i].bulk {
		i, j = j, i
	}
	orders := s.shapes[i].orders(s.separation(i, j))
	if max(orders[0], orders[1]) <= maxOrder {
		return s.integrate(i, j, &gauss[orders[0]], &gauss[orders[1]])
	}
	budget := maxCells
	return s.adapt(i, j, orders, [2][2]float64{{0, 1}, {0, 1}}, 0, &budget)
}

// separation returns a lower bound on the distance between two panels: the gap
// between their shadows on the best of a few directions.
func (s *sampler) separation(i, j int) float64 {
	a, b := &s.shapes[i], &s.shapes[j]
	gap := func(direction r3.Vec) float64 {
		top, bottom := math.Inf(-1), math.Inf(1)
		for k := range 4 {
			if h := r3.Dot(s.Panels[i].Corner[k], direction); h > top {
				top = h
			}
			if h := r3.Dot(s.Panels[j].Corner[k], direction); h < bottom {
				bottom = h
			}
		}
		return bottom - top
	}
	p, q := surface.Approach(a.spine[0], a.spine[1], b.spine[0], b.spine[1])
	join := r3.Sub(q, p)
	if r3.Norm2(join) == 0 {
		return 0
	}
	return max(a.box.Distance(&b.box), gap(join)/math.Sqrt(r3.Norm2(join)), gap(r3.Scale(math.Copysign(1, r3.Dot(join, b.normal)), b.normal)))
}

// integrate applies two rules on panel i to the potential of panel j, and leaves the samples in s.
func (s *sampler) integrate(i, j int, u, v *rule) (sum float64) {
	t, n := &s.shapes[i], 0
	for b, y := range v.at[:v.n] {
		start, step := r3.Add(t.origin, r3.Scale(y, t.dv)), r3.Add(t.du, r3.Scale(y, t.twist))
		element := t.element[0] + y*t.element[2]
		for a, x := range u.at[:u.n] {
			s.x[n], s.y[n], s.z[n] = start.X+x*step.X, start.Y+x*step.Y, start.Z+x*step.Z
			s.weights[n] = u.weight[a] * v.weight[b] * (element + x*t.element[1])
			n++
		}
	}
	padded := (n + kernel.Lanes - 1) / kernel.Lanes * kernel.Lanes
	s.PotentialsTo(s.values[:], j, kernel.Points{X: s.x[:padded], Y: s.y[:], Z: s.z[:]})
	for k, w := range s.weights[:n] {
		sum += w * s.values[k]
	}
	return sum
}

// maxCells bounds the work on one pair. Only slivers that cross come near it.
const maxCells = 400

// crowded returns the Gauss rule between two values of t, for the coordinate 3t² - 2t³.
// This crowds the points towards the rim, where a neighbour's potential goes as x ln x.
func crowded(span [2]float64) rule {
	r := gauss[maxOrder]
	for k, x := range r.at {
		t := span[0] + x*(span[1]-span[0])
		r.at[k], r.weight[k] = t*t*(3-2*t), r.weight[k]*(span[1]-span[0])*6*t*(1-t)
	}
	return r
}

// tails holds the weights that give the two highest Legendre coefficients from samples at the Gauss points.
var tails = func() (w [2][maxOrder]float64) {
	for k, x := range gauss[maxOrder].at {
		older, p := 0.0, 1.0
		for n := 1.0; n < maxOrder; n++ {
			older, p = p, ((2*n-1)*(2*x-1)*p-(n-1)*older)/n
		}
		w[0][k], w[1][k] = (2*maxOrder-3)*older*gauss[maxOrder].weight[k], (2*maxOrder-1)*p*gauss[maxOrder].weight[k]
	}
	return w
}()

// adapt integrates over a cell of panel i, halving it along the sides that no Gauss
// rule suits until the error is within tolerance. The first cell, with 0, sets the tolerance.
func (s *sampler) adapt(i, j int, orders [2]int, cell [2][2]float64, tolerance float64, budget *int) float64 {
	// The rule is exact to degree 15, so its error is this much less than the terms of degree 6 and 7.
	const errorPerTail = 0.03
	var rules [2]rule
	for d, n := range orders {
		if n > maxOrder {
			rules[d] = crowded(cell[d])
		} else {
			rules[d] = gauss[n]
		}
	}
	sum := s.integrate(i, j, &rules[0], &rules[1])
	if tolerance == 0 {
		tolerance = s.accuracy * math.Abs(sum)
	}
	worst, most := 0, 0.0
	for d, n := range orders {
		if n > maxOrder {
			if e := errorPerTail * s.tail(&rules, d); e > most {
				worst, most = d, e
			}
		}
	}
	if *budget--; most <= tolerance || *budget <= 0 {
		return sum
	}
	low, high, mid := cell, cell, (cell[worst][0]+cell[worst][1])/2
	low[worst][1], high[worst][0] = mid, mid
	return s.adapt(i, j, orders, low, tolerance, budget) + s.adapt(i, j, orders, high, tolerance, budget)
}

// tail returns the size of the highest Legendre terms of the latest samples along one
// side, summed over the other, times the cell's length.
func (s *sampler) tail(rules *[2]rule, d int) float64 {
	along, across := 1, rules[0].n
	if d == 1 {
		along, across = across, along
	}
	other := &rules[1-d]
	var even, odd, length float64
	for k := range maxOrder {
		mean := 0.0
		for l, w := range other.weight[:other.n] {
			mean += w * s.values[k*along+l*across]
		}
		even, odd, length = even+tails[0][k]*mean, odd+tails[1][k]*mean, length+rules[d].weight[k]
	}
	return length * (math.Abs(even) + math.Abs(odd))
}
