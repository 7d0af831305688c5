package minimax

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// cone is a constraint in the solver. Its slack s should equal b·e - g, where b
// is variable number bound and e the cone's identity, and lie inside the cone.
type cone struct {
	Cone
	bound    int
	from, to int       // its range in the site's vectors
	w        []float64 // the scaling matrix
}

// site is a Site with the solver's state for it.
type site struct {
	Site
	cones []cone
	live  []int // the local variables that are not idle

	point, trial iterate
	z, dz        []float64 // multipliers and their step
	ds           []float64 // the slacks' step
	inverse      []float64 // s⁻¹
	rest         []float64 // see balance
	target       []float64 // the residual that the step is to remove
	jacobian     []float64 // ∂g[i]/∂u[a] at i*len(Rows)+a
	hessian      []float64 // of z·g, by local variables

	oldU, oldJacobian []float64 // Secant only
}

// iterate is a site's part of a primal point. r = g - b·e + s is the residual.
type iterate struct{ u, g, s, r []float64 }

// newSite prepares a site in a problem with n variables and this many peaks.
func newSite(from Site, n, peaks int) *site {
	t := &site{Site: from}
	m, p := 0, len(from.Rows)
	for _, c := range from.Constraints {
		bound, size := n+c.Peak, c.Cone.Size()
		if c.Peak == Limit {
			bound = n + peaks
		}
		t.cones = append(t.cones, cone{c.Cone, bound, m, m + size, make([]float64, size*size)})
		m += size
	}
	for a, row := range from.Rows {
		if !row.Idle {
			t.live = append(t.live, a)
		}
	}
	for _, v := range []*[]float64{&t.point.g, &t.point.s, &t.point.r, &t.trial.g, &t.trial.s, &t.trial.r,
		&t.z, &t.dz, &t.ds, &t.inverse, &t.rest, &t.target} {
		*v = make([]float64, m)
	}
	t.point.u, t.trial.u = make([]float64, p), make([]float64, p)
	t.jacobian, t.hessian = make([]float64, m*p), make([]float64, p*p)
	return t
}

func (c *cone) of(v []float64) []float64 { return v[c.from:c.to] }

func (t *site) localTo(u, y []float64) {
	for a, row := range t.Rows {
		u[a] = floats.Dot(row.Weights, y[row.Offset:row.Offset+len(row.Weights)])
	}
}

// evaluate computes the values at y, and reports whether they are finite.
func (t *site) evaluate(at *iterate, y []float64) bool {
	t.localTo(at.u, y)
	return t.Model.ValuesTo(at.g, at.u) && math.Abs(floats.Sum(at.g)) < math.Inf(1)
}

// measure updates the residual, and returns the barrier and the residual's
// squared length.
func (t *site) measure(at *iterate, y []float64) (barrier, squared float64) {
	floats.AddTo(at.r, at.g, at.s)
	for i := range t.cones {
		c := &t.cones[i]
		c.Shift(c.of(at.r), -y[c.bound])
		barrier += c.barrier(c.of(at.s))
	}
	return barrier + floats.Dot(t.rest, at.s), floats.Dot(at.r, at.r)
}

// balance tilts the barrier of each limit, by adding rest·s, so that it exerts no
// force at the present point if the limit has ample room there. A plain barrier
// would push whatever the cost does not care about as far away as it can go.
func (t *site) balance(elastic int) {
	const ample = 0.1
	for i := range t.cones {
		if c := &t.cones[i]; c.bound == elastic && !t.Constraints[i].Boxed {
			g, s := c.of(t.point.g), c.of(t.trial.s)
			floats.ScaleTo(s, -1, g)
			c.Shift(s, max(0, ample+c.Value(g)))
			c.inverseTo(c.of(t.rest), s)
		}
	}
}

