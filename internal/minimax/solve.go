package minimax

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
)

const (
	firstPrice = 30   // of breaking the limits by 1, in units of the first cost
	lastPrice  = 1e5  // beyond it the limits count as contradictory
	rootOffset = 1e-9 // keeps the slope of a square root finite
	anchor     = 0.01 // how firmly the barrier holds x near the origin
	patience   = 20   // iterations over which progress is judged
	costFloor  = 1e-4 // a cost below this share of the first counts as zero
)

// solver holds the iteration. Its variables y are x, then the peaks, then the
// elastic variable by which all limits are relaxed.
type solver struct {
	Problem
	Settings
	sites  []*site
	n      int // len(x)
	degree float64
	y      []float64

	unit  float64 // the cost is divided by this
	price float64 // of the elastic variable
	mu    float64 // the barrier's weight

	history []float64 // the objective at each iteration with this barrier
	flat    bool      // the iteration has been seen to creep

	newton
	search
}

// Solve minimises p from x, which it does not change.
func Solve(ctx context.Context, p Problem, x []float64, settings Settings) Result {
	s := &solver{Problem: p, Settings: settings, n: len(x), unit: 1, price: firstPrice}
	s.y = slices.Concat(x, make([]float64, len(p.Peaks)+1))
	s.allocate()
	status, iterations := s.run(ctx)
	return Result{X: s.y[:s.n:s.n], Cost: s.cost(s.y) * s.unit, Status: status, Iterations: iterations}
}

func (s *solver) run(ctx context.Context) (Status, int) {
	if !s.add(append(s.floors(), s.Sites...)) {
		return Undefined, 0
	}
	s.lift(0)
	if cost := math.Abs(s.cost(s.y)); cost > 1e-3*s.totalWeight() {
		s.unit = cost
	} else if len(s.Peaks) > 0 {
		s.unit = 1e-3 * s.totalWeight()
	}
	s.mu = s.Gap * (1 + s.price*s.y[len(s.y)-1]) / s.degree
	s.restart(s.Gap)
	failures := 0
	for iteration := 0; ; iteration++ {
		if ctx.Err() != nil {
			return Cancelled, iteration
		}
		if iteration >= s.MaxIterations {
			return IterationLimit, iteration
		}
		if s.Progress != nil {
			s.Progress(iteration, s.cost(s.y)*s.unit)
		}
		if !s.factor() {
			return Stalled, iteration
		}
		s.direct()
		s.history = append(s.history, s.objective(s.y))
		status, done, changed := Converged, false, false
		if s.centred() {
			status, done = s.advance()
			changed = true
		} else if len(s.history)%patience == 0 {
			// On a long way, look out for what the sites do not see.
			changed, done = s.refine(0.01)
			status = Undefined
		}
		switch {
		case done:
			return status, iteration
		case changed && s.unfactored:
			continue
		case changed:
			s.direct()
		}
		if s.step() {
			continue
		}
		if failures++; failures > 12 {
			return Stalled, iteration
		}
		s.lift(0)
		s.reweigh(max(min(10*s.gap(), s.Gap), 0.1*s.price*s.y[len(s.y)-1]))
		s.restart(min(s.gap(), s.Gap))
	}
}

// gap is by how much the barrier may keep the cost above its minimum.
func (s *solver) gap() float64 { return s.mu * s.degree }

// reweigh starts on the barrier problem with this gap.
func (s *solver) reweigh(gap float64) {
	s.mu = gap / s.degree
	s.filter, s.history = s.filter[:0], s.history[:0]
}

// refine takes on the sites at which x overruns a bound by more than spare.
func (s *solver) refine(spare float64) (added, undefined bool) {
	if s.Refine == nil {
		return false, false
	}
	bounds := slices.Clone(s.y[s.n:])
	for k := range s.Peaks {
		bounds[k] += spare * math.Abs(bounds[k])
	}
	bounds[len(s.Peaks)] += spare
	more := s.Refine(s.y[:s.n], bounds)
	if len(more) == 0 {
		return false, false
	}
	old, gap := len(s.sites), s.gap()
	if !s.add(more) {
		return false, true
	}
	// A faint barrier cannot guide the long step that a gross overrun calls for.
	for _, t := range s.sites[old:] {
		for i := range t.cones {
			c := &t.cones[i]
			gap = max(gap, min(s.Gap, 30*s.gap(), (c.Value(c.of(t.point.g))-s.y[c.bound])*0.003))
		}
	}
	history := s.history
	if s.reweigh(gap); spare > 0 {
		s.history = history // or a long creep would never be noticed
	}
	for _, t := range s.sites[old:] {
		t.seat(s.y, s.mu)
	}
	s.unfactored = true
	return true, false
}

// advance is called at the minimum of a barrier problem, and poses the next.
func (s *solver) advance() (status Status, done bool) {
	last, relaxed := s.final(), s.y[len(s.y)-1]
	// The barrier alone holds the elastic variable at about its gap over the price.
	if relaxed > s.Feasibility && (last || relaxed*s.price > 3*s.gap()) {
		if s.price < lastPrice {
			s.price *= 10
			s.reweigh(max(s.gap(), 0.1*relaxed*s.price))
			return 0, false
		}
		if last || relaxed*s.price > 300*s.gap() {
			return Infeasible, true
		}
	}
	if !last {
		s.reweigh(max(s.gap()/4, 0.5*s.goal()))
	}
	added, undefined := s.refine(0)
	if undefined {
		return Undefined, true
	}
	return Converged, last && !added
}

