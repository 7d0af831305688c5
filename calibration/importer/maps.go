package importer

import (
	"cmp"
	"context"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"ionglide/calibration/importer/internal/fieldmap"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
	"ionglide/internal/units"
)

var (
	// genericArray matches a name that says what an array is, and not whose.
	genericArray = regexp.MustCompile(`(?i)^((\w+\.)+[VE]\d*|v|u|e|phi|pot|(electric[ _]?)?(potential|field)|volt(age)?s?|e[ _]?(field|vector)|grad(ient)?|values?|data|scalars?|vectors?|arr_\d+|.*<ex,ey,ez>.*)$`)
	// derivedArray matches the magnitude or one component of a field.
	derivedArray = regexp.MustCompile(`(?i)(^|[^a-z])((norm|mag|abs)[_(]?[ed]|(e|field)_?(norm|mag|magnitude|abs|square)|e_?[xyz])($|[^a-z0-9])|^\|.*\|$`)
	// componentX matches the x of a field's first component.
	componentX  = regexp.MustCompile(`(?i)(?:^|[^a-z])(?:e|e?field|e?_?rf)[_.: ]?(x)(?:$|[^a-z])`)
	pseudoArray = regexp.MustCompile(`(?i)pseudo|pond`)
)

func looksPseudo(name string) bool { return pseudoArray.MatchString(name) }

func isGeneric(a fieldmap.Array) bool {
	expression, _, _ := strings.Cut(a.Name, "@")
	return genericArray.MatchString(expression)
}

// takeMaps picks the arrays that are electrodes, and names them.
func (f *importedFile) takeMaps(file *fieldmap.File) error {
	f.warnings = append(f.warnings, file.Warnings...)
	unit := cmp.Or(file.Unit, f.opts.LengthUnit)
	if unit == 0 {
		x := file.Axes[0]
		return input.Errorf("", 0, `the file does not give its unit of length; x runs from %.6g to %.6g. Say what that is in, as in --length-unit "1 m" or --length-unit "40 um"`, x[0], x[len(x)-1])
	}
	f.checkLengthUnit(unit)
	for _, axis := range file.Axes {
		floats.Scale(unit, axis)
	}
	add := func(name string, a fieldmap.Array, kind electrodes.Kind) {
		f.parts = append(f.parts, importedPart{name: tidyName(name), Source: Source{File: f.path, Part: a.Name}, unit: unit, kind: kind, axes: file.Axes, array: a})
	}

	var potentials, fields, pseudos []fieldmap.Array
	var unused []string
	for _, a := range joinComponents(file.Arrays) {
		_, err := units.Factor(cmp.Or(a.Unit, "V"), units.Volt)
		switch {
		case len(a.Components) == 3:
			fields = append(fields, a)
		case looksPseudo(a.Name) || a.Name == f.opts.Pseudopotential:
			pseudos = append(pseudos, a)
		case err != nil && a.Unit != "1" || derivedArray.MatchString(a.Name) && a.Unit == "":
			unused = append(unused, a.Name)
		default:
			potentials = append(potentials, a)
		}
	}
	if len(potentials)+len(fields)+len(pseudos) == 0 {
		return input.Errorf("", 0, "the file has no potential and no whole field, only %s; export the potential", cmp.Or(someOf(unused, 5), "coordinates"))
	}

	// A file of one electrode may add its field and its pseudopotential.
	if len(potentials) > 0 {
		fields = slices.DeleteFunc(slices.Clone(fields), func(a fieldmap.Array) bool { return isGeneric(a) && (len(pseudos) == 0 || len(potentials) > 1) })
	}
	main := slices.Concat(potentials, fields)
	single := len(main) <= 1 || len(potentials) == 1 && !slices.ContainsFunc(fields, func(a fieldmap.Array) bool { return !isGeneric(a) })
	if want := f.opts.Pseudopotential; want != "" {
		i := slices.IndexFunc(pseudos, func(a fieldmap.Array) bool { return a.Name == want })
		if wholeFile := slices.Contains([]string{f.stem(), filepath.Base(f.path), f.path}, want); i < 0 && wholeFile && single && len(pseudos)+len(potentials) > 0 {
			i, pseudos, want, main = 0, append(pseudos, potentials...), f.stem(), nil
		}
		if i >= 0 {
			if single && (len(main) == 0 || isGeneric(main[0])) {
				main = nil // the same rf in other forms
				if !f.alone {
					want = f.stem()
				}
			}
			if err := f.normalisePseudo(&pseudos[i], fields, unit); err != nil {
				return err
			}
			add(want, pseudos[i], electrodes.Pseudopotential)
			pseudos, single = nil, false
		}
	}
	if single && len(main) > 0 && (!f.alone || isGeneric(main[0])) {
		add(f.stem(), main[0], "")
		return nil
	}
	for i, name := range arrayNames(main) {
		add(name, main[i], "")
	}
	for _, a := range pseudos {
		add(a.Name, a, "")
	}
	return nil
}

