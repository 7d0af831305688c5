package design

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/invariant"
	"ionglide/protocol/internal/keys"
)

type problemFile struct {
	Units         string     `toml:"units"`
	Dimensions    *int       `toml:"dimensions"`
	Duration      *fileValue `toml:"duration"`
	Curvature     string     `toml:"curvature"`
	MaxQuanta     *float64   `toml:"max_quanta"`
	MaxIterations *int       `toml:"max_iterations"`

	Ion  *keys.Ion      `toml:"ion"`
	From endWellTable   `toml:"from"`
	To   endWellTable   `toml:"to"`
	Via  []viaTimeTable `toml:"via"`

	Controls   controlsTable    `toml:"controls"`
	Potential  *potentialTable  `toml:"potential"`
	Objectives []objectiveTable `toml:"objective"`
	Limits     []boundsTable    `toml:"limit"`
}

type endWellTable struct {
	Position    []fileValue `toml:"position"`
	Frequencies []fileValue `toml:"frequencies"`
	Axes        [][]float64 `toml:"axes"`
}

type viaTimeTable struct {
	Position []fileValue `toml:"position"`
	At       *fileValue  `toml:"at"`
}

type controlsTable struct {
	Count      *int     `toml:"count"`
	PathCount  *int     `toml:"path_count"`
	WidthCount *int     `toml:"width_count"`
	Form       string   `toml:"form"`
	Functions  string   `toml:"functions"`
	Symmetric  bool     `toml:"symmetric"`
	Axes       []string `toml:"axes"`
}

type potentialTable struct {
	Polynomial [][4]float64             `toml:"polynomial"`
	Trap       string                   `toml:"trap"`
	Volts      map[string]units.Voltage `toml:"volts"`
}

// defaultControls is the number of control functions when a file gives none:
// a compromise between the cost that they gain and the bandwidth that they take.
const defaultControls = 10

// ReadProblem reads and checks a problem file. Its errors match fs.ErrInvalid.
func ReadProblem(path string) (*Problem, error) {
	var f problemFile
	if err := input.DecodeTOML(path, &f); err != nil {
		return nil, err
	}
	p, err := f.problem(path)
	if err == nil {
		_, err = p.prepared()
	}
	if err != nil {
		return nil, input.InFile(path, err)
	}
	return p, nil
}

func (f *problemFile) problem(path string) (*Problem, error) {
	r := &valueReader{dim: len(f.From.Position)}
	r.si = r.choose("units", cmp.Or(f.Units, "SI"), "SI", "natural") == 0
	null := r.choose("curvature", cmp.Or(f.Curvature, "controlled"), "controlled", "null") == 1
	switch {
	case r.dim == 0:
		r.fail("from.position", "is missing")
	case r.dim > 3:
		r.fail("from.position", "has %d coordinates; a problem has 1, 2 or 3 dimensions", r.dim)
	case f.Dimensions != nil && *f.Dimensions != r.dim:
		r.fail("dimensions", "is %d, but from.position has %d coordinates", *f.Dimensions, r.dim)
	case f.Duration == nil:
		r.fail("duration", "is missing")
	case f.MaxQuanta != nil && *f.MaxQuanta <= 0:
		r.fail("max_quanta", "must be positive")
	case f.MaxIterations != nil && *f.MaxIterations <= 0:
		r.fail("max_iterations", "must be positive")
	case null && f.Potential == nil:
		r.fail("curvature", `is "null", so a [potential] table must say what the ion meets`)
	case !null && f.Potential != nil:
		r.fail("potential", `is used only with curvature = "null"`)
	case !r.si && f.Ion != nil:
		r.fail("ion", `has no place with units = "natural", where the mass is 1`)
	}
	if r.err != nil {
		return nil, r.err
	}
	p := &Problem{MaxQuanta: valueOr(f.MaxQuanta, 0), MaxIterations: valueOr(f.MaxIterations, 0)}
	p.Dim, p.Duration = r.dim, r.read("duration", *f.Duration, inUnits(units.Second))
	if r.duration = p.Duration; !(p.Duration > 0) {
		r.fail("duration", "must be positive")
	}
	p.From, p.To = f.From.well(r, "from", null), f.To.well(r, "to", null)
	for i, v := range f.Via {
		key := fmt.Sprintf("via[%d]", i+1)
		via := invariant.Via{Tau: float64(i+1) / float64(len(f.Via)+1), Position: r.point(key+".position", v.Position)}
		if v.At != nil {
			via.Tau = r.time(key+".at", *v.At)
		}
		if !(via.Tau > 0 && via.Tau < 1) || i > 0 && via.Tau <= p.Via[i-1].Tau {
			r.fail(key+".at", "is at %g of the duration; via points lie between 0 and 1, in order", via.Tau)
		}
		p.Via = append(p.Via, via)
	}
	f.Controls.apply(r, &p.Spec)
	p.Objectives, p.Limits = readObjectives(r, f.Objectives), readLimits(r, f.Limits)
	if r.err != nil {
		return nil, r.err
	}
	var ion electrodes.Ion
	var err error
	if r.si {
		if ion, err = cmp.Or(f.Ion, &keys.Ion{}).Ion(); err != nil {
			return nil, err
		}
		p.Mass = ion.Mass
	}
	if null {
		p.Potential, err = f.Potential.potential(r, path, ion)
	}
	return p, err
}