// seat starts the slacks at their true values, moved inside their cones if need
// be, and the multipliers on the central path.
func (t *site) seat(y []float64, mu float64) {
	for i := range t.cones {
		c := &t.cones[i]
		s, g, z := c.of(t.point.s), c.of(t.point.g), c.of(t.z)
		excess := c.Value(g) - y[c.bound]
		floats.ScaleTo(s, -1, g)
		c.Shift(s, y[c.bound]+excess+max(math.Abs(excess), mu))
		c.inverseTo(z, s)
		floats.Scale(mu, z)
	}
}

// relax replaces each slack by its true value, where that is not much nearer
// the edge. This wipes out the residual of constraints that do not bind.
func (t *site) relax(at *iterate, y []float64) {
	for i := range t.cones {
		c := &t.cones[i]
		s, g := c.of(at.s), c.of(at.g)
		var exact, spare [MaxSize]float64
		floats.ScaleTo(exact[:len(s)], -1, g)
		c.Shift(exact[:], y[c.bound])
		floats.AddScaledTo(spare[:len(s)], exact[:len(s)], -0.7, s)
		if c.inside(spare[:]) {
			copy(s, exact[:])
		}
	}
}

// scratch is one goroutine's working memory.
type scratch struct {
	matrix  []float64 // its share of the Newton matrix: the upper triangle, by rows
	buffers [5][]float64
}

// zeros returns buffer k, cleared, with length n.
func (w *scratch) zeros(k, n int) []float64 {
	if cap(w.buffers[k]) < n {
		w.buffers[k] = make([]float64, n)
	}
	b := w.buffers[k][:n]
	clear(b)
	return b
}

// differentiate computes the Jacobian and the Hessian at the present point.
func (t *site) differentiate(mu float64, w *scratch) {
	p, m := len(t.Rows), len(t.z)
	u, unit := w.zeros(0, p), w.zeros(1, m)
	copy(u, t.point.u)
	t.Model.ValuesTo(w.zeros(2, m), u)
	for i := range m {
		unit[i] = 1
		t.Model.GradientTo(t.jacobian[i*p:(i+1)*p], unit)
		unit[i] = 0
	}
	z := floats.AddScaledTo(w.zeros(4, m), t.z, -mu, t.rest)
	if t.Secant {
		t.learnHessian(z, w)
		return
	}
	base := w.zeros(3, p)
	t.Model.GradientTo(base, z)
	for _, a := range t.live {
		row := t.hessian[a*p : (a+1)*p]
		h := 1e-7 * (1 + math.Abs(u[a]))
		u[a] += h
		if t.Model.ValuesTo(unit, u) {
			t.Model.GradientTo(row, z)
			floats.Sub(row, base)
			floats.Scale(1/h, row)
		} // else the last iteration's row stands
		u[a] = t.point.u[a]
	}
	for a := range p {
		for b := range a {
			mean := (t.hessian[a*p+b] + t.hessian[b*p+a]) / 2
			t.hessian[a*p+b], t.hessian[b*p+a] = mean, mean
		}
	}
}

// learnHessian makes a symmetric rank-one update.
func (t *site) learnHessian(multipliers []float64, w *scratch) {
	p := len(t.Rows)
	if t.oldU != nil {
		step, miss := w.zeros(0, p), w.zeros(1, p)
		floats.SubTo(step, t.point.u, t.oldU)
		for i, z := range multipliers {
			floats.AddScaled(miss, z, t.jacobian[i*p:(i+1)*p])
			floats.AddScaled(miss, -z, t.oldJacobian[i*p:(i+1)*p])
		}
		for a := range p {
			miss[a] -= floats.Dot(t.hessian[a*p:(a+1)*p], step)
		}
		if d := floats.Dot(miss, step); math.Abs(d) > 1e-3*floats.Norm(miss, 2)*floats.Norm(step, 2) {
			for a := range p {
				floats.AddScaled(t.hessian[a*p:(a+1)*p], miss[a]/d, miss)
			}
		}
	}
	t.oldU, t.oldJacobian = append(t.oldU[:0], t.point.u...), append(t.oldJacobian[:0], t.jacobian...)
}

