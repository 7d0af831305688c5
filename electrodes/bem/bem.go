package bem

import (
	"cmp"
	"context"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/electrodes/bem/internal/surface"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// Triangle is three corners, in either order.
type Triangle = [3][3]float64

// Conductor is metal at one potential. It may be in several pieces, but must not touch another.
type Conductor struct {
	Name      string
	Triangles []Triangle
	// Grounded leaves the conductor at 0 V throughout, so that it needs no solution of its own.
	Grounded bool
}

// Plate returns the surface of a metal plate. Its top is the union of the rings, in
// the plane z = 0, and its bottom is at z = -thickness. With no thickness it is a sheet.
func Plate(ctx context.Context, top *electrodes.Polygons, thickness float64) ([]Triangle, error) {
	if !(thickness >= 0) || math.IsInf(thickness, 0) {
		return nil, input.Errorf("", 0, "a plate cannot be %g m thick", thickness)
	}
	return surface.Plate(ctx, top.Rings(), thickness), ctx.Err()
}

// Region is the box in which the potentials are wanted.
type Region struct{ Lo, Hi [3]float64 }

// Defaults and limits.
const (
	DefaultTolerance = 1e-4 // V/V
	MinTolerance     = 1e-6 // V/V; the matrix is kept in float32
	DefaultMaxPanels = 120_000
	// MaxTriangles bounds both a model's triangles and Settings.MaxPanels. A panel takes about 20 kB.
	MaxTriangles = 500_000
	// maxUnknowns bounds the panels times the conductors that are solved for. Each takes about 60 bytes.
	maxUnknowns = 100_000_000
)

// Settings control Solve. The zero value gives the defaults.
type Settings struct {
	// Tolerance is the error to reach in each potential, in volts per volt,
	// anywhere in the region: from MinTolerance to 0.1. Far from the model it
	// shrinks with the potentials.
	Tolerance float64
	// MaxPanels ends the refinement. It does not coarsen a model that starts with more. By
	// default it is DefaultMaxPanels, or half as many again as a larger model starts with.
	MaxPanels int
	// Unrefined solves on the triangles as they are, and only estimates the error.
	Unrefined bool
	// Progress, if not nil, is called from Solve's goroutine as each step begins.
	Progress func(Progress)
}

// Progress says what Solve is doing.
type Progress struct {
	Step   string // such as "assembling"
	Pass   int    // of refinement, from 1
	Panels int
	Error  float64 // the estimate from the pass before; +Inf in the first
}

// Status says why the refinement stopped.
type Status int

// The reasons to stop.
const (
	Converged  Status = iota // the estimated error is within the tolerance
	PanelLimit               // Settings.MaxPanels was reached first
	Unrefined                // Settings.Unrefined was set, and the error is above the tolerance
	Stalled                  // more panels no longer lowered the error
	GridLimit                // the region is too large for maps as fine as the tolerance needs
)

func (s Status) String() string {
	return [...]string{
		Converged:  "the tolerance was met",
		PanelLimit: "the limit of panels was reached",
		Unrefined:  "the mesh was not refined",
		Stalled:    "refinement no longer lowered the error",
		GridLimit:  "the region is too large for a finer grid",
	}[s]
}

// Solution holds the potential of each conductor at 1 V with the rest at 0 V.
type Solution struct {
	Maps   []*electrodes.Map // one for each conductor, on one grid; nil if it is grounded
	Status Status
	// Error estimates the greatest error of any map in the region, in volts per volt.
	// It leaves out the difference between the facets and the shape that they stand for.
	Error  float64
	Panels int
	// Margin is 0 if the maps fill the region. Otherwise the region comes too near
	// a conductor for its grid, and points within about this distance of one are outside the maps.
	Margin float64
	// Capacitance[i][j] is the charge on conductor j for 1 V on conductor i, in farads;
	// row i is nil if i is grounded. Refinement does not aim at it: it is good only
	// as far as the region sees all of both.
	Capacitance [][]float64
}

// Solve finds the potentials in a region. A tolerance that is not met is no error:
// see Solution.Status.
func Solve(ctx context.Context, conductors []Conductor, region Region, settings Settings) (*Solution, error) {
	settings.Tolerance = cmp.Or(settings.Tolerance, DefaultTolerance)
	if settings.Progress == nil {
		settings.Progress = func(Progress) {}
	}
	if err := cmp.Or(settings.check(), region.check(), checkConductors(conductors)); err != nil {
		return nil, err
	}
	p, panels, err := newProblem(ctx, conductors, region, settings)
	if err != nil {
		return nil, err
	}
	p.MaxPanels = cmp.Or(p.MaxPanels, max(DefaultMaxPanels, len(panels)*3/2))
	p.MaxPanels = min(p.MaxPanels, p.mostPanels())
	last, status, err := p.refine(ctx, panels)
	if err != nil {
		return nil, err
	}
	p.Progress(Progress{"sampling the region", last.number, len(last.mesh.Panels), last.estimate})
	return p.solution(ctx, last, status)
}

func (s Settings) check() error {
	if !(s.Tolerance >= MinTolerance && s.Tolerance <= 0.1) {
		return input.Errorf("", 0, "the tolerance is in volts per volt, from %g to 0.1, not %g", MinTolerance, s.Tolerance)
	} else if s.MaxPanels < 0 || s.MaxPanels > MaxTriangles {
		return input.Errorf("", 0, "the limit of panels is from 1 to %d, not %d", MaxTriangles, s.MaxPanels)
	}
	return nil
}

// largest bounds every coordinate, in metres. It is far beyond any apparatus, and keeps squares finite.
const largest = 1e6

func (r Region) check() error {
	const thinnest = 1e-9 // metres
	for a := range r.Lo {
		if !(r.Hi[a]-r.Lo[a] >= thinnest && r.Lo[a] > -largest && r.Hi[a] < largest) {
			return input.Errorf("", 0, "the region runs from %s to %s along %c; it needs a lower corner and then an upper one, with room between",
				units.Format(r.Lo[a], units.Metre), units.Format(r.Hi[a], units.Metre), "xyz"[a])
		}
	}
	return nil
}

func checkConductors(conductors []Conductor) error {
	if !slices.ContainsFunc(conductors, func(c Conductor) bool { return !c.Grounded }) {
		return input.Errorf("", 0, "there is no conductor to solve for")
	}
	total := 0
	for _, c := range conductors {
		total += len(c.Triangles)
		for i, t := range c.Triangles {
			for _, p := range t {
				if !(max(math.Abs(p[0]), math.Abs(p[1]), math.Abs(p[2])) < largest) {
					return input.Errorf("", 0, "triangle %d of %s has a corner at %v m", i+1, c.Name, p)
				}
			}
		}
	}
	if total > MaxTriangles {
		return input.Errorf("", 0, "the model has %d triangles, and the limit is %d; export it more coarsely, or without the parts far from the ion", total, MaxTriangles)
	}
	return nil
}

// ContactError reports two conductors that touch or cross. Solve wraps it as bad input.
type ContactError struct {
	Names [2]string
	At    [3]float64
}

func (e *ContactError) Error() string {
	return "the electrodes " + e.Names[0] + " and " + e.Names[1] + " touch at " + units.FormatPoint(e.At)
}
