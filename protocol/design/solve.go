package design

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
	"ionglide/invariant"
)

// tolerance returns the relative accuracy to which the cost is minimised. A
// mismatch alone is only a means to a cold ion, which is a limit of its own.
func (p *Problem) tolerance() float64 {
	for _, o := range p.Objectives {
		if m, _ := o.Quantity.(Measure); m.Of != Mismatch {
			return 2e-4 // finer than the three digits that are reported
		}
	}
	return 1e-2
}

// Status says why the optimiser stopped.
type Status int

const (
	Converged      Status = iota // at a local minimum that meets the limits and ends cold
	IterationLimit               // Problem.MaxIterations ran out
	Infeasible                   // no design was found that meets the limits and ends cold
	Stalled                      // no step makes progress, yet the design is not a minimum
)

// String returns the status in words.
func (s Status) String() string {
	if s < Converged || s > Stalled {
		return fmt.Sprintf("Status(%d)", int(s))
	}
	return [...]string{"converged", "iteration limit", "infeasible", "stalled"}[s]
}

// DesignError reports a problem that was well posed, but not solved.
type DesignError struct {
	Status Status
	Limit  string // what binds: a limit's label, "max_quanta", "max_iterations" or "optimiser"
	Reason string // what went wrong
	Advice string // what to change
}

func (e *DesignError) Error() string { return e.Reason + "; " + e.Advice }

func stalled(reason, advice string) *DesignError {
	return &DesignError{Stalled, "optimiser", reason, advice}
}

// DesignProgress is the optimiser's state after an iteration.
type DesignProgress struct {
	Stage     string
	Iteration int     // counted over all stages
	Cost      float64 // an estimate from above
}

// Design is a solved [Problem]. Its figures hold for continuous time, not only
// on the solver's grid.
type Design struct {
	Status     Status
	Iterations int
	Cost       float64
	Peaks      []float64 // of each objective, before weighting
	Extents    []Extent  // of each limit
	Mismatch   float64   // the peak of that observable; zero without a Potential
	// Quanta is what the ion ends with when its ground state is propagated
	// through M(t) and F(t) by the equations of motion.
	Quanta float64

	task *designTask
	x    []float64
	gain float64 // the share of its first cost that the last pass removed
}

// Solve optimises the problem, and checks the result by propagation. progress
// may be nil. The same problem always gives the same design.
//
// Unless the Status is Converged, the error is a [*DesignError], and the Design,
// if not nil, is the last one tried. An error in the problem matches
// fs.ErrInvalid. If ctx ends, Solve returns its error.
func (p *Problem) Solve(ctx context.Context, progress func(DesignProgress)) (*Design, error) {
	p, err := p.prepared()
	if err != nil {
		return nil, err
	}
	run := &designRun{Problem: p, ctx: ctx, progress: progress}
	var d *Design
	for _, spec := range p.stages() {
		if d, err = run.passes(spec, d); err != nil {
			return nil, err
		}
	}
	d.Iterations = run.iterations
	if d.Quanta, err = d.history().settle(ctx, int(d.task.radians()/checkPhase), p.MaxQuanta); err != nil {
		return nil, err
	}
	return d, d.verdict()
}

// stages returns ever larger families, ending in the problem's own. Each starts
// from the result of the one before.
func (p *Problem) stages() []invariant.Spec {
	spec := p.Spec
	// Coefficients that nothing depends on are left at zero.
	needsPath, needsWidth := p.Potential != nil, p.Potential != nil
	p.eachTerm(func(q Quantity, _ Window) {
		m, builtIn := q.(Measure)
		needsPath = needsPath || !builtIn || m.Of < Width
		needsWidth = needsWidth || !builtIn || m.Of > Acceleration
	})
	if !needsPath {
		spec.PathControls = 0
	}
	if !needsWidth {
		spec.WidthControls = 0
	}
	if spec.Form != invariant.Full || spec.Dim == 1 || spec.WidthControls == 0 {
		return []invariant.Spec{spec}
	}
	diagonal := spec
	diagonal.Form = invariant.Diagonal
	return []invariant.Spec{diagonal, spec}
}

// designRun is one call of Solve.
type designRun struct {
	*Problem
	ctx        context.Context
	progress   func(DesignProgress)
	iterations int
}

