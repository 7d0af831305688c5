package electrodes

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
)

// Crystal is the equilibrium of several ions in the pseudopotential, in one well
// or in several, with its normal modes.
type Crystal struct {
	Ions      []Ion
	Positions [][3]float64 // by ion
	// Wells lists the ions of each well, in order along its weak axis towards + of
	// the nearest coordinate. The wells are in the order of their lowest ion.
	Wells  [][]int
	Modes  []CrystalMode // all 3N, in ascending order of frequency
	Zigzag bool          // the ions of some well have buckled out of a row
}

// CrystalMode is a normal mode of a Crystal.
type CrystalMode struct {
	Freq float64 // in Hz
	// Vector is the unit eigenvector in mass-weighted coordinates: ion i moves by Vector[i]/√mᵢ.
	Vector [][3]float64
	Name   string // such as "axial stretch" or "radial y rocking"
	Well   int    // in Crystal.Wells; a mode that equal wells share is counted to one of them
}

// Heaviest returns the place of the first of the heaviest ions.
func Heaviest(ions []Ion) int {
	return slices.Index(ions, slices.MaxFunc(ions, func(a, b Ion) int { return cmp.Compare(a.Mass, b.Mass) }))
}

// Chain returns rough places for ions in a row, in the well that the heaviest of
// them would have alone. [FindCrystal] can start from them.
func Chain(ions []Ion, well Well) [][3]float64 {
	heavy, omega, n := ions[Heaviest(ions)], 2*math.Pi*well.Freqs[0], float64(len(ions))
	length := math.Cbrt(units.CoulombConstant * heavy.Charge * heavy.Charge / (heavy.Mass * omega * omega))
	spacing := 2 * length / math.Sqrt(n) // within 15% of the mean spacing, up to 30 ions
	places := make([][3]float64, len(ions))
	for i := range places {
		places[i] = mat3.AddScaled(well.Position, spacing*(float64(i)-(n-1)/2), well.Axes[0])
	}
	return places
}

// Ensemble is a trap as each of several ions feels it.
type Ensemble []*Basis

// NewEnsemble returns the bases of a trap for the ions. Those of one species share theirs.
func NewEnsemble(t *Trap, ions []Ion) (Ensemble, error) {
	if len(ions) == 0 {
		return nil, input.KeyErrorf("", "ions", "lists no ion")
	}
	e := make(Ensemble, len(ions))
	for i, ion := range ions {
		var err error
		if first := slices.Index(ions[:i], ion); first >= 0 {
			e[i] = e[first]
		} else if e[i], err = NewBasis(t, ion); err != nil {
			return nil, err
		}
	}
	return e, nil
}

// FindCrystal is [Ensemble.Crystal] for a trap and its ions.
func FindCrystal(t *Trap, ions []Ion, volts []float64, near [][3]float64) (*Crystal, error) {
	e, err := NewEnsemble(t, ions)
	if err != nil {
		return nil, err
	}
	return e.Crystal(volts, near)
}

// Repulsion returns the Coulomb force on each ion, and the Hessian of the Coulomb energy in their 3N coordinates.
func (e Ensemble) Repulsion(positions [][3]float64) (forces [][3]float64, hessian *mat.SymDense) {
	forces, hessian = make([][3]float64, len(e)), mat.NewSymDense(3*len(e), nil)
	for i := range e {
		for j := range i {
			r := mat3.Sub(positions[i], positions[j])
			d := mat3.Norm(r)
			k := units.CoulombConstant * e[i].ion.Charge * e[j].ion.Charge / (d * d * d)
			forces[i], forces[j] = mat3.AddScaled(forces[i], k, r), mat3.AddScaled(forces[j], -k, r)
			block := mat3.AddScaledMat(mat3.ScaleMat(3/(d*d), mat3.Outer(r, r)), -1, mat3.Identity())
			matn.AddBlock(hessian, i, i, k, block)
			matn.AddBlock(hessian, j, j, k, block)
			matn.AddBlock(hessian, i, j, -k, block)
		}
	}
	return forces, hessian
}

// MassWeighted turns the Hessian of an energy into the curvature M of the coordinates √mᵢ xᵢ, in place.
func (e Ensemble) MassWeighted(hessian *mat.SymDense) *mat.SymDense {
	for r := range 3 * len(e) {
		for c := r; c < 3*len(e); c++ {
			hessian.SetSym(r, c, hessian.At(r, c)/math.Sqrt(e[r/3].ion.Mass*e[c/3].ion.Mass))
		}
	}
	return hessian
}

// energy returns the ions' potential energy with the dc electrodes at volts.
func (e Ensemble) energy(l *Local, volts []float64) landscape {
	return landscape{
		height: func(x []float64) (sum float64, err error) {
			points := matn.Points(x)
			for i, b := range e {
				if err := b.LocalTo(l, points[i], Potential); err != nil {
					return 0, err
				}
				potential := l.TotalPotential(volts)
				for j := range i {
					potential += units.CoulombConstant * e[j].ion.Charge / mat3.Dist(points[i], points[j])
				}
				sum += b.ion.Charge * potential
			}
			return sum, nil
		},
		slope: func(x []float64) ([]float64, *mat.SymDense, error) {
			points := matn.Points(x)
			gradient, hessian := e.Repulsion(points)
			for i, b := range e {
				if err := b.LocalTo(l, points[i], Hessian); err != nil {
					return nil, nil, err
				}
				g, h := l.Total(volts)
				gradient[i] = mat3.Sub(mat3.Scale(b.ion.Charge, g), gradient[i])
				matn.AddBlock(hessian, i, i, b.ion.Charge, h)
			}
			return matn.Flatten(gradient), hessian, nil
		},
	}
}

