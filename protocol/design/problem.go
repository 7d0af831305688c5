package design

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/invariant"
)

// Problem asks for the invariant that does best on some objectives within some
// limits. No electrodes are involved. [ReadProblem] reads one from a file.
type Problem struct {
	// Spec gives the wells, the via points and the control functions.
	invariant.Spec

	// Mass is the ion's, in kg, and makes the problem SI. Zero selects units in
	// which m = ħ = 1.
	Mass float64

	// The cost is the sum over Objectives. With none, the result is any
	// invariant that meets the Limits.
	Objectives []Objective
	Limits     []Limit

	// Potential, if not nil, takes away control over the curvature: M is the
	// Potential's at the ion, at the ends too, and From.M and To.M are ignored.
	// The path is then also chosen to leave the ion in its ground state.
	Potential Potential

	MaxQuanta     float64 // the most that the final state may hold; 0 means 1e-8
	MaxIterations int     // of the solver, in each stage; 0 means 2000
}

// Window is a closed interval of time, in fractions of the duration. The zero
// value is the whole duration.
type Window [2]float64

func (w Window) whole() Window {
	if w == (Window{}) {
		return Window{0, 1}
	}
	return w
}

func (w Window) holds(tau float64) bool { return w[0] <= tau && tau <= w[1] }

func (w Window) check() error {
	if !(0 <= w[0] && w[0] <= w[1] && w[1] <= 1) {
		return fmt.Errorf("runs from %g to %g of the duration; want 0 ≤ start ≤ end ≤ 1", w[0], w[1])
	}
	return nil
}

// Validate reports the first fault in the problem, under the key of a problem file.
func (p *Problem) Validate() error {
	_, err := p.prepared()
	return err
}

// prepared checks p, and returns a copy with its defaults filled in.
func (p *Problem) prepared() (*Problem, error) {
	q := *p
	q.MaxQuanta, q.MaxIterations = cmp.Or(p.MaxQuanta, 1e-8), cmp.Or(p.MaxIterations, 2000)
	switch {
	case !(p.Mass >= 0) || math.IsInf(p.Mass, 0):
		return nil, input.KeyErrorf("", "ion.mass", "is %g; want a positive mass", p.Mass)
	case !(q.MaxQuanta > 0):
		return nil, input.KeyErrorf("", "max_quanta", "is %g; want a positive number", q.MaxQuanta)
	case q.MaxIterations < 0:
		return nil, input.KeyErrorf("", "max_iterations", "is %d; want a positive number", q.MaxIterations)
	case max(p.PathControls, p.WidthControls) > input.MaxControls:
		return nil, input.KeyErrorf("", "controls.count", "%d control functions are more than the limit of %d",
			max(p.PathControls, p.WidthControls), input.MaxControls)
	case len(p.Via) > maxViaPoints:
		return nil, input.KeyErrorf("", "via", "%d points are more than the limit of %d", len(p.Via), maxViaPoints)
	case len(p.Objectives) > maxTerms:
		return nil, input.KeyErrorf("", "objective", "%d objectives are more than the limit of %d", len(p.Objectives), maxTerms)
	case len(p.Limits) > maxTerms:
		return nil, input.KeyErrorf("", "limit", "%d limits are more than the limit of %d", len(p.Limits), maxTerms)
	}
	if p.Potential != nil && p.Dim >= 1 && p.Dim <= 3 {
		for i, well := range []*invariant.Well{&q.From, &q.To} {
			var err error
			if well.M, err = curvatureIn(p.Potential, p.Dim, well.Centre); err != nil {
				return nil, input.KeyErrorf("", [...]string{"from", "to"}[i]+".position", "%w", err)
			}
		}
	}
	family, err := invariant.NewFamily(q.Spec)
	if err != nil {
		return nil, input.Errorf("", 0, "%w", err)
	}
	q.Spec = family.Spec()
	if err := q.checkScales(); err != nil {
		return nil, err
	}
	if p.Length == 0 && len(p.Via) == 0 && q.From.Centre == q.To.Centre {
		mass, hbar := q.constants()
		low, _ := q.endCurvatures()
		q.Length = math.Sqrt(hbar / mass / math.Sqrt(low))
	}
	q.Objectives, q.Limits = slices.Clone(p.Objectives), slices.Clone(p.Limits)
	start, err := (&designTask{Problem: &q, family: family}).at(make([]float64, family.Len()), 0)
	if err != nil {
		return nil, err
	}
	for i, o := range p.Objectives {
		key := fmt.Sprintf("objective[%d]", i+1)
		if !(o.Weight >= 0 && o.Weight <= 1e100) {
			return nil, input.KeyErrorf("", key+".weight", "is %g, scale included; want a positive number up to 1e100", o.Weight)
		}
		unit, err := q.checkTerm(key, o.Quantity, o.Window, o.Relative, &start)
		if err != nil {
			return nil, err
		}
		q.Objectives[i].Weight, q.Objectives[i].Relative = cmp.Or(o.Weight, 1)/unit, false
	}
	for i, l := range p.Limits {
		key := fmt.Sprintf("limit[%d]", i+1)
		unit, err := q.checkTerm(key, l.Quantity, l.Window, l.Relative, &start)
		if err = cmp.Or(err, l.check(key)); err != nil {
			return nil, err
		}
		absolute := &q.Limits[i]
		absolute.Relative = false
		for _, bound := range []**float64{&absolute.Min, &absolute.Max} {
			if *bound != nil {
				*bound = new(**bound * unit)
			}
		}
	}
	return &q, nil
}