func (f *importedFile) checkLengthUnit(unit float64) {
	if asked := f.opts.LengthUnit; asked != 0 && math.Abs(asked/unit-1) > 1e-9 {
		f.warnf("the file gives its own unit of length, %s, which is used instead of --length-unit", units.Format(unit, units.Metre))
	}
}

// joinComponents makes one vector of arrays such as Ex, Ey and Ez.
func joinComponents(arrays []fieldmap.Array) []fieldmap.Array {
	for i := 0; i < len(arrays); i++ {
		a := arrays[i]
		m := componentX.FindStringSubmatchIndex(a.Name)
		if m == nil || len(a.Components) != 1 {
			continue
		}
		before, x, after := a.Name[:m[2]], a.Name[m[2]], a.Name[m[3]:]
		find := func(letter byte) int {
			return slices.IndexFunc(arrays, func(b fieldmap.Array) bool {
				return b.Name == before+string(letter)+after && b.Unit == a.Unit && len(b.Components) == 1
			})
		}
		if y, z := find(x+1), find(x+2); y >= 0 && z >= 0 {
			arrays[i].Name = strings.TrimRight(before, "_.: ") + after
			arrays[i].Components = [][]float64{a.Components[0], arrays[y].Components[0], arrays[z].Components[0]}
			arrays[y].Components, arrays[z].Components = nil, nil
		}
	}
	return slices.DeleteFunc(arrays, func(a fieldmap.Array) bool { return a.Components == nil })
}

// arrayNames names the electrodes of one file: by the case of a sweep, by the
// descriptions if only they tell the arrays apart, or else as the arrays are named.
func arrayNames(arrays []fieldmap.Array) []string {
	names := make([]string, len(arrays))
	described := make(map[string]bool)
	for _, a := range arrays {
		if isGeneric(a) && a.Description != "" {
			described[a.Description] = true
		}
	}
	for i, a := range arrays {
		if _, sweep, ok := strings.Cut(a.Name, "@"); ok && isGeneric(a) {
			names[i] = sweepName(sweep)
		} else if names[i] = a.Name; len(described) == len(arrays) {
			names[i] = a.Description
		}
	}
	return names
}

// sweepName turns "n=3" into "n_3", "el=DC1" into "DC1", and "2: V1=0, V2=1" into "V2".
func sweepName(sweep string) string {
	if _, rest, numbered := strings.Cut(sweep, ":"); numbered {
		sweep = rest
	}
	settings := strings.Split(sweep, ",")
	var on []string
	for _, setting := range settings {
		key, value, _ := strings.Cut(strings.TrimSpace(setting), "=")
		number, _, _ := strings.Cut(value, " ")
		x, err := strconv.ParseFloat(number, 64)
		if err != nil && len(settings) == 1 && value != "" {
			return value
		}
		if x != 0 {
			on = append(on, key)
		}
	}
	if len(settings) > 1 && len(on) == 1 {
		return on[0]
	}
	return strings.ReplaceAll(sweep, " ", "")
}

