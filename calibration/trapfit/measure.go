package trapfit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// Observed is one measured number. The zero value was not measured.
type Observed struct {
	Measured bool
	Value    float64
	Sigma    float64 // 0 has the fit estimate it from the scatter
}

// Measurement is one well: the voltages that were applied, and what was seen.
type Measurement struct {
	Line     int // in the file, for messages; may be 0
	Volts    []float64
	Position [3]Observed
	Freqs    [3]Observed // in Hz, lowest mode first
	// Planned, if set, is about where the ion was. It tells the wells of a row
	// apart when the position was not measured.
	Planned *[3]float64
}

// wellQuantities names what can be seen of a well, in the order of Measurement.observed.
var wellQuantities = [6]string{"x", "y", "z", "f1", "f2", "f3"}

func wellDimension(q int) units.Dimension {
	if q < 3 {
		return units.Metre
	}
	return units.Hertz
}

// wellColumn returns the name of a quantity's column in SI.
func wellColumn(q int) string { return wellQuantities[q] + [2]string{"_m", "_hz"}[q/3] }

func (m *Measurement) observed(q int) *Observed {
	if q < 3 {
		return &m.Position[q]
	}
	return &m.Freqs[q-3]
}

func (m *Measurement) count() (n int) {
	for q := range wellQuantities {
		if m.observed(q).Measured {
			n++
		}
	}
	return n
}

// Measurements is a table of wells.
type Measurements struct {
	Path     string // of the file, for messages; may be empty
	Wells    []Measurement
	Warnings []string // about columns and rows of the file that were passed over
}

// validate reports values that no trap gives, which are nearly always in another unit.
func (ms *Measurements) validate(electrodes int) error {
	const farthest, slowest = 0.1, 1e3 // m, Hz: beyond any trap, and what a slip of micrometres or megahertz gives
	seen := 0
	for _, m := range ms.Wells {
		seen += m.count()
		if len(m.Volts) != electrodes {
			return input.Errorf(ms.Path, m.Line, "a well has %d voltages for %d dc electrodes", len(m.Volts), electrodes)
		}
		if slices.ContainsFunc(m.Volts, func(v float64) bool { return !(math.Abs(v) < 1e5) }) {
			return input.Errorf(ms.Path, m.Line, "a voltage is not a number below 100 kV")
		}
		for q, name := range wellQuantities {
			switch o := m.observed(q); {
			case !o.Measured:
			case q < 3 && !(math.Abs(o.Value) < farthest):
				return input.Errorf(ms.Path, m.Line, "%s is %g m; if that is in micrometres, name the column %s_um", name, o.Value, name)
			case q >= 3 && !(o.Value >= slowest && o.Value < 1e12):
				return input.Errorf(ms.Path, m.Line,
					"%s is %g Hz; name the column %s_khz or %s_MHz if that is its unit, and leave empty what was not measured", name, o.Value, name, name)
			case !(o.Sigma >= 0) || o.Sigma != 0 && o.Sigma < [2]float64{1e-15, 1e-6}[q/3] || o.Sigma > [2]float64{farthest, 1e12}[q/3]:
				return input.Errorf(ms.Path, m.Line, "the sigma of %s is %s, which no measurement has; check its unit", name, units.Format(o.Sigma, wellDimension(q)))
			}
		}
	}
	if seen == 0 {
		return input.Errorf(ms.Path, 0, "nothing was measured; fill in some of x_m, y_m, z_m, f1_hz, f2_hz and f3_hz")
	}
	return nil
}

// measuredColumn is a column of a table, with the SI value of its unit. An absent one has index -1.
type measuredColumn struct {
	index int
	toSI  float64
}

// columns says where a table keeps each part of a measurement.
type columns struct {
	table        *input.Table
	volts        []measuredColumn
	value, sigma [6]measuredColumn
	shared       [2]measuredColumn // sigma_m and sigma_hz
	planned      [6]measuredColumn
	used         map[int]bool
}