// goal is the duality gap at which the cost is known to the tolerance.
func (s *solver) goal() float64 {
	if len(s.Peaks) == 0 {
		return s.Tolerance
	}
	return s.Tolerance * max(math.Abs(s.cost(s.y)), costFloor)
}

func (s *solver) final() bool { return s.gap() <= s.goal() }

// centred reports whether the barrier problem is solved well enough: whether the
// Newton step, the residuals and the multipliers' errors are each worth only a
// fraction of the gap that the barrier leaves anyway.
func (s *solver) centred() bool {
	gap, off, worth, broken := s.gap(), 0.0, 0.0, 0.0
	for _, t := range s.sites {
		for i := range t.cones {
			c := &t.cones[i]
			off += math.Abs(floats.Dot(c.of(t.z), c.of(t.point.s)) - s.mu*float64(c.degree()))
			worth += math.Abs(floats.Dot(c.of(t.z), c.of(t.point.r)))
			if c.bound == len(s.y)-1 {
				broken = max(broken, floats.Norm(c.of(t.point.r), 2))
			}
		}
	}
	// A shifted step is short by design, so ask what the gradient that the
	// shift has left over could gain in a step of ordinary length.
	promise := math.Abs(s.slope) + 0.1*s.shift*s.length(s.dy)
	// In a flat, curved valley the steps promise a little more than they can get
	// for ever. Once they have long gained nothing, shorten them and finish.
	if k := len(s.history) - 1 - patience; k >= 0 && math.Abs(s.history[k]-s.history[k+patience]) < max(0.1*gap, s.goal()) && promise < 30*max(gap, s.goal()) {
		s.flat = true
		s.damping = max(4*s.shift, s.spring())
	}
	if s.flat && promise < 30*s.goal() {
		promise = math.Abs(s.slope)
	}
	if s.final() && broken > 0.1*s.Feasibility {
		return false
	}
	return promise <= 0.1*gap && worth <= 0.1*gap && off <= 0.5*gap
}

// floor is the model of the constraint 0 ≤ bound.
type floor struct{}

func (floor) ValuesTo(g, _ []float64) bool { clear(g); return true }
func (floor) GradientTo(_, _ []float64)    {}

// floors keeps the elastic variable, and peaks under a root, positive.
func (s *solver) floors() []Site {
	constraints := []Constraint{{Cone: Scalar, Peak: Limit}}
	for k, p := range s.Peaks {
		if p.Root {
			constraints = append(constraints, Constraint{Cone: Scalar, Peak: k})
		}
	}
	return []Site{{Constraints: constraints, Model: floor{}}}
}

// add takes on more sites, and reports whether all are defined at y.
func (s *solver) add(more []Site) bool {
	for _, from := range more {
		t := newSite(from, s.n, len(s.Peaks))
		if !t.evaluate(&t.point, s.y) {
			return false
		}
		t.balance(len(s.y) - 1)
		for _, c := range t.cones {
			s.degree += float64(c.degree())
		}
		s.sites = append(s.sites, t)
	}
	return true
}

// lift sets each bound variable just above all of its constraints.
func (s *solver) lift(margin float64) {
	bounds := s.y[s.n:]
	for k := range bounds {
		bounds[k] = math.Inf(-1)
	}
	for _, t := range s.sites {
		for i := range t.cones {
			c := &t.cones[i]
			s.y[c.bound] = max(s.y[c.bound], c.Value(c.of(t.point.g)))
		}
	}
	for k := range s.Peaks {
		bounds[k] += margin * max(math.Abs(bounds[k]), 1e-3)
	}
	bounds[len(s.Peaks)] += margin * (bounds[len(s.Peaks)] + 1/s.price)
}

// restart makes the present x strictly feasible by raising the bounds, and
// forgets the multipliers. It is both the start and the way out of a dead end.
func (s *solver) restart(margin float64) {
	s.lift(margin)
	for _, t := range s.sites {
		t.seat(s.y, s.mu)
	}
	s.damping = 0
}

func (s *solver) totalWeight() (sum float64) {
	for _, p := range s.Peaks {
		sum += p.Weight
	}
	return sum
}

// term returns peak k's part of the cost at the value t, and its slope.
func (s *solver) term(k int, t float64) (value, slope float64) {
	w := s.Peaks[k].Weight / s.unit
	if !s.Peaks[k].Root {
		return w * t, w
	}
	root := math.Sqrt(max(t, 0) + rootOffset)
	return w * root, w / (2 * root)
}

func (s *solver) cost(y []float64) (sum float64) {
	for k := range s.Peaks {
		value, _ := s.term(k, y[s.n+k])
		sum += value
	}
	return sum
}

// spring is the stiffness of a pull towards x = 0 that fades with the barrier.
// Without it the barrier would drive off to infinity whatever nothing limits.
func (s *solver) spring() float64 { return anchor * s.gap() }

// objective returns the smooth part of the barrier problem.
func (s *solver) objective(y []float64) float64 {
	return s.cost(y) + s.price*y[len(y)-1] + s.spring()*math.Pow(s.length(y), 2)/2
}

func (s *solver) gradientTo(dst []float64) {
	blas64.Symv(s.spring(), s.metric.RawSymmetric(), blas64.Vector{N: s.n, Inc: 1, Data: s.y}, 0, blas64.Vector{N: s.n, Inc: 1, Data: dst})
	for k := range s.Peaks {
		_, dst[s.n+k] = s.term(k, s.y[s.n+k])
	}
	dst[len(dst)-1] = s.price
}