// normalisePseudo brings a pseudopotential to volts at 1 V, 1 MHz and 1 u. Some
// solvers write the bare square of the field under that name.
func (f *importedFile) normalisePseudo(a *fieldmap.Array, fields []fieldmap.Array, unit float64) error {
	a.Unit = strings.Replace(a.Unit, "eV", "V", 1)
	for _, field := range fields {
		var sum, misfit float64
		for i, v := range a.Components[0] {
			x, y, z := field.Components[0][i], field.Components[1][i], field.Components[2][i]
			if d := math.Abs(v - x*x - y*y - z*z); !math.IsNaN(d) {
				sum, misfit = sum+math.Abs(v), misfit+d
			}
		}
		if !(misfit < 1e-3*sum) {
			continue
		}
		scale, _, err := fieldScale(field, unit, f.opts)
		if err != nil {
			return err
		}
		const omega = 2 * math.Pi * 1e6
		scale /= cmp.Or(f.opts.SolvedAt, 1)
		floats.Scale(scale*scale*units.ElementaryCharge/(4*units.Dalton*omega*omega), a.Components[0])
		a.Unit = "V"
		f.warnf("%s is the square of %s, and is converted to a pseudopotential", a.Name, field.Name)
		return nil
	}
	return nil
}

// fieldScale returns the unit of a field in V/m, and whether it had to be taken
// as a volt per unit of length.
func fieldScale(a fieldmap.Array, lengthUnit float64, opts *Options) (scale float64, implied bool, err error) {
	if a.Unit != "" {
		if scale, err = units.Factor(a.Unit, units.VoltPerMetre); err != nil {
			return 0, false, input.Errorf("", 0, "%s: %w", a.Name, err)
		}
		return scale, false, nil
	}
	return cmp.Or(opts.FieldUnit, 1/lengthUnit), opts.FieldUnit == 0 && lengthUnit != 1, nil
}

// build turns the parts into the trap's electrodes.
func (im *Imported) build(ctx context.Context, parts []importedPart, opts *Options) error {
	grids := make([]*electrodes.Grid, len(parts))
	for i, p := range parts {
		x, y, z := p.axes[0], p.axes[1], p.axes[2]
		if j := slices.IndexFunc(grids[:i], func(g *electrodes.Grid) bool { return g != nil && g.Has(x, y, z) }); j >= 0 {
			grids[i] = grids[j]
		} else if p.polygons == nil {
			var err error
			if grids[i], err = electrodes.NewGrid(x, y, z); err != nil {
				return input.InFile(p.File, err)
			}
		}
	}
	im.Trap.Electrodes, im.Sources = make([]electrodes.Electrode, len(parts)), make([]Source, len(parts))
	notes := make([]importedFile, len(parts))
	err := parallel.Each(len(parts), func(i int) (err error) {
		p, e := &parts[i], &im.Trap.Electrodes[i]
		*e, notes[i] = electrodes.Electrode{Name: p.name, Kind: p.kind, Field: p.polygons}, importedFile{path: p.name, opts: opts} // warnings go under the electrode's name
		if err = ctx.Err(); err == nil && p.polygons == nil {
			e.Field, err = notes[i].buildMap(p, grids[i])
		}
		im.Sources[i] = p.Source
		return input.InFile(p.File, err)
	})
	if err != nil {
		return err
	}
	im.Warnings = append(im.Warnings, fileWarnings(notes)...)
	return checkCommonVolume(im.Trap)
}

