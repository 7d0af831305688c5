package design

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
	"ionglide/invariant"
)

const limitPeak = minimax.Limit

// designRule is a gauge put to work, as a limit or towards a peak. The solver
// sees (reading - offset)/size + margin.
type designRule struct {
	gauge
	label                string
	window               Window
	peak                 int
	offset, size, margin float64
	boxed                bool // the limit has both a Min and a Max

	// A limit that an end well only just meets has no room near that end. There
	// its size shrinks as this power of time, as the room does.
	fade [2]float64
}

// read returns the gauge's reading at s.
func (g *gauge) read(s *Instant) float64 {
	var values [minimax.MaxSize]float64
	g.values(s, values[:])
	return g.cone.Value(values[:])
}

// gain returns the factor on the reading at tau, or 0 where the rule is off.
func (r *designRule) gain(tau float64) float64 {
	if !r.window.holds(tau) || r.peak == limitPeak && (tau == 0 || tau == 1) {
		return 0
	}
	gain := 1 / r.size
	for end, distance := range [2]float64{tau, 1 - tau} {
		if r.fade[end] > 0 && distance < 0.05 { // the last twentieth, where the control functions fade out
			if distance < 1e-3 {
				return 0
			}
			gain *= math.Pow(0.05/distance, r.fade[end])
		}
	}
	return gain
}

// designTask is a problem posed on one family of invariants.
type designTask struct {
	*Problem
	family  *invariant.Family
	context gaugeContext
	ends    [2]Instant
	rules   []designRule
	peaks   []minimax.Peak
	fine    *fineGrid

	usesZ, usesDZ bool
}

// newDesignTask poses p on the family that spec describes. Its only rules are
// the limits; aim adds the objectives.
func newDesignTask(p *Problem, spec invariant.Spec) (*designTask, error) {
	family, err := invariant.NewFamily(spec)
	if err != nil {
		return nil, err
	}
	low, _ := p.endCurvatures()
	diagonal := func(m mat3.Mat) bool {
		return mat3.Leading(p.Dim, m) == mat3.Leading(p.Dim, mat3.Diag(mat3.Vec{m[0][0], m[1][1], m[2][2]}))
	}
	t := &designTask{Problem: p, family: family, usesZ: p.Potential != nil}
	t.context = gaugeContext{dim: p.Dim, floor: 5e-4 * low, // 2% of the weakest end frequency
		diagonalR: spec.Form == invariant.Diagonal && diagonal(p.From.M) && diagonal(p.To.M)}
	t.context.diagonalM = t.context.diagonalR && p.Potential == nil
	p.eachTerm(func(q Quantity, _ Window) {
		m, builtIn := q.(Measure)
		t.usesZ = t.usesZ || !builtIn || m.Of == Position || m.Of >= Centre && m.Of <= Force
		t.usesDZ = t.usesDZ || !builtIn || m.Of == Velocity
	})
	origin := make([]float64, family.Len())
	for end := range t.ends {
		if t.ends[end], err = t.at(origin, float64(end)); err != nil {
			return nil, err
		}
	}
	t.fine = newFineGrid(t)
	if err := t.fine.load(origin); err != nil {
		return nil, err
	}
	for i, l := range slices.Concat(p.Limits, t.safeguards()) {
		label := l.Name
		if i < len(p.Limits) {
			label = termLabel("limit", i, l.Name, l.Quantity)
		}
		rules, err := t.limitRules(l, label)
		if err != nil {
			return nil, err
		}
		t.rules = append(t.rules, rules...)
	}
	return t, nil
}

// eachTerm calls f for every objective and limit.
func (p *Problem) eachTerm(f func(Quantity, Window)) {
	for _, o := range p.Objectives {
		f(o.Quantity, o.Window)
	}
	for _, l := range p.Limits {
		f(l.Quantity, l.Window)
	}
}

// peakGauges returns gauges whose largest reading is what an objective on q counts.
func (t *designTask) peakGauges(q Quantity) []gauge {
	gauges := gaugesOf(q, 1, t.context)
	if m, ok := q.(Measure); ok && m.signed() {
		gauges = append(gauges, m.gauges(-1, t.context)...)
	}
	return gauges
}

// magnitude returns the size of q on the loaded fine grid, or 1 if it is zero.
func (t *designTask) magnitude(q Quantity, w Window) float64 {
	return cmp.Or(t.fine.highest(append(gaugesOf(q, 1, t.context), gaugesOf(q, -1, t.context)...), w), 1)
}

// aim adds an objective, scaled by its peak on the loaded fine grid, and returns
// its present part of the cost.
func (t *designTask) aim(o Objective) float64 {
	m, builtIn := o.Quantity.(Measure)
	_, hbar := t.constants()
	gauges, window := t.peakGauges(o.Quantity), o.Window.whole()
	var size float64
	if builtIn {
		size = max(math.Abs(t.fine.highest(gauges, window)), 1e-3*m.typical(t.Problem)) // never zero
	} else {
		size = t.magnitude(o.Quantity, window)
	}
	for _, g := range gauges {
		t.rules = append(t.rules, designRule{gauge: g, window: window, peak: len(t.peaks), size: size})
	}
	weight := o.Weight * m.fromRaw(size, hbar)
	t.peaks = append(t.peaks, minimax.Peak{Weight: weight, Root: m.Of == Frequency})
	return weight
}

// harmonic returns the number of half waves in the fastest function in use.
func (t *designTask) harmonic() int {
	spec := t.family.Spec()
	count := max(spec.PathControls, spec.WidthControls)
	if spec.Symmetric {
		count *= 2
	}
	return count + 4 + 2*len(spec.Via)
}

