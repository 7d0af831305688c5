package dac

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

const (
	// timeTolerance is how far, in sample periods, a printed time may be from
	// its place on a grid. It allows for times saved with few digits.
	timeTolerance = 0.01
)

// ReadWaveform reads a waveform table: a time column such as t_s or t_us, and
// a column of volts for each of names, which come back in that order. With no
// names, it returns the file's columns.
//
// Rows at multiples of period, evenly spaced or not, are held onto that grid.
// Evenly spaced rows at any other period keep their own, which the caller can
// tell from the result's Period. Any other times are an error.
func ReadWaveform(path string, names []string, period float64) (*Waveform, error) {
	table, err := input.ReadTable(path, append([]string{"t_s"}, names...)...)
	if err != nil {
		return nil, err
	}
	timeColumn, toSeconds, err := findTimeColumn(table)
	if err != nil {
		return nil, err
	}
	w, err := readVolts(table, timeColumn, names)
	if err != nil {
		return nil, err
	}
	times := make([]float64, table.Len())
	for row := range times {
		t, err := table.Float(row, timeColumn)
		if err != nil {
			return nil, err
		}
		times[row] = t * toSeconds
		if row > 0 && times[row] <= times[row-1] {
			return nil, input.Errorf(path, table.Line(row), "the time %s is not later than the row before, at %s",
				units.Format(times[row], units.Second), units.Format(times[row-1], units.Second))
		}
	}
	if err := w.placeInTime(table, times, period); err != nil {
		return nil, err
	}
	return w, nil
}

// ReadSandia reads the voltage text of Sandia's traps and of IonControl:
// optional # and key=value lines, a row of names, and a row of volts for each
// sample. Columns are matched as by [ReadWaveform]. The rows are period apart:
// a dt line has no unit, and is not used.
func ReadSandia(path string, names []string, period float64) (*Waveform, error) {
	if !(period > 0) {
		return nil, input.Errorf(path, 0, "the sample period must be positive")
	}
	table, err := input.ReadTable(path, names...)
	if err != nil {
		return nil, err
	}
	if column, _, err := findTimeColumn(table); err == nil && !slices.Contains(names, table.Header[column]) {
		return nil, input.Errorf(path, table.HeaderLine, "column %q gives the times, so the file takes no sample period", table.Header[column])
	}
	w, err := readVolts(table, -1, names)
	if err != nil {
		return nil, err
	}
	w.Period = period
	return w, nil
}

// readVolts returns all of a waveform but its period. timeColumn is -1 if there is none.
func readVolts(table *input.Table, timeColumn int, names []string) (*Waveform, error) {
	notes, err := readNotes(table)
	if err != nil {
		return nil, err
	}
	names, columns, err := findVoltColumns(table, timeColumn, names)
	if err != nil {
		return nil, err
	}
	if table.Len() == 0 {
		return nil, input.Errorf(table.File, 0, "the waveform has no rows")
	}
	w := &Waveform{Names: names, Notes: notes, Volts: make([]float64, 0, table.Len()*len(columns))}
	for row := range table.Len() {
		for _, c := range columns {
			v, err := table.Float(row, c.index)
			if err != nil {
				return nil, err
			}
			w.Volts = append(w.Volts, v*c.toVolts)
		}
	}
	return w, nil
}

// readNotes returns the # lines, less the one that gives the format.
func readNotes(table *input.Table) ([]string, error) {
	var notes []string
	for _, line := range table.Preamble {
		note, ok := strings.CutPrefix(line, "#")
		if !ok {
			continue
		}
		note = strings.TrimSpace(note)
		version, ok := strings.CutPrefix(note, waveformFormatNote)
		if !ok {
			notes = append(notes, note)
		} else if version != strconv.Itoa(waveformFormat) {
			return nil, input.Errorf(table.File, 0, "the waveform is in format %s and this ionglide reads format %d; use a newer ionglide", version, waveformFormat)
		}
	}
	return notes, nil
}