// buildMap brings a part's samples to SI for one volt, and judges them.
func (f *importedFile) buildMap(p *importedPart, g *electrodes.Grid) (*electrodes.Map, error) {
	const (
		suspect     = 0.1 // in MapQuality.Laplace
		notHarmonic = 0.5
	)
	typ, scale, volts, implied := electrodes.PotentialMap, 1.0, cmp.Or(f.opts.SolvedAt, 1), false
	var err error
	if len(p.array.Components) == 3 {
		typ = electrodes.FieldMap
		scale, implied, err = fieldScale(p.array, p.unit, f.opts)
	} else if u := p.array.Unit; u != "" && u != "1" {
		scale, err = units.Factor(u, units.Volt)
	}
	if err != nil {
		return nil, input.Errorf("", 0, "%s: %w", p.Part, err)
	}
	if p.kind == electrodes.Pseudopotential {
		typ, volts = electrodes.ScalarMap, 1
	}
	if scale != volts {
		for _, values := range p.array.Components {
			floats.Scale(scale/volts, values)
		}
	}
	m, err := electrodes.NewMap(g, typ, p.array.Components...)
	if err != nil {
		return nil, err
	}
	q := m.Quality()
	p.Quality = &q
	switch {
	case q.Unusable == 1:
		return nil, input.Errorf("", 0, "%s is NaN everywhere; the grid misses the solved region", p.Part)
	case math.IsNaN(q.Laplace):
		f.warnf("NaN cells leave next to no part of the grid usable")
	case q.Peak == 0:
		f.warnf("the map is zero everywhere")
	case typ == electrodes.ScalarMap:
	case q.Laplace > notHarmonic && typ == electrodes.PotentialMap:
		f.warnf("the map does not obey Laplace's equation, so it is smoothed without it; check that it is a potential in vacuum")
		m, err = electrodes.NewMap(g, electrodes.ScalarMap, p.array.Components...)
	case q.Laplace > suspect:
		f.warnf("the map is over %.0f%% from Laplace's equation; check the solver's mesh, and the order and units of the axes", 100*suspect)
	}
	if typ == electrodes.PotentialMap && q.Peak > 1.05 {
		f.warnf("the potential exceeds 1 V, which an electrode at 1 V cannot do; if the solver applied more, give --solved-at")
	}
	if implied {
		if drop := voltageAcross(p); drop > 3 {
			return nil, input.Errorf("", 0, `%s has no unit, and in volts per unit of length it would put %.3g V across the grid of an electrode at 1 V; give --field-unit, such as "V/m", or --solved-at`, p.Part, drop)
		}
		f.warnf("the field has no unit, and is read as volts per unit of length (%s); --field-unit says otherwise", units.Format(p.unit, units.Metre))
	}
	return m, err
}

// voltageAcross returns a field's mean strength times the least width of its grid.
func voltageAcross(p *importedPart) float64 {
	width, sum, n := math.Inf(1), 0.0, 0.0
	for _, axis := range p.axes {
		width = min(width, axis[len(axis)-1]-axis[0])
	}
	e := p.array.Components
	for i, x := range e[0] {
		if strength := math.Sqrt(x*x + e[1][i]*e[1][i] + e[2][i]*e[2][i]); !math.IsNaN(strength) {
			sum, n = sum+strength, n+1
		}
	}
	return width * sum / n
}

// checkCommonVolume refuses maps that share no point, since no well could be found in them.
func checkCommonVolume(t *electrodes.Trap) error {
	for a := range 3 {
		from, to := math.Inf(-1), math.Inf(1)
		for _, e := range t.Electrodes {
			if box, ok := e.Field.(electrodes.Bounded); ok {
				lo, hi := box.Bounds()
				if lo[a] >= to || hi[a] <= from {
					return input.Errorf("", 0, "the map of %s covers %c from %s to %s, and those before it share %s to %s; check the files' units", e.Name, "xyz"[a],
						units.Format(lo[a], units.Metre), units.Format(hi[a], units.Metre), units.Format(from, units.Metre), units.Format(to, units.Metre))
				}
				from, to = max(from, lo[a]), min(to, hi[a])
			}
		}
	}
	return nil
}
