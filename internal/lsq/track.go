package lsq

import (
	"math"
	"slices"

	"ionglide/internal/lti"
)

// Track chooses held samples u[0..n-1] whose filtered output y follows a target:
// it minimises Σ (y[k] - target[k])² + smooth Σ (u[k] - u[k-1])² subject to
// bounds on u and on its steps. y[k] is the output in the middle of sample k,
// the filter starts settled at u[0], and u[n-1] is held through any further
// targets. The filter is never inverted.
//
// Each Newton step of the interior-point method is a Riccati recursion over
// the state (filter lag, previous sample).
type Track struct {
	n, horizon, dim int
	smooth          float64
	f               []float64 // state' = f state + g du, dim × dim
	g, c            []float64 // y = c·state + d du
	d               float64

	plain, weighted riccati
	feed, p, q      []float64
}

// riccati holds, for each sample, the step's cost and its coupling to the state.
type riccati struct {
	curve  []float64
	couple []float64 // horizon × dim
}

// Limits bound a sample and the step from one sample to the next. Step may be infinite.
type Limits struct{ Low, High, Step float64 }

// NewTrack prepares for n samples of the given period and horizon ≥ n targets.
func NewTrack(filter *lti.Filter, period float64, n, horizon int, smooth float64) *Track {
	order := filter.Order
	dim := order + 1
	t := &Track{n: n, horizon: horizon, dim: dim, smooth: smooth, f: make([]float64, dim*dim)}
	advance := filter.Advance(period)
	for i := range order {
		copy(t.f[i*dim:], advance[i*order:][:order])
	}
	t.f[dim*dim-1] = 1
	kick := slices.Concat(filter.Kick, []float64{1})
	t.c = append(filter.Readout(period/2), 1)
	t.g = make([]float64, dim)
	lti.MulTo(t.g, t.f, kick)
	t.d = dot(t.c, kick)
	t.feed, t.p, t.q = make([]float64, horizon), make([]float64, dim), make([]float64, dim)
	t.factor(&t.plain, nil)
	return t
}

// barrier adds ½ level u² - pull u + ½ step du² - push du to each sample's cost.
type barrier struct{ level, pull, step, push []float64 }

func (t *Track) factor(r *riccati, w *barrier) {
	dim, last := t.dim, t.dim-1
	r.curve, r.couple = resize(r.curve, t.horizon), resize(r.couple, t.horizon*dim)
	p, pf, pg := make([]float64, dim*dim), make([]float64, dim*dim), make([]float64, dim)
	for k := t.horizon - 1; k >= 1; k-- {
		step := t.smooth
		if w != nil && k < t.n {
			p[dim*dim-1] += w.level[k] // the next state's last entry is this sample
			step += w.step[k]
		}
		lti.MulTo(pg, p, t.g)
		curve := dot(t.g, pg) + t.d*t.d + step
		couple := r.couple[k*dim:][:dim]
		lti.MulTransTo(couple, t.f, pg)
		axpy(couple, t.d, t.c)
		r.curve[k] = curve
		for i := range dim {
			lti.MulTransTo(pf[i*dim:][:dim], t.f, p[i*dim:][:dim])
		}
		for i := range dim {
			for j := range i + 1 {
				s := t.c[i] * t.c[j]
				for l := range dim {
					s += t.f[l*dim+i] * pf[l*dim+j]
				}
				if k < t.n-1 {
					s -= couple[i] * couple[j] / curve
				}
				p[i*dim+j], p[j*dim+i] = s, s
			}
		}
		if k == t.n-1 { // du is minus the previous sample, measured from the last
			for i := range dim {
				p[i*dim+last] -= couple[i]
				p[last*dim+i] -= couple[i]
			}
			p[dim*dim-1] += curve
		}
	}
}

// sweep stores the minimiser of the factored cost in u. Everything is measured
// from the last sample, and u[0] is given.
func (t *Track) sweep(u, target []float64, r *riccati, w *barrier) {
	dim, last := t.dim, t.dim-1
	p, q := t.p, t.q
	clear(p)
	for k := t.horizon - 1; k >= 1; k-- {
		feed := -t.d * target[k]
		if w != nil && k < t.n {
			p[last] -= w.pull[k]
			feed -= w.push[k]
		}
		feed += dot(t.g, p)
		t.feed[k] = feed
		lti.MulTransTo(q, t.f, p)
		axpy(q, -target[k], t.c)
		switch {
		case k < t.n-1:
			axpy(q, -feed/r.curve[k], r.couple[k*dim:][:dim])
		case k == t.n-1:
			q[last] -= feed
		}
		p, q = q, p
	}
	clear(p)
	p[last] = u[0]
	for k := 1; k < t.n-1; k++ {
		du := -(t.feed[k] + dot(r.couple[k*dim:][:dim], p)) / r.curve[k]
		u[k] = u[k-1] + du
		lti.MulTo(q, t.f, p)
		axpy(q, du, t.g)
		p, q = q, p
	}
}