func findTimeColumn(table *input.Table) (column int, toSeconds float64, err error) {
	for _, stem := range []string{"t", "time"} {
		if column, toSeconds, err = table.Quantity(stem, units.Second); err != nil || column >= 0 {
			return column, toSeconds, err
		}
	}
	return 0, 0, input.Errorf(table.File, 0, "there is no time column; name it t_s, or with another unit, as in t_us. Sandia voltage text has none, and needs its sample period given")
}

type voltColumn struct {
	index   int
	toVolts float64
}

// findVoltColumns matches columns to electrodes one to one. A column left
// over is an error: it is usually a waveform for another trap.
func findVoltColumns(table *input.Table, timeColumn int, names []string) ([]string, []voltColumn, error) {
	used := make([]bool, len(table.Header))
	if timeColumn >= 0 {
		used[timeColumn] = true
	}
	if len(names) == 0 {
		names = nil
		for i, header := range table.Header {
			if !used[i] {
				names = append(names, header)
			}
		}
		if len(names) == 0 {
			return nil, nil, input.Errorf(table.File, 0, "there is no column of volts")
		}
	}
	columns := make([]voltColumn, len(names))
	var missing []string
	for e, name := range names {
		c := voltColumn{index: table.Column(name), toVolts: 1}
		if c.index < 0 {
			// "N1 (mV)" and "N1_V" name their unit. Anything else is reported below.
			if index, toVolts, err := table.Quantity(name, units.Volt); err == nil {
				c = voltColumn{index, toVolts}
			}
		}
		if c.index < 0 || used[c.index] {
			missing = append(missing, name)
			continue
		}
		columns[e], used[c.index] = c, true
	}
	for i, header := range table.Header {
		if !used[i] && header != "" {
			return nil, nil, input.Errorf(table.File, table.HeaderLine, "column %q is not a dc electrode of the trap%s", header, input.Suggest(header, missing))
		}
	}
	if len(missing) > 0 {
		return nil, nil, input.Errorf(table.File, table.HeaderLine, "there is no column for electrode %s", strings.Join(missing, ", "))
	}
	return slices.Clone(names), columns, nil
}

// placeInTime sets w.Period, and repeats rows that are held for several periods.
func (w *Waveform) placeInTime(table *input.Table, times []float64, period float64) error {
	last := len(times) - 1
	span := times[last] - times[0]
	offGrid := firstOffGrid(times, period)
	if offGrid >= 0 {
		if last == 0 {
			return input.Errorf(table.File, 0, "a single row does not give a sample period")
		}
		// Twelve digits undo the rounding of the division.
		own, _ := strconv.ParseFloat(strconv.FormatFloat(span/float64(last), 'g', 12, 64), 64)
		if uneven := firstOffGrid(times, own); uneven >= 0 {
			if !(period > 0) {
				return input.Errorf(table.File, table.Line(uneven), "the rows are not evenly spaced in time")
			}
			return input.Errorf(table.File, table.Line(offGrid), "the time %s is not a multiple of the %s sample period, and the rows are not evenly spaced",
				units.Format(times[offGrid], units.Second), units.Format(period, units.Second))
		}
		w.Period = own
		return nil
	}

	w.Period = period
	samples := math.Round(span/period) + 1
	if samples == float64(len(times)) {
		return nil
	}
	if limit := min(input.MaxSamples, input.MaxTableCells/len(w.Names)); samples > float64(limit) {
		return input.Errorf(table.File, table.Line(last), "%s at %s a sample is %.0f samples, above the limit of %d; is the time column's unit right?",
			units.Format(span, units.Second), units.Format(period, units.Second), samples, limit)
	}
	held := make([]float64, 0, int(samples)*len(w.Names))
	for row := range last {
		for end := int(math.Round((times[row+1]-times[0])/period)) * len(w.Names); len(held) < end; {
			held = append(held, w.Row(row)...)
		}
	}
	w.Volts = append(held, w.Row(last)...)
	return nil
}

// firstOffGrid returns the first row that is not on a later multiple of period
// than the row before, counting from times[0], or -1 if there is none.
func firstOffGrid(times []float64, period float64) int {
	previous := -1.0
	for row, t := range times {
		x := (t - times[0]) / period
		k := math.Round(x)
		if !(math.Abs(x-k) <= timeTolerance && k > previous) {
			return row
		}
		previous = k
	}
	return -1
}
