package design

import (
	"cmp"
	"fmt"
	"math"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
)

// Limit keeps a Quantity between Min and Max throughout a Window, not only on
// the solver's grid. Either may be nil.
type Limit struct {
	Name     string // for reports; may be empty
	Quantity Quantity
	Min, Max *float64
	Window   Window
	Relative bool // Min and Max are in units of the Quantity's value in the first well
}

// Extent is the range that a limit's quantity covers during its window.
type Extent struct {
	Low, High float64
	Binds     bool // it comes within 0.1% of Min or Max, other than by the end wells' doing
}

// These are in units of a limit's size: see limitRules.
const (
	limitMargin    = 1e-4 // the solver aims this far inside, so that most limits hold strictly
	limitSag       = 5e-5 // how far a limit may be overrun between grid points before one is added
	limitSlack     = 3e-4 // the most by which the solver may relax the limits
	limitTolerance = 1e-3 // what is promised
)

func (l Limit) check(key string) error {
	switch {
	case l.Min == nil && l.Max == nil:
		return input.KeyErrorf("", key, "needs a min or a max")
	case l.Min != nil && !(math.Abs(*l.Min) < math.Inf(1)), l.Max != nil && !(math.Abs(*l.Max) < math.Inf(1)):
		return input.KeyErrorf("", key, "is not finite")
	case l.Min != nil && l.Max != nil && *l.Min > *l.Max:
		return input.KeyErrorf("", key+".min", "is above max")
	}
	return nil
}

// termLabel names objective or limit i in a message.
func termLabel(kind string, i int, name string, q Quantity) string {
	if m, ok := q.(Measure); ok {
		name = cmp.Or(name, m.Of.String())
	}
	if name == "" {
		return fmt.Sprintf("%s %d", kind, i+1)
	}
	return fmt.Sprintf("%s %d (%s)", kind, i+1, name)
}

// limitRules returns the rules that enforce l. A bound's size, against which it
// is held, is its own magnitude, or a typical value of the quantity if it is zero.
func (t *designTask) limitRules(l Limit, label string) ([]designRule, error) {
	m, builtIn := l.Quantity.(Measure)
	_, hbar := t.constants()
	var rules []designRule
	for side, bound := range []*float64{l.Min, l.Max} {
		if bound == nil {
			continue
		}
		sign := float64(2*side - 1)
		rule := designRule{label: label, window: l.Window.whole(), peak: limitPeak, margin: limitMargin, boxed: l.Min != nil && l.Max != nil,
			offset: sign * m.toRaw(*bound, hbar)}
		flatness, typical := 1.0, 0.0
		if builtIn {
			flatness, typical = m.flatness(), m.typical(t.Problem)
		} else {
			typical = t.magnitude(l.Quantity, rule.window)
		}
		rule.size = math.Abs(rule.offset)
		switch {
		case rule.size == 0:
			rule.size = typical
		case builtIn && (m.Of == Position || m.Of == Centre): // where the origin lies is arbitrary
			rule.size = min(max(rule.size, typical/100), typical)
		default:
			rule.size = max(rule.size, typical/10)
		}
		// Equalities leave no room for a margin, nor do orders that swap.
		if l.Min != nil && l.Max != nil && *l.Min == *l.Max || rule.offset == 0 && m.Entries != (mat3.Mat{}) && mat3.Trace(m.Entries) == 0 {
			rule.margin = 0
		}
		for _, g := range gaugesOf(l.Quantity, sign, t.context) {
			r := rule
			r.gauge = g
			if err := t.fitToEnds(&r, flatness); err != nil {
				return nil, err
			}
			rules = append(rules, r)
		}
	}
	return rules, nil
}

// fitToEnds deals with the end wells, which no coefficient can change: they must
// meet the rule, and where they only just do, the rule fades towards them.
func (t *designTask) fitToEnds(r *designRule, flatness float64) error {
	for end := range 2 {
		if !r.window.holds(float64(end)) {
			continue
		}
		excess := (r.read(&t.ends[end]) - r.offset) / r.size
		if excess > limitTolerance/2 {
			return &DesignError{Infeasible, r.label, fmt.Sprintf("%s is broken by the %s well itself, by %.3g%%",
				r.label, [...]string{"first", "last"}[end], 100*excess), "change the well, the limit or its window"}
		}
		if excess > -10*limitMargin { // an end well that sits on the limit leaves the solver no margin there
			r.offset += max(excess, 0) * r.size
			r.fade[end] = flatness
		}
	}
	return nil
}

// safeguards returns the limits that every problem needs: R stays positive, and
// so does M wherever the well's centre is asked for.
func (t *designTask) safeguards() []Limit {
	width := Measure{Of: Width}
	limits := []Limit{{Name: "the packet's floor, at 5% of its narrowest end width", Quantity: width, Min: new(0.05 * width.typical(t.Problem))}}
	seen := map[Window]bool{}
	_, hbar := t.constants()
	for _, l := range t.Limits {
		m, _ := l.Quantity.(Measure)
		if (m == Measure{Of: Curvature} || m == Measure{Of: Frequency}) && l.Min != nil && m.toRaw(*l.Min, hbar) >= 2*t.context.floor {
			seen[l.Window.whole()] = true
		}
	}
	t.eachTerm(func(q Quantity, w Window) {
		if m, ok := q.(Measure); ok && m.inverts() && !seen[w.whole()] && !seen[Window{0, 1}] {
			seen[w.whole()] = true
			limits = append(limits, Limit{Name: "the need for a confining well, without which it has no centre",
				Quantity: Measure{Of: Curvature}, Min: new(2 * t.context.floor), Window: w})
		}
	})
	return limits
}