// ReadMeasurements reads a table with a row for each well: a column of volts for
// each of names; any of x_m, y_m, z_m, f1_hz, f2_hz and f3_hz, in any unit; and
// optionally sigma_m and sigma_hz, or a quantity's own, such as sigma_z_m. An
// empty cell, or NaN, was not measured.
func ReadMeasurements(path string, names []string) (*Measurements, error) {
	known := slices.Concat(names, []string{"sigma_m", "sigma_hz"})
	for q := range wellQuantities {
		known = append(known, wellColumn(q))
	}
	table, err := input.ReadTable(path, known...)
	if err != nil {
		return nil, err
	}
	if err := checkPlanFormat(table); err != nil {
		return nil, err
	}
	l := &columns{table: table, used: map[int]bool{}}
	if err := l.find(names); err != nil {
		return nil, err
	}
	ms := &Measurements{Path: path}
	for _, name := range l.unused() {
		ms.Warnings = append(ms.Warnings, fmt.Sprintf("%s: column %q is ignored%s", path, name, l.hint(name, known)))
	}
	blank := 0
	for row := range table.Len() {
		if !slices.ContainsFunc(l.value[:], func(c measuredColumn) bool { return l.has(row, c) }) {
			blank++
			continue
		}
		m, err := l.read(row)
		if err != nil {
			return nil, err
		}
		ms.Wells = append(ms.Wells, m)
	}
	if blank > 0 {
		ms.Warnings = append(ms.Warnings, fmt.Sprintf("%s: nothing is measured in %d of %d rows", path, blank, table.Len()))
	}
	if err := ms.validate(len(names)); err != nil {
		return nil, err
	}
	return ms, nil
}

func (l *columns) find(names []string) (err error) {
	locate := func(stem string, d units.Dimension) measuredColumn {
		index, toSI, failure := l.table.Quantity(stem, d)
		if err == nil {
			err = failure
		}
		l.used[index] = true
		return measuredColumn{index, toSI}
	}
	for q, stem := range wellQuantities {
		d := wellDimension(q)
		l.value[q], l.sigma[q], l.planned[q] = locate(stem, d), locate("sigma_"+stem, d), locate("planned_"+stem, d)
	}
	l.shared = [2]measuredColumn{locate("sigma", units.Metre), locate("sigma", units.Hertz)}
	for _, name := range names {
		c := measuredColumn{l.table.Column(name), 1}
		if l.used[c.index] = true; c.index < 0 {
			c = locate(name, units.Volt)
		}
		l.volts = append(l.volts, c)
	}
	if i := slices.IndexFunc(l.volts, func(c measuredColumn) bool { return c.index < 0 }); i >= 0 && err == nil {
		return input.Errorf(l.table.File, l.table.HeaderLine, "no column gives the volts of electrode %q%s", names[i], input.Suggest(names[i], l.unused()))
	}
	return err
}

func (l *columns) unused() (names []string) {
	for i, name := range l.table.Header {
		if !l.used[i] {
			names = append(names, name)
		}
	}
	return names
}

// hint suggests, for an ignored column, a known one that the table lacks.
func (l *columns) hint(name string, known []string) string {
	return input.Suggest(name, slices.DeleteFunc(slices.Clone(known), func(k string) bool { return l.table.Column(k) >= 0 }))
}

// missing lists what NumPy, pandas, MATLAB, Julia, R and spreadsheets write for a value that is not there.
var missing = []string{"nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "none", "null", "missing"}

func (l *columns) has(row int, c measuredColumn) bool {
	return c.index >= 0 && !l.table.Empty(row, c.index) && !slices.Contains(missing, strings.ToLower(l.table.Text(row, c.index)))
}

func (l *columns) read(row int) (m Measurement, err error) {
	number := func(c measuredColumn) float64 {
		v, failure := l.table.Float(row, c.index)
		if err == nil {
			err = failure
		}
		return v * c.toSI
	}
	m.Line = l.table.Line(row)
	for _, c := range l.volts {
		m.Volts = append(m.Volts, number(c))
	}
	for q, c := range l.value {
		if !l.has(row, c) {
			continue
		}
		o := Observed{Measured: true, Value: number(c)}
		for _, s := range []measuredColumn{l.shared[q/3], l.sigma[q]} {
			if !l.has(row, s) {
				continue
			}
			if o.Sigma = number(s); err == nil && o.Sigma <= 0 {
				return m, input.Errorf(l.table.File, m.Line, "%s must be positive; leave it empty to have it estimated", l.table.Header[s.index])
			}
		}
		*m.observed(q) = o
	}
	if p := l.planned; l.has(row, p[0]) && l.has(row, p[1]) && l.has(row, p[2]) {
		m.Planned = &[3]float64{number(p[0]), number(p[1]), number(p[2])}
	}
	return m, err
}