// passes optimises over one family, from the design before if there is one. The
// solver is scaled to its start, so a pass that has come a long way, or has
// stalled, is followed by another from where it ended.
func (r *designRun) passes(spec invariant.Spec, before *Design) (*Design, error) {
	if before != nil && before.Status != Converged {
		before = nil
	}
	best, err := r.pass(spec, before)
	for last, count := best, 1; err == nil && count < 4; count++ {
		if far := last.Status == Converged && last.gain > 0.3; !far && last.Status != Stalled { // the scaling is then off by more than that share
			break
		}
		if last, err = r.pass(spec, last); err == nil && (best.Status != Converged || last.Status == Converged && last.Cost < best.Cost) {
			best = last
		}
	}
	return best, err
}

func (r *designRun) pass(spec invariant.Spec, before *Design) (*Design, error) {
	t, err := newDesignTask(r.Problem, spec)
	if err != nil {
		return nil, err
	}
	name := [...]string{"diagonal R", "full R", "positive R"}[spec.Form]
	x, gap := make([]float64, t.family.Len()), 0.5 // the share of the cost that a cold start may gain
	if before != nil {
		x, gap = t.family.Embed(before.task.family, before.x), 0.05 // a warm one is ten times nearer
	}
	if len(x) == 0 {
		return t.assess(x, Converged)
	}
	if err := t.fine.load(x); err != nil {
		return nil, err
	}
	// The objectives mean little far outside the limits, so meet those first.
	if _, worst := t.worstLimit(); worst.value > limitTolerance {
		result := r.minimise("meeting the limits", t.pose(), x, 1, 0.1) // roughly, as only a start is needed
		if x = result.X; result.Status != minimax.Converged {
			return r.outcome(t, result)
		}
		if err := t.fine.load(x); err != nil {
			return nil, err
		}
	}
	if t.Potential != nil && before == nil {
		// Bring the two curvatures together first, which leaves the ion nearly cold.
		matching := *t
		matching.rules = slices.Clone(t.rules)
		matching.aim(Objective{Quantity: Measure{Of: Mismatch}, Weight: 1})
		posed := matching.pose()
		posed.Refine = nil
		x, gap = r.minimise("matching the curvatures", posed, x, gap, 0.1).X, 0.1
		if t.fine.load(x) != nil {
			return t.assess(x, Stalled)
		}
	}
	first := t.aimAll()
	posed := t.pose()
	if t.Potential != nil {
		if t.radians() > 2*math.Pi*2*t.mostPeriods() {
			return nil, stalled("on the way the potential is too stiff for the ion's state to be propagated at every iteration", "shorten the duration")
		}
		posed.Sites = append(posed.Sites, t.squeezingSite())
	}
	if len(t.peaks) == 0 {
		return t.assess(x, Converged)
	}
	result := r.minimise(name, posed, x, gap, t.tolerance())
	d, err := r.outcome(t, result)
	if err == nil {
		d.gain = 1 - result.Cost/first
	}
	return d, err
}

// aimAll adds the problem's objectives, and under null control the mismatch.
// It returns their present cost.
func (t *designTask) aimAll() float64 {
	cost, needsR, counted := 0.0, false, false
	for _, o := range t.Objectives {
		cost += t.aim(o)
		m, _ := o.Quantity.(Measure)
		counted = counted || m.Of == Mismatch
	}
	if t.Potential == nil || counted {
		return cost
	}
	// R gives the packet's true width only as far as the mismatch vanishes, so
	// the mismatch weighs heavily if anything looks at R, and else just fits it.
	t.eachTerm(func(q Quantity, _ Window) {
		m, builtIn := q.(Measure)
		needsR = needsR || !builtIn || m.Of == Width
	})
	weight := cmp.Or(cost, 1)
	if cost > 0 && !needsR {
		weight /= 1000 // so that it shifts the cost in the fourth digit
	}
	return cost + t.aim(Objective{Quantity: Measure{Of: Mismatch}, Weight: weight})
}

func (r *designRun) minimise(stage string, p minimax.Problem, x []float64, gap, tolerance float64) minimax.Result {
	settings := minimax.Settings{Tolerance: tolerance, Feasibility: limitSlack, Gap: gap, MaxIterations: r.MaxIterations}
	if r.progress != nil {
		settings.Progress = func(iteration int, cost float64) { r.progress(DesignProgress{stage, r.iterations + iteration, cost}) }
	}
	result := minimax.Solve(r.ctx, p, x, settings)
	r.iterations += result.Iterations
	return result
}

func (r *designRun) outcome(t *designTask, result minimax.Result) (*Design, error) {
	status := Stalled
	switch result.Status {
	case minimax.Cancelled:
		return nil, r.ctx.Err()
	case minimax.Converged:
		status = Converged
	case minimax.IterationLimit:
		status = IterationLimit
	case minimax.Infeasible:
		status = Infeasible
	}
	return t.assess(result.X, status)
}