// Limits on a problem. Through more via points, one polynomial swings wildly.
const maxViaPoints, maxTerms = 12, 100

// mostPeriods returns the most oscillations that can be propagated in a
// reasonable time. Null control does so at every iteration.
func (p *Problem) mostPeriods() float64 {
	if p.Potential != nil {
		return 300
	}
	return 10_000
}

// checkScales refuses sizes that only a slip of a unit would give.
func (p *Problem) checkScales() error {
	low, high := p.endCurvatures()
	mass, hbar := p.constants()
	fast, slow := math.Sqrt(high)*p.Duration/(2*math.Pi), math.Sqrt(low)*p.Duration/(2*math.Pi)
	switch widths := p.Length * math.Sqrt(mass*math.Sqrt(high)/hbar); {
	case !(fast <= p.mostPeriods()):
		return input.KeyErrorf("", "duration", "spans %.3g periods of the stiffest mode; the limit is %g", fast, p.mostPeriods())
	case !(slow >= 1e-5):
		return input.KeyErrorf("", "duration", "spans only %.3g periods of the weakest mode; the limit is 1e-5", slow)
	case !(low > 1e-40 && high < 1e40):
		return input.KeyErrorf("", "from.frequencies", "must lie between 1e-20 and 1e20; rescale the problem")
	case p.From.Centre != p.To.Centre && !(widths <= 1e9):
		return input.KeyErrorf("", "to.position", "the move spans %.3g oscillator lengths; the limit is 1e9", widths)
	}
	return nil
}

// checkTerm checks an objective or a limit, and returns the unit of its values.
func (p *Problem) checkTerm(key string, q Quantity, w Window, relative bool, start *Instant) (float64, error) {
	if err := w.check(); err != nil {
		return 0, input.KeyErrorf("", key+".window", "%w", err)
	}
	if q == nil {
		return 0, input.KeyErrorf("", key+".quantity", "is missing")
	}
	m, builtIn := q.(Measure)
	if err := m.check(p); builtIn && err != nil {
		return 0, input.KeyErrorf("", key, "%w", err)
	}
	first := q.Evaluate(start, nil)
	switch {
	case !(math.Abs(first) < math.Inf(1)):
		return 0, input.KeyErrorf("", key+".quantity", "is %g in the first well", first)
	case !relative:
		return 1, nil
	case first <= 0 || m.Of == Mismatch:
		return 0, input.KeyErrorf("", key+".relative", "the quantity is not positive in the first well, so that is no unit")
	}
	return first, nil
}

// constants returns m and ħ in the problem's units.
func (p *Problem) constants() (mass, hbar float64) {
	if p.Mass == 0 {
		return 1, 1
	}
	return p.Mass, units.HBar
}

// endCurvatures returns the lowest and the highest eigenvalue of the end wells.
func (p *Problem) endCurvatures() (low, high float64) {
	low = math.Inf(1)
	for _, m := range []mat3.Mat{p.From.M, p.To.M} {
		values, _ := mat3.BlockEigen(p.Dim, m)
		low, high = min(low, values[0]), max(high, values[p.Dim-1])
	}
	return low, high
}
