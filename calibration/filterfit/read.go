package filterfit

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ionglide/internal/input"
	"ionglide/internal/units"
)

// StepResponse is a record of one step behind a filter.
type StepResponse struct {
	Path   string    // of the file, for messages; may be empty
	Times  []float64 // rising, from any origin
	Values []float64 // in any unit, with any offset
}

// ReadStepResponse reads a table with a time column, such as t_s or "Time (us)",
// and the named column. With no name the table must have just one other column.
func ReadStepResponse(path, column string) (*StepResponse, error) {
	t, err := readRecords(path, column)
	if err != nil {
		return nil, err
	}
	if column == "" && len(t.signals) > 1 {
		return nil, input.Errorf(path, t.HeaderLine, "there are %d columns beside the time (%s); say which holds the step", len(t.signals), strings.Join(t.signals, ", "))
	}
	return t.record(cmp.Or(column, t.signals[0]))
}

// Channel is the record of one electrode's step.
type Channel struct {
	Name string
	*StepResponse
}

// ReadChannels reads tables as ReadStepResponse does. A table with several columns
// beside the time has one for each electrode, under its name. Otherwise, or if a
// column is named, the electrode is the one that the file is named after, as in N1.csv.
func ReadChannels(paths []string, column string) (channels []Channel, err error) {
	for _, path := range paths {
		t, err := readRecords(path, column)
		if err != nil {
			return nil, err
		}
		if column != "" {
			t.signals = []string{column}
		}
		for _, signal := range t.signals {
			c := Channel{Name: voltsSuffix.ReplaceAllString(signal, "")}
			if len(t.signals) == 1 {
				c.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
			}
			if i := slices.IndexFunc(channels, func(o Channel) bool { return o.Name == c.Name }); i >= 0 {
				return nil, input.Errorf(path, 0, "%q already has a record, in %s; name each file or column after its electrode", c.Name, channels[i].Path)
			}
			if c.StepResponse, err = t.record(signal); err != nil {
				return nil, err
			}
			channels = append(channels, c)
		}
	}
	return channels, nil
}

var voltsSuffix = regexp.MustCompile(`(_m?[vV]| *[(\[（]m?[vV][)\]）])$`)

// records is a table of signals against time.
type records struct {
	*input.Table
	times   []float64
	signals []string
}

func readRecords(path, column string) (*records, error) {
	table, err := input.ReadTable(path, "t_s", "time_s", column)
	if err != nil {
		return nil, err
	}
	clock, toSI, err := table.Quantity("t", units.Second)
	if clock < 0 && err == nil {
		clock, toSI, err = table.Quantity("time", units.Second)
	}
	if err != nil {
		return nil, err
	}
	if clock < 0 {
		return nil, input.Errorf(path, table.HeaderLine, "no column gives the time; name one t_s, or t_us for microseconds")
	}
	r := &records{Table: table, signals: slices.Delete(slices.Clone(table.Header), clock, clock+1)}
	if r.signals = slices.DeleteFunc(r.signals, func(name string) bool { return name == "" }); len(r.signals) == 0 { // an index has no name
		return nil, input.Errorf(path, table.HeaderLine, "there is no column beside the time")
	}
	if signal := table.Column(column); column != "" && (signal < 0 || signal == clock) {
		return nil, input.Errorf(path, table.HeaderLine, "there is no column %q beside the time%s", column, input.Suggest(column, r.signals))
	}
	for row := range table.Len() {
		t, err := table.Float(row, clock)
		if err != nil {
			return nil, err
		}
		if row > 0 && t*toSI <= r.times[row-1] {
			return nil, input.Errorf(path, table.Line(row), "the time does not rise; sort the rows, or save the times with more digits")
		}
		r.times = append(r.times, t*toSI)
	}
	return r, nil
}

func (t *records) record(signal string) (r *StepResponse, err error) {
	r, column := &StepResponse{Path: t.File, Times: t.times, Values: make([]float64, t.Len())}, t.Column(signal)
	for row := range r.Values {
		if r.Values[row], err = t.Float(row, column); err != nil {
			return nil, err
		}
	}
	return r, nil
}