// assemble adds Bᵀ (H + Jᵀ W J) B, where u = B x, and its border for the bound
// variables to w.matrix. That has size rows, of which the first n are for x.
func (t *site) assemble(w *scratch, n, size int) {
	p := len(t.Rows)
	local, border := w.zeros(0, p*p), w.zeros(1, (size-n)*p)
	copy(local, t.hessian)
	for i := range t.cones {
		c := &t.cones[i]
		c.inverseTo(c.of(t.inverse), c.of(t.point.s))
		c.scalingTo(c.w, c.of(t.point.s), c.of(t.inverse), c.of(t.z))
		k := c.Size()
		for r := range k {
			wj := w.zeros(2, p) // row r of W J
			for q := range k {
				floats.AddScaled(wj, c.w[r*k+q], t.jacobian[(c.from+q)*p:][:p])
			}
			for _, a := range t.live {
				if j := t.jacobian[(c.from+r)*p+a]; j != 0 {
					floats.AddScaled(local[a*p:(a+1)*p], j, wj)
				}
			}
			if r < c.degree() {
				floats.Sub(border[(c.bound-n)*p:][:p], wj)
				w.matrix[c.bound*size+c.bound] += c.trace(c.w[r*k:])
			}
		}
	}
	for _, a := range t.live {
		// wide is row a of the local matrix, spread over all the variables.
		row, wide, end := t.Rows[a], w.zeros(2, size), 0
		for _, b := range t.live {
			if other := &t.Rows[b]; local[a*p+b] != 0 && other.Offset+len(other.Weights) > row.Offset {
				floats.AddScaled(wide[other.Offset:][:len(other.Weights)], local[a*p+b], other.Weights)
				end = max(end, other.Offset+len(other.Weights))
			}
		}
		for k, weight := range row.Weights {
			i := row.Offset + k
			out := w.matrix[i*size : (i+1)*size]
			if i < end {
				floats.AddScaled(out[i:end], weight, wide[i:end])
			}
			for b := n; b < size; b++ {
				out[b] += weight * border[(b-n)*p+a]
			}
		}
	}
}

// addTransposed adds Jᵀ v to dst, where J is the residual's derivative by y.
func (t *site) addTransposed(dst, v []float64, w *scratch) {
	p := len(t.Rows)
	local := w.zeros(0, p)
	for i, vi := range v {
		floats.AddScaled(local, vi, t.jacobian[i*p:(i+1)*p])
	}
	for _, a := range t.live {
		row := &t.Rows[a]
		floats.AddScaled(dst[row.Offset:][:len(row.Weights)], local[a], row.Weights)
	}
	for i := range t.cones {
		c := &t.cones[i]
		dst[c.bound] -= c.trace(c.of(v))
	}
}

// multipliersTo stores μ s⁻¹ + sign · W v in dst.
func (t *site) multipliersTo(dst []float64, mu, sign float64, v []float64) {
	for i := range t.cones {
		c := &t.cones[i]
		k := c.Size()
		for r := range k {
			dst[c.from+r] = mu*t.inverse[c.from+r] + sign*floats.Dot(c.w[r*k:][:k], c.of(v))
		}
	}
}

// follow computes the steps in s and z that go with the step dy.
func (t *site) follow(dy []float64, mu float64, w *scratch) {
	p := len(t.Rows)
	du := w.zeros(0, p)
	t.localTo(du, dy)
	for i := range t.ds {
		t.ds[i] = -t.target[i] - floats.Dot(t.jacobian[i*p:(i+1)*p], du)
	}
	for i := range t.cones {
		c := &t.cones[i]
		c.Shift(c.of(t.ds), dy[c.bound])
	}
	t.multipliersTo(t.dz, mu, -1, t.ds)
	floats.Sub(t.dz, t.z)
}

// reach returns the longest step, up to limit, that keeps v inside its cones.
func (t *site) reach(v, dv []float64, limit float64) float64 {
	for i := range t.cones {
		c := &t.cones[i]
		limit = c.reach(c.of(v), c.of(dv), 0.99, limit)
	}
	return limit
}
