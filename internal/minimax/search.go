package minimax

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// search is the state of the filter line search.
type search struct {
	trialY []float64
	filter [][2]float64 // merits and infeasibilities that a step must beat in one or the other
}

// measure returns the barrier problem's value and the length of all residuals.
func (s *solver) measure(y []float64, of func(*site) *iterate) (merit, infeasibility float64) {
	for _, t := range s.sites {
		barrier, squared := t.measure(of(t), y)
		merit += barrier
		infeasibility += squared
	}
	return s.objective(y) + s.mu*merit, math.Sqrt(infeasibility)
}

// longest returns the longest step that keeps the slacks inside their cones.
func (s *solver) longest() float64 {
	alpha := 1.0
	for _, t := range s.sites {
		alpha = t.reach(t.point.s, t.ds, alpha)
	}
	return alpha
}

// try evaluates the point a step of length alpha away. Outside the models'
// domain both results are infinite.
func (s *solver) try(alpha float64) (merit, infeasibility float64) {
	floats.AddScaledTo(s.trialY, s.y, alpha, s.dy)
	var failed [shares]bool
	s.each(func(t *site, share int) {
		floats.AddScaledTo(t.trial.s, t.point.s, alpha, t.ds)
		failed[share] = failed[share] || !t.evaluate(&t.trial, s.trialY)
	})
	if failed != [shares]bool{} {
		return math.Inf(1), math.Inf(1)
	}
	return s.measure(s.trialY, func(t *site) *iterate { return &t.trial })
}

// overshoot returns the most by which a constraint is beyond its bound at y, as a
// share of that bound's size.
func (s *solver) overshoot(y []float64, of func(*site) *iterate) (worst float64) {
	for _, t := range s.sites {
		for i := range t.cones {
			c := &t.cones[i]
			size := max(math.Abs(s.y[c.bound]), 1e-3)
			if c.bound == len(s.y)-1 {
				size++
			}
			if at := of(t); floats.Norm(c.of(at.r), 2) > worst*size {
				worst = max(worst, (c.Value(c.of(at.g))-y[c.bound])/size)
			}
		}
	}
	return worst
}

// acceptable reports whether the trial point, reached by a step of length
// alpha, is progress; if it is, it enters the present point in the filter.
func (s *solver) acceptable(alpha, merit, infeasibility, allowed float64) bool {
	if !(merit < math.Inf(1)) || s.overshoot(s.trialY, func(t *site) *iterate { return &t.trial }) > allowed {
		return false
	}
	rounding := 1e-14 * math.Abs(s.merit)
	for _, f := range s.filter {
		if merit > f[0]+rounding && infeasibility >= f[1] {
			return false
		}
	}
	if s.infeasibility < 1e-4 && s.slope < 0 && alpha*math.Pow(-s.slope, 2.3) > math.Pow(s.infeasibility, 1.1) {
		return merit <= s.merit+1e-4*alpha*s.slope+rounding
	}
	entry := [2]float64{s.merit - 1e-8*s.infeasibility, (1 - 1e-5) * s.infeasibility}
	if merit > entry[0]+rounding && infeasibility >= entry[1] {
		return false
	}
	s.filter = append(s.filter, entry)
	return true
}

// step moves to a better point, and reports whether it found one.
func (s *solver) step() bool {
	allowed := max(0.1, s.overshoot(s.y, func(t *site) *iterate { return &t.point }))
	for range 8 {
		full := s.longest()
		for alpha, cuts := full, 0; cuts < 4; alpha, cuts = alpha/2, cuts+1 {
			merit, infeasibility := s.try(alpha)
			if s.acceptable(alpha, merit, infeasibility, allowed) {
				s.accept(alpha, cuts)
				return true
			}
			if cuts == 0 && merit < math.Inf(1) && s.correct(alpha, allowed) {
				return true
			}
		}
		if len(s.filter) > 0 { // old entries can wall off the way back to feasibility
			s.filter = s.filter[:0]
			continue
		}
		s.damping = max(10*s.shift, 10*s.spring(), 1e-6)
		if !s.refactor() {
			return false
		}
		s.direct()
	}
	return false
}

// correct tries a second-order correction to the rejected step of length alpha:
// the step that also removes the residual which curvature has caused.
func (s *solver) correct(alpha, allowed float64) bool {
	for _, t := range s.sites {
		floats.AddScaledTo(t.target, t.trial.r, alpha, t.target)
	}
	s.substitute()
	second := s.longest()
	merit, infeasibility := s.try(second)
	if second > alpha/2 && s.acceptable(alpha, merit, infeasibility, allowed) {
		s.accept(second, 0)
		return true
	}
	s.direct()
	return false
}

// accept moves to the trial point, which took this many cuts of the step.
func (s *solver) accept(alpha float64, cuts int) {
	dual := 1.0
	for _, t := range s.sites {
		dual = t.reach(t.z, t.dz, dual)
	}
	s.y, s.trialY = s.trialY, s.y
	for _, t := range s.sites {
		t.point, t.trial = t.trial, t.point
		t.relax(&t.point, s.y)
		floats.AddScaled(t.z, dual, t.dz)
	}
	// The damping acts as a trust region. A step that is short only because it
	// must first repair a residual is no reason to shrink that.
	switch {
	case cuts > 0:
		s.damping = max(s.shift, s.spring()) * float64(int(1)<<cuts)
	case alpha >= 0.2:
		if s.damping /= 4; s.damping < s.spring() {
			s.damping = 0
		}
	case s.slope < -0.1*s.gap():
		s.damping = 3 * max(s.shift, s.spring())
	}
}