// assess measures the design with coefficients x in continuous time.
func (t *designTask) assess(x []float64, status Status) (*Design, error) {
	if err := t.fine.load(x); err != nil {
		return nil, stalled(fmt.Sprintf("the optimiser left the region where the design is defined, %v", err), "add a limit that keeps it inside")
	}
	_, hbar := t.constants()
	if periods := t.radians() / (2 * math.Pi); !(periods <= 10*t.mostPeriods()) {
		return nil, stalled(fmt.Sprintf("the well grows so stiff that the design spans %.3g of its periods, too many to check", periods), "add a limit on the frequency")
	}
	d := &Design{Status: status, task: t, x: x}
	for _, o := range t.Objectives {
		m, _ := o.Quantity.(Measure)
		peak := m.fromRaw(t.fine.highest(t.peakGauges(o.Quantity), o.Window.whole()), hbar)
		if m.Of == Frequency {
			peak = max(peak, 0)
		}
		d.Peaks = append(d.Peaks, peak)
		d.Cost += o.Weight * peak
	}
	for i, l := range t.Limits {
		m, _ := l.Quantity.(Measure)
		reach := func(sign float64) float64 {
			return m.fromRaw(sign*t.fine.highest(gaugesOf(l.Quantity, sign, t.context), l.Window.whole()), hbar)
		}
		extent, label := Extent{Low: reach(-1), High: reach(1)}, termLabel("limit", i, l.Name, l.Quantity)
		for _, r := range t.rules {
			extent.Binds = extent.Binds || r.label == label && t.fine.summit(r.excess).value > -limitTolerance
		}
		d.Extents = append(d.Extents, extent)
	}
	if t.Potential != nil {
		d.Mismatch = t.fine.highest(t.peakGauges(Measure{Of: Mismatch}), Window{0, 1})
	}
	return d, nil
}

// verdict settles the Status by what was measured, and explains a failure.
func (d *Design) verdict() error {
	t := d.task
	label, worst := t.worstLimit()
	broken, hot := !(worst.value <= limitTolerance), !(d.Quanta <= t.MaxQuanta)
	if d.Status == Converged && (broken || hot) {
		d.Status = Infeasible
	}
	const remedy = "lengthen the duration or add control functions"
	switch {
	case d.Status == Converged && math.IsNaN(d.Cost):
		d.Status = Stalled
		return stalled("an objective is not a number", "mend its function, or add a limit that keeps it defined")
	case d.Status == Converged:
		return nil
	case d.Status == IterationLimit:
		return &DesignError{d.Status, "max_iterations", fmt.Sprintf("the optimiser did not converge within %d iterations", t.MaxIterations),
			"raise max_iterations, or use fewer control functions"}
	case d.Status == Stalled:
		return stalled("the optimiser stalled short of a minimum", "limit what can grow without bound, such as the curvature, or change the number of control functions")
	case hot && (t.Potential != nil || !broken):
		reason := fmt.Sprintf("the ion ends with %.3g quanta, more than max_quanta = %g", d.Quanta, t.MaxQuanta)
		if broken {
			reason += fmt.Sprintf(", and %s is broken by %.3g%%", label, 100*worst.value)
		}
		return &DesignError{d.Status, "max_quanta", reason, "loosen the limits, " + remedy}
	}
	return &DesignError{d.Status, label, fmt.Sprintf("no design was found that meets the limits: %s is broken by %.3g%% at %.3g of the duration",
		label, 100*worst.value, worst.tau), "loosen it, " + remedy}
}

// At returns the design at a fraction tau of its duration.
func (d *Design) At(tau float64) (Instant, error) {
	if !(tau >= 0 && tau <= 1) {
		return Instant{}, fmt.Errorf("the time %g is outside 0 to 1", tau)
	}
	return d.task.at(d.x, tau)
}

func (d *Design) history() wellHistory {
	w := wellHistory{dim: d.task.Dim, duration: d.task.Duration}
	w.mass, w.hbar = d.task.constants()
	w.at = func(tau float64) (harmonicWell, error) {
		s, err := d.task.family.At(d.x, tau)
		if potential := d.task.Potential; potential != nil && err == nil {
			s.M, err = curvatureIn(potential, w.dim, s.Z)
		}
		return harmonicWell{s.M, mat3.Scale(1/w.mass, s.Force(w.mass))}, err
	}
	return w
}
