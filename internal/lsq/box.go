package lsq

import "math"

// Box minimises |A x - b|² + ridge |x - x0|² subject to lo ≤ x ≤ hi.
//
// At the optimum x = clamp(x0 + Aᵀ y) with ridge y = b - A x. Box finds y by
// Newton's method on that piecewise linear equation, with an exact line search
// on the concave dual, so the unknowns left free make up for those at a bound.
// The zero value is ready to use, and allocates only when a problem grows.
type Box struct {
	gram, sum gram // sum is of c cᵀ over the counted columns, and gram its factor with the ridge
	counted   []bool
	changed   [2][]int
	y, d      []float64
	raw, dir  []float64 // x0 + Aᵀ y, and Aᵀ d
	free      []int
}

// Solve stores the minimiser in x and reports whether it converged; x is within
// its bounds either way. A nil x0 stands for zero. ridge must be positive.
func (s *Box) Solve(x []float64, a Matrix, b, x0, lo, hi []float64, ridge float64) bool {
	s.forget(a)
	return s.solve(x, a, b, x0, lo, hi, ridge)
}

// forget prepares for a new matrix.
func (s *Box) forget(a Matrix) {
	s.sum.reset(a.Rows, 0)
	s.counted = resize(s.counted, a.Cols())
	clear(s.counted)
}

// count makes sum that of the free columns, by adding and taking away those that have changed.
func (s *Box) count(a Matrix) {
	joined, left, next := s.changed[0][:0], s.changed[1][:0], 0
	for j, counted := range s.counted {
		free := next < len(s.free) && s.free[next] == j
		if s.counted[j] = free; free {
			next++
		}
		if free && !counted {
			joined = append(joined, j)
		} else if counted && !free {
			left = append(left, j)
		}
	}
	s.changed = [2][]int{joined, left}
	// Starting afresh is quicker for a small matrix, and spares it the rounding of a difference.
	const small = 1 << 12
	if len(left) > 0 && (len(a.Data) < small || len(left) > len(s.free)/2) {
		s.sum.reset(a.Rows, 0)
		joined, left = s.free, nil
	}
	s.sum.add(a, joined, 1)
	s.sum.add(a, left, -1)
}

// solve is Solve for the matrix of the last call.
func (s *Box) solve(x []float64, a Matrix, b, x0, lo, hi []float64, ridge float64) bool {
	m, n := a.Rows, len(x)
	if len(b) != m || a.Cols() != n || len(lo) != n || len(hi) != n {
		panic("lsq: mismatched shapes")
	}
	s.y, s.d = resize(s.y, m), resize(s.d, m)
	s.raw, s.dir, s.free = resize(s.raw, n), resize(s.dir, n), resize(s.free, n)
	clear(s.y)
	clear(s.raw)
	copy(s.raw, x0)
	for range 100 + 10*m {
		s.clampTo(x, lo, hi)
		for i := range m {
			s.d[i] = ridge*s.y[i] - b[i]
		}
		a.AddMulTo(s.d, x)
		s.count(a)
		s.gram.set(&s.sum, ridge)
		s.gram.factor()
		s.gram.solve(s.d)
		linear := true // whether the full step keeps every unknown on its side of the bounds
		for j := range n {
			s.dir[j] = -dot(a.Col(j), s.d)
			linear = linear && side(s.raw[j], lo[j], hi[j]) == side(s.raw[j]+s.dir[j], lo[j], hi[j])
		}
		t := 1.0
		if !linear {
			t = s.search(b, lo, hi, ridge)
		}
		axpy(s.y, -t, s.d)
		axpy(s.raw, t, s.dir)
		if linear || t == 0 {
			s.clampTo(x, lo, hi)
			return true
		}
	}
	s.clampTo(x, lo, hi)
	return false
}

// side says whether v is below, between or above the bounds.
func side(v, lo, hi float64) int {
	switch {
	case v < lo || lo == hi:
		return -1
	case v > hi:
		return 1
	}
	return 0
}

func clamp(v, lo, hi float64) float64 {
	if v < lo {
		return lo
	}
	if v > hi {
		return hi
	}
	return v
}

func (s *Box) clampTo(x, lo, hi []float64) {
	s.free = s.free[:0]
	for j, v := range s.raw {
		x[j] = clamp(v, lo[j], hi[j])
		if side(v, lo[j], hi[j]) == 0 {
			s.free = append(s.free, j)
		}
	}
}

// search returns the step along -d at which the dual stops rising.
func (s *Box) search(b, lo, hi []float64, ridge float64) float64 {
	base, dd := ridge*dot(s.d, s.y)-dot(s.d, b), ridge*dot(s.d, s.d)
	slope := func(t float64) (value, fall float64) {
		value, fall = base-t*dd, dd
		for j, dir := range s.dir {
			v := s.raw[j] + t*dir
			value -= dir * clamp(v, lo[j], hi[j])
			if side(v, lo[j], hi[j]) == 0 {
				fall += dir * dir
			}
		}
		return value, fall
	}
	if start, _ := slope(0); !(start > 0) {
		return 0 // the optimum, to rounding
	}
	left, right, t := 0.0, math.Inf(1), 1.0
	for range 200 {
		value, fall := slope(t)
		if value > 0 {
			left = t
		} else {
			right = t
		}
		next := t + value/fall
		if math.Abs(next-t) <= 1e-10*t || right-left <= 1e-13*t {
			break
		}
		if !(next > left && next < right) {
			next = (left + right) / 2
		}
		t = next
	}
	return t
}
