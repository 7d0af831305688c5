package electrodes

import (
	"cmp"
	"errors"
	"io/fs"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// trapFormat is the version of the trap file that this package writes.
const trapFormat = 1

// maxPower bounds the powers in a polynomial, which would otherwise overflow in metres.
const maxPower = 20

type trapFile struct {
	LengthUnit string `toml:"length_unit"`
	Maps       string `toml:"maps"`
	RF         struct {
		Amplitude units.Voltage   `toml:"amplitude"`
		Frequency units.Frequency `toml:"frequency"`
		FittedIn  RFModel         `toml:"fitted_in"`
	} `toml:"rf"`
	Stray struct {
		Field []units.Field `toml:"field"`
	} `toml:"stray"`
	Electrodes []electrodeTable `toml:"electrode"`
}

type electrodeTable struct {
	Name       string        `toml:"name"`
	Kind       Kind          `toml:"kind"`
	Polygons   [][][]float64 `toml:"polygons"`
	Polynomial [][]float64   `toml:"polynomial"`
	Map        string        `toml:"map"`
	MapType    MapType       `toml:"map_type"`
	Gain       *float64      `toml:"gain"`
	GainSigma  float64       `toml:"gain_sigma"`
	Offset     units.Voltage `toml:"offset"`
}

// ReadTrap reads a trap file, and the file of maps that it names.
func ReadTrap(path string) (*Trap, error) {
	var f trapFile
	if err := input.DecodeTOML(path, &f); err != nil {
		return nil, explainUnimported(path, err)
	}
	var maps *mapsFile
	if f.Maps != "" {
		var err error
		if maps, err = openMaps(input.Resolve(path, f.Maps)); err != nil {
			return nil, input.KeyErrorf(path, "maps", "%w", err)
		}
		defer maps.Close()
	}
	t, err := f.trap(maps)
	if err == nil {
		err = t.Validate()
	}
	if err != nil {
		return nil, input.InFile(path, err)
	}
	return t, nil
}

// explainUnimported replaces the error from a layout, a model or a field map that was given for a trap.
func explainUnimported(path string, err error) error {
	texts := []string{".stl", ".vtk", ".fld", ".csv", ".step", ".stp", ".dxf", ".json"}
	if errors.Is(err, fs.ErrNotExist) || !errors.Is(err, input.ErrNotText) && !slices.Contains(texts, strings.ToLower(filepath.Ext(path))) {
		return err
	}
	return input.Errorf(path, 0, "this is not a trap file; make one from it with 'ionglide trap import', "+
		"or from the arrays of a MATLAB, HDF5 or pickle file with ionglide.Trap.from_arrays in Python")
}

func (f *trapFile) trap(maps *mapsFile) (*Trap, error) {
	if f.LengthUnit == "" {
		return nil, input.KeyErrorf("", "length_unit", `is missing; say what the coordinates are in, as in length_unit = "um"`)
	}
	unit, err := units.Factor(f.LengthUnit, units.Metre)
	if err != nil {
		return nil, input.KeyErrorf("", "length_unit", "%w", err)
	}
	t := &Trap{LengthUnit: unit, RF: Drive{float64(f.RF.Amplitude), float64(f.RF.Frequency)}}
	if n := len(f.Stray.Field); n != 0 && n != 3 {
		return nil, input.KeyErrorf("", "stray.field", "has %d components, not 3", n)
	}
	for i, e := range f.Stray.Field {
		t.StrayField[i] = float64(e)
	}
	vertices := 0
	for i, table := range f.Electrodes {
		key := electrodeKey(i)
		for _, ring := range table.Polygons {
			vertices += len(ring)
		}
		if vertices += len(table.Polynomial); vertices > input.MaxVertices {
			return nil, input.KeyErrorf("", key+".polygons", "the trap has more than the limit of %d vertices and terms", input.MaxVertices)
		}
		e := Electrode{Name: table.Name, Kind: cmp.Or(table.Kind, DC), Offset: float64(table.Offset), GainSigma: table.GainSigma}
		if table.Gain != nil {
			if e.Gain = *table.Gain; e.Gain == 0 {
				return nil, input.KeyErrorf("", key+".gain", "cannot be zero; remove the electrode instead")
			}
		}
		if e.Field, err = table.field(key, unit, maps); err != nil {
			return nil, err
		}
		t.Electrodes = append(t.Electrodes, e)
	}
	if t.FittedIn = f.RF.FittedIn; t.FittedIn == "" && t.Has(RF) && f.looksFitted() {
		t.FittedIn = PseudopotentialModel
	}
	return t, nil
}

// looksFitted recognises the work of a fit that did not record its model, which was
// the pseudopotential. It gave every dc electrode a gain_sigma, and the trap a stray field.
// Where the sigmas have been deleted, gains and an amplitude of more digits than anyone types remain.
func (f *trapFile) looksFitted() bool {
	const typed = 8 // digits
	gains, sigmas := false, true
	for _, e := range f.Electrodes {
		if cmp.Or(e.Kind, DC) == DC {
			gains, sigmas = gains || e.Gain != nil, sigmas && e.GainSigma > 0
		}
	}
	mantissa, _, _ := strings.Cut(strconv.FormatFloat(float64(f.RF.Amplitude), 'e', -1, 64), "e")
	return f.Stray.Field != nil && gains && (sigmas || len(mantissa) > typed+1)
}

func (e *electrodeTable) field(key string, unit float64, maps *mapsFile) (Field, error) {
	switch {
	case e.Map != "" && e.Polygons == nil && e.Polynomial == nil:
		return e.readMap(key, maps)
	case e.Map != "" || (e.Polygons == nil) == (e.Polynomial == nil):
		return nil, input.KeyErrorf("", key, "%q needs either polygons or a polynomial or a map", e.Name)
	case e.MapType != "":
		return nil, input.KeyErrorf("", key+".map_type", "belongs to an electrode with a map")
	case e.Polygons != nil:
		return parsePolygons(e.Polygons, key+".polygons", unit)
	}
	return parsePolynomial(e.Polynomial, key+".polynomial", unit)
}

func (e *electrodeTable) readMap(key string, maps *mapsFile) (Field, error) {
	typ := cmp.Or(e.MapType, PotentialMap)
	if e.Kind == Pseudopotential {
		typ = cmp.Or(e.MapType, ScalarMap)
	}
	switch {
	case maps == nil:
		return nil, input.KeyErrorf("", key+".map", `needs the name of the file that holds it, as maps = "lab%s" at the top`, mapsSuffix)
	case typ == FieldMap && e.Kind != RF:
		return nil, input.KeyErrorf("", key+".map_type", "only an rf electrode can be given by its field")
	case typ == PotentialMap && e.Kind == Pseudopotential:
		return nil, input.KeyErrorf("", key+".map_type", "a pseudopotential does not obey Laplace's equation; its type is %q", ScalarMap)
	}
	m, err := maps.read(e.Map, typ)
	if err != nil {
		return nil, input.KeyErrorf("", key+".map", "%s: %w", maps.Name(), err)
	}
	return m, nil
}

func parsePolygons(list [][][]float64, key string, unit float64) (Field, error) {
	rings := make([][][2]float64, len(list))
	for i, ring := range list {
		for j, v := range ring {
			if len(v) != 2 {
				return nil, input.KeyErrorf("", key, "vertex %d of polygon %d has %d coordinates, not [x, y]", j+1, i+1, len(v))
			}
			rings[i] = append(rings[i], [2]float64{v[0] * unit, v[1] * unit})
		}
	}
	p, err := NewPolygons(rings)
	if err != nil {
		return nil, input.KeyErrorf("", key, "%w", err)
	}
	return p, nil
}

func parsePolynomial(list [][]float64, key string, unit float64) (Field, error) {
	if len(list) == 0 {
		return nil, input.KeyErrorf("", key, "has no term")
	}
	p := make(Polynomial, len(list))
	for i, term := range list {
		if len(term) != 4 {
			return nil, input.KeyErrorf("", key, "term %d has %d numbers, not [i, j, k, c]", i+1, len(term))
		}
		degree := 0.0
		for axis, power := range term[:3] {
			if degree += power; power != math.Floor(power) || power < 0 || degree > maxPower {
				return nil, input.KeyErrorf("", key, "term %d: powers are whole numbers from 0, and add up to at most %d", i+1, maxPower)
			}
			p[i].Powers[axis] = int(power)
		}
		p[i].Coefficient = term[3] / math.Pow(unit, degree)
	}
	return p, nil
}