// Crystal returns the equilibrium into which ions at near would settle with the
// dc electrodes at volts. If there is none, the error wraps ErrNoWell. It panics
// unless there is a voltage for each dc electrode and a point for each ion.
func (e Ensemble) Crystal(volts []float64, near [][3]float64) (*Crystal, error) {
	if len(volts) != e[0].Len() || len(near) != len(e) {
		panic("electrodes: wrong number of voltages or points")
	}
	for i := range near {
		if j := slices.Index(near[:i], near[i]); j >= 0 {
			return nil, input.Errorf("", 0, "ions %d and %d both start at %s", j+1, i+1, units.FormatPoint(near[i]))
		}
	}
	const kick = 1e-7 // m; far above rounding, far below the ions' spacing
	x, f := matn.Flatten(near), e.energy(new(Local), volts)
	// A symmetric start can end on a saddle, as a row that would rather zigzag
	// does. Each kick leaves it along one unstable mode.
	for range len(x) {
		settled, hessian, err := descend(f, x)
		if err != nil {
			return nil, fmt.Errorf("%w near %s: %w", ErrNoWell, units.FormatPoint(near[0]), err)
		}
		m := e.MassWeighted(hessian)
		values, vectors := matn.Eigen(m)
		if values[0] > flat*values[len(x)-1] {
			return e.describe(volts, matn.Points(settled), m), nil
		}
		x = floats.AddScaledTo(settled, settled, kick, vectors.RawRowView(0))
	}
	return nil, fmt.Errorf("%w near %s: nothing confines one of the ions' modes", ErrNoWell, units.FormatPoint(near[0]))
}

// describe finds the wells and modes of an equilibrium whose curvature is m.
func (e Ensemble) describe(volts []float64, positions [][3]float64, m *mat.SymDense) *Crystal {
	c := &Crystal{Positions: positions}
	alone := make([]Well, len(e))
	for i, b := range e {
		var err error
		if alone[i], err = b.Well(volts, positions[i]); err != nil { // only the others hold it there
			alone[i] = Well{Position: positions[i], Axes: mat3.Identity()}
		}
		c.Ions = append(c.Ions, b.ion)
	}
	c.Wells = groupByWell(positions, alone)
	var local []CrystalMode
	for w, ions := range c.Wells {
		axes := alone[slices.MaxFunc(ions, func(a, b int) int { return cmp.Compare(c.Ions[a].Mass, c.Ions[b].Mass) })].Axes
		slices.SortStableFunc(ions, func(a, b int) int {
			return cmp.Compare(mat3.Dot(positions[a], axes[0]), mat3.Dot(positions[b], axes[0]))
		})
		c.Zigzag = c.Zigzag || e.buckled(m, positions, ions)
		local = append(local, wellModes(m, w, ions, axes)...)
	}
	c.Modes = normalModes(m)
	for i, j := range bestMatches(len(local), func(i, j int) float64 {
		return math.Abs(floats.Dot(matn.Flatten(c.Modes[i].Vector), matn.Flatten(local[j].Vector)))
	}) {
		c.Modes[i].Name, c.Modes[i].Well = local[j].Name, local[j].Well
	}
	return c
}

// buckled reports whether a well's ions would be unstable on the line from the first to the
// last, where m is their curvature as they lie. A row that fields merely bend would not.
func (e Ensemble) buckled(m *mat.SymDense, positions [][3]float64, ions []int) bool {
	if len(ions) < 3 {
		return false
	}
	first, straight := positions[ions[0]], slices.Clone(positions)
	line := mat3.Unit(mat3.Sub(positions[ions[len(ions)-1]], first))
	for _, i := range ions {
		straight[i] = mat3.AddScaled(first, mat3.Dot(mat3.Sub(positions[i], first), line), line)
	}
	_, now := e.Repulsion(positions)
	_, change := e.Repulsion(straight)
	floats.Sub(change.RawSymmetric().Data, now.RawSymmetric().Data)
	change.AddSym(e.MassWeighted(change), m)
	values, _ := matn.Eigen(change)
	return !(values[0] > 0)
}

// groupByWell joins the ions that, each alone, would come to rest much nearer to each other than they are.
func groupByWell(positions [][3]float64, alone []Well) (wells [][]int) {
	for i := range positions {
		w := slices.IndexFunc(wells, func(ions []int) bool {
			return slices.ContainsFunc(ions, func(j int) bool {
				return mat3.Dist(alone[i].Position, alone[j].Position) < mat3.Dist(positions[i], positions[j])/2
			})
		})
		if w < 0 {
			w, wells = len(wells), append(wells, nil)
		}
		wells[w] = append(wells[w], i)
	}
	return wells
}