// times returns a grid with this many points to a half wave, and the edges
// of all windows.
func (t *designTask) times(density, least int) []float64 {
	n := max(density*t.harmonic(), least)
	taus := make([]float64, n+1)
	for k := range taus {
		taus[k] = float64(k) / float64(n)
		if t.Functions == invariant.Polynomials { // their half waves crowd towards the ends
			taus[k] = (1 + math.Sin(math.Pi*(taus[k]-0.5))) / 2
		}
	}
	t.eachTerm(func(_ Quantity, w Window) { taus = append(taus, w[0], w[1]) })
	slices.Sort(taus)
	return slices.Compact(taus)
}

// at returns the design with coefficients x at time tau.
func (t *designTask) at(x []float64, tau float64) (Instant, error) {
	p := t.probe(tau)
	err := p.load(x)
	return p.Instant, err
}

// designProbe evaluates designs at one time. With rules, it is the solver's
// model of a site.
type designProbe struct {
	Instant
	node      *invariant.Node
	point     invariant.Point
	potential *potentialProbe
	rules     []*designRule
	gains     []float64

	grad    Instant
	weights [minimax.MaxSize]float64
}

func (t *designTask) probe(tau float64) *designProbe {
	p := &designProbe{node: t.family.Node(tau)}
	p.Dim, p.Tau, p.Duration = t.Dim, tau, t.Duration
	p.Mass, p.Hbar = t.constants()
	p.midpoint = mat3.Scale(0.5, mat3.Add(t.From.Centre, t.To.Centre))
	if t.Potential != nil {
		p.potential = &potentialProbe{problem: t.Problem}
	}
	return p
}

func (p *designProbe) load(x []float64) error {
	if err := p.node.At(&p.point, x); err != nil {
		return err
	}
	return p.finish()
}

func (p *designProbe) finish() (err error) {
	p.State, p.InvariantM = p.point.State, p.point.M
	if p.potential != nil {
		p.M, err = p.potential.moveTo(p.Z)
	}
	return err
}

// ValuesTo implements minimax.Model.
func (p *designProbe) ValuesTo(g, u []float64) bool {
	if p.node.AtLocal(&p.point, u) != nil || p.finish() != nil {
		return false
	}
	for i, r := range p.rules {
		values := g[:r.cone.Size()]
		r.values(&p.Instant, values)
		r.cone.Shift(values, -r.offset)
		floats.Scale(p.gains[i], values)
		r.cone.Shift(values, r.margin)
		g = g[len(values):]
	}
	return true
}

// GradientTo implements minimax.Model.
func (p *designProbe) GradientTo(dst, w []float64) {
	grad := &p.grad
	*grad = Instant{}
	for i, r := range p.rules {
		used := false
		for k := range r.cone.Size() {
			p.weights[k] = p.gains[i] * w[k]
			used = used || w[k] != 0
		}
		if used {
			r.adjoint(&p.Instant, p.weights[:], grad)
		}
		w = w[r.cone.Size():]
	}
	if p.potential != nil {
		grad.Z, grad.M = mat3.Add(grad.Z, p.potential.pullback(grad.M)), mat3.Mat{}
	}
	grad.M = mat3.AddScaledMat(grad.M, 1, grad.InvariantM)
	p.point.PullbackTo(dst, &grad.State)
}

// site returns the solver's site for those of the rules that apply at tau.
func (t *designTask) site(tau float64, rules []designRule) minimax.Site {
	p := t.probe(tau)
	site := minimax.Site{Model: p}
	for i := range rules {
		if r := &rules[i]; r.gain(tau) > 0 {
			p.rules, p.gains = append(p.rules, r), append(p.gains, r.gain(tau))
			site.Constraints = append(site.Constraints, minimax.Constraint{Cone: r.cone, Peak: r.peak, Boxed: r.boxed})
		}
	}
	// These changes in z and R, and in their derivatives by tau, alter the
	// acceleration and M by about their own size.
	low, high := t.endCurvatures()
	pathSizes, widthSizes := [3]float64{1, 0, 10}, [3]float64{0.25, 0, 1 + math.Sqrt(low*high)*t.Duration*t.Duration}
	paths := 3 * len(t.movingAxes())
	for a := range p.node.Len() {
		offset, weights := p.node.Row(a)
		idle := a < paths && (a%3 == 0 && !t.usesZ || a%3 == 1 && !t.usesDZ)
		size := widthSizes[a%3]
		if a < paths {
			size = pathSizes[a%3]
		}
		site.Rows = append(site.Rows, minimax.Row{Offset: offset, Weights: weights, Idle: idle, Size: size})
	}
	return site
}

// movingAxes lists the components of z that have control functions.
func (t *designTask) movingAxes() (axes []int) {
	spec := t.family.Spec()
	for i := range spec.Dim {
		if spec.PathControls > 0 && !spec.Plain[i] {
			axes = append(axes, i)
		}
	}
	return axes
}

// pose returns the task as the solver takes it.
func (t *designTask) pose() minimax.Problem {
	t.fine.taken = map[int]bool{}
	p := minimax.Problem{Peaks: t.peaks, Refine: t.refine}
	for _, tau := range t.times(6, 60) { // coarse, since refine adds the crests between
		if site := t.site(tau, t.rules); len(site.Constraints) > 0 {
			p.Sites = append(p.Sites, site)
		}
	}
	return p
}