func valueOr[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

func (w *endWellTable) well(r *valueReader, key string, null bool) invariant.Well {
	well := invariant.Well{Centre: r.point(key+".position", w.Position)}
	if null {
		if w.Frequencies != nil || w.Axes != nil {
			r.fail(key+".frequencies", `with curvature = "null" the potential sets the well; give only its position`)
		}
		return well
	}
	if len(w.Frequencies) != r.dim {
		r.fail(key+".frequencies", "want one for each of the %d dimension(s), found %d", r.dim, len(w.Frequencies))
		return well
	}
	axes := mat3.Identity()
	if w.Axes != nil && len(w.Axes) != r.dim {
		r.fail(key+".axes", "want one direction for each of the %d frequencies, found %d", r.dim, len(w.Axes))
		return well
	}
	for i, a := range w.Axes {
		axes[i] = r.direction(key+".axes", a)
		// Directions typed to four digits are accepted, and then made exact.
		for j := range i {
			cosine := mat3.Dot(axes[i], axes[j])
			if math.Abs(cosine) > 1e-3 {
				r.fail(key+".axes", "directions %d and %d are %.4g° apart, not 90°", j+1, i+1, math.Acos(cosine)*180/math.Pi)
			}
			axes[i] = mat3.Unit(mat3.AddScaled(axes[i], -cosine, axes[j]))
		}
	}
	for i, v := range w.Frequencies {
		omega := r.read(key+".frequencies", v, inUnits(units.Hertz))
		if r.si {
			omega *= 2 * math.Pi
		}
		if !(omega > 0) {
			r.fail(key+".frequencies", "must be positive")
		}
		well.M = mat3.AddScaledMat(well.M, omega*omega, mat3.Outer(axes[i], axes[i]))
	}
	return well
}

func (c *controlsTable) apply(r *valueReader, spec *invariant.Spec) {
	count := func(key string, given *int, otherwise int) int {
		n := valueOr(given, otherwise)
		if n < 0 || n > input.MaxControls {
			r.fail("controls."+key, "is %d; want from 0 to the limit of %d control functions", n, input.MaxControls)
		}
		return n
	}
	both := count("count", c.Count, defaultControls)
	spec.PathControls, spec.WidthControls = count("path_count", c.PathCount, both), count("width_count", c.WidthCount, both)
	spec.Form = invariant.Form(r.choose("controls.form", cmp.Or(c.Form, "diagonal"), "diagonal", "full", "positive"))
	spec.Functions = invariant.Functions(r.choose("controls.functions", cmp.Or(c.Functions, "sines"), "sines", "polynomials"))
	spec.Symmetric = c.Symmetric
	if c.Axes != nil {
		spec.Plain = [3]bool{true, true, true}
		for _, a := range c.Axes {
			spec.Plain[r.axis("controls.axes", a)] = false
		}
	}
}

func (t *potentialTable) potential(r *valueReader, path string, ion electrodes.Ion) (Potential, error) {
	switch {
	case r.si && (t.Trap == "" || t.Polynomial != nil):
		r.fail("potential", `in SI the potential is a trap file's: give trap = "FILE", which may hold a polynomial`)
	case r.si && r.dim != 3:
		r.fail("from.position", "needs all 3 coordinates in a trap")
	case !r.si && (t.Trap != "" || t.Volts != nil):
		r.fail("potential", `a trap file is in SI; with units = "natural" give a polynomial`)
	case !r.si && len(t.Polynomial) == 0:
		r.fail("potential.polynomial", "is missing")
	}
	var polynomial electrodes.Polynomial
	for i, term := range t.Polynomial {
		powers := term[:3]
		if slices.ContainsFunc(powers, func(p float64) bool { return p != math.Floor(p) || p < 0 || p > 20 }) {
			r.fail("potential.polynomial", "term %d: powers are whole numbers from 0 to 20", i+1)
		} else if slices.ContainsFunc(powers[r.dim:], func(p float64) bool { return p > 0 }) {
			r.fail("potential.polynomial", "term %d has a power of %s, which the problem lacks", i+1, strings.Join(strings.Split(axisLetters[r.dim:], ""), " or "))
		}
		polynomial = append(polynomial, electrodes.Term{Powers: [3]int{int(term[0]), int(term[1]), int(term[2])}, Coefficient: term[3]})
	}
	if r.err != nil || !r.si {
		return FieldPotential(polynomial, 1), r.err
	}
	trap, err := electrodes.ReadTrap(input.Resolve(path, t.Trap))
	if err != nil {
		return nil, err
	}
	volts := map[string]float64{}
	for name, v := range t.Volts {
		volts[name] = float64(v)
	}
	potential, err := TrapPotential(trap, ion, volts)
	if err != nil {
		return nil, input.KeyErrorf("", "potential.volts", "%w", err)
	}
	return potential, nil
}