// OutputTo stores in y the filtered output of u, for len(y) samples.
func (t *Track) OutputTo(y, u []float64) {
	p, q := t.p, t.q
	clear(p)
	p[t.dim-1] = u[0]
	for k := range y {
		du := 0.0
		if k > 0 && k < len(u) {
			du = u[k] - u[k-1]
		}
		y[k] = dot(t.c, p) + t.d*du
		lti.MulTo(q, t.f, p)
		axpy(q, du, t.g)
		p, q = q, p
	}
}

// Solve fills in u between its given first and last samples, which the limits
// must be able to join. It reports whether a limit binds.
func (t *Track) Solve(u, target []float64, lim Limits) (bound bool) {
	first, end := u[0], u[t.n-1]
	shifted := make([]float64, t.horizon)
	for k := range shifted {
		shifted[k] = target[k] - end
	}
	u[0], u[t.n-1] = first-end, 0
	t.sweep(u, shifted, &t.plain, nil)
	moved := Limits{lim.Low - end, lim.High - end, lim.Step}
	for k := 1; k < t.n && !bound; k++ {
		bound = u[k] < moved.Low || u[k] > moved.High || math.Abs(u[k]-u[k-1]) > lim.Step
	}
	if bound {
		t.interior(u, shifted, moved)
	}
	for k := range u {
		u[k] = clamp(u[k]+end, lim.Low, lim.High) // takes off only the last rounding
	}
	u[0], u[t.n-1] = first, end
	return bound
}

// interior runs a primal-dual path-following method. Sample k has four
// inequalities: above Low, below High, and its step within ±Step.
func (t *Track) interior(u, target []float64, lim Limits) {
	n, span := t.n, lim.High-lim.Low
	lim.Step = min(lim.Step, 2*span)
	for k := range u {
		u[k] = u[0] * (1 - float64(k)/float64(n-1))
	}
	gaps := func(u []float64, k int) [4]float64 {
		du := u[k] - u[k-1]
		if k == n-1 { // the last sample is given, and may lie on a bound
			return [4]float64{span, span, lim.Step + du, lim.Step - du}
		}
		return [4]float64{u[k] - lim.Low, lim.High - u[k], lim.Step + du, lim.Step - du}
	}
	slack, dual := make([][4]float64, n), make([][4]float64, n)
	dSlack, dDual := make([][4]float64, n), make([][4]float64, n)
	for k := 1; k < n; k++ {
		floor := [4]float64{span, span, lim.Step, lim.Step}
		for i, g := range gaps(u, k) {
			slack[k][i] = max(g, 0.1*floor[i])
			dual[k][i] = 0.1 * span * span / slack[k][i]
		}
	}
	w := &barrier{make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n)}
	next := slices.Clone(u)
	centring, infeasible := 0.3, 1.0
	for range 100 {
		mu := 0.0
		for k := 1; k < n; k++ {
			mu += dot(slack[k][:], dual[k][:]) / float64(4*(n-1))
		}
		if mu < 1e-13*span*span && infeasible < 1e-10 {
			return
		}
		mu *= centring
		for k := 1; k < n; k++ {
			var weight, force [4]float64
			for i := range 4 {
				weight[i] = dual[k][i] / slack[k][i]
				force[i] = mu/slack[k][i] + dual[k][i]
			}
			w.level[k], w.step[k] = weight[0]+weight[1], weight[2]+weight[3]
			w.pull[k] = force[0] - force[1] + weight[0]*lim.Low + weight[1]*lim.High
			w.push[k] = force[2] - force[3] + (weight[3]-weight[2])*lim.Step
		}
		t.factor(&t.weighted, w)
		t.sweep(next, target, &t.weighted, w)
		reach := 1 / 0.995
		for k := 1; k < n; k++ {
			for i, g := range gaps(next, k) {
				s, z := slack[k][i], dual[k][i]
				ds, dz := g-s, (mu-z*g)/s
				dSlack[k][i], dDual[k][i] = ds, dz
				if ds < 0 {
					reach = min(reach, -s/ds)
				}
				if dz < 0 {
					reach = min(reach, -z/dz)
				}
			}
		}
		reach *= 0.995
		for k := 1; k < n; k++ {
			u[k] += reach * (next[k] - u[k])
			axpy(slack[k][:], reach, dSlack[k][:])
			axpy(dual[k][:], reach, dDual[k][:])
		}
		infeasible *= 1 - reach
		centring = max(0.05, min(0.5, 1-reach))
	}
}
