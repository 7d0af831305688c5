package minimax

// Problem is what to minimise.
type Problem struct {
	Peaks []Peak
	Sites []Site

	// Refine, if not nil, is called whenever the solver has settled on the sites
	// it has. It returns further sites at which x breaks a constraint. bounds
	// holds the peaks' present values, then the amount by which the limits are
	// at present relaxed. The solver converges only once it returns none.
	Refine func(x, bounds []float64) []Site
}

// Peak is one term of the cost: Weight times the largest of its constraints.
type Peak struct {
	Weight float64 // positive
	Root   bool    // take the square root first; a negative peak counts as zero
}

// Constraint is a run of a site's values.
type Constraint struct {
	Cone Cone
	Peak int // index of the peak that it counts towards, or Limit
	// Boxed marks a limit that another opposes, so that the barrier holds its
	// quantity midway between them instead of where it starts.
	Boxed bool
}

// Limit marks a constraint that must be at most zero.
const Limit = -1

// Site is a group of constraints that depend on the same few local variables.
type Site struct {
	Rows        []Row // one for each local variable
	Constraints []Constraint
	Model       Model

	// Secant has the second derivatives learnt from successive gradients, for a
	// site with many variables or a costly Model.
	Secant bool
}

// Row defines a local variable u = Σ Weights[k] x[Offset+k].
type Row struct {
	Offset  int
	Weights []float64
	Idle    bool // the values do not depend on this variable
	// Size is a change in u that counts as large, or 0 to leave u out of the norm
	// in which steps are measured: the mean, over the first sites, of Σ (u/Size)².
	Size float64
}

// Model computes a site's constraints. Different sites' models are called
// concurrently, but each by one goroutine at a time.
type Model interface {
	// ValuesTo stores in g the values of all the constraints, one after another,
	// at the local variables u. It reports false outside its domain.
	ValuesTo(g, u []float64) bool
	// GradientTo stores in dst the derivative of Σ w[i] g[i] with respect to the
	// u last given to ValuesTo.
	GradientTo(dst, w []float64)
}

// Settings control the solver.
type Settings struct {
	Tolerance     float64 // on the cost, relative
	Feasibility   float64 // by how much a limit may be broken
	Gap           float64 // the first barrier's effect on the cost, relative: less for a better start
	MaxIterations int
	Progress      func(iteration int, cost float64) // may be nil
}

// Status says why the solver stopped.
type Status int

const (
	Converged      Status = iota
	IterationLimit        // MaxIterations was reached
	Infeasible            // no point near the result meets the limits
	Stalled               // no step makes progress, yet the point is not a minimum
	Undefined             // a Model failed at the start, or at a site from Refine
	Cancelled             // the context ended
)

// Result is the last iterate, whatever the Status.
type Result struct {
	X          []float64
	Cost       float64
	Status     Status
	Iterations int
}
