package filterfit

import (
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
	others := slices.Delete(slices.Clone(table.Header), clock, clock+1)
	if len(others) == 0 {
		return nil, input.Errorf(path, table.HeaderLine, "there is no column beside the time")
	} else if column == "" && len(others) > 1 {
		return nil, input.Errorf(path, table.HeaderLine, "there are %d columns beside the time (%s); say which holds the step", len(others), strings.Join(others, ", "))
	} else if column == "" {
		column = others[0]
	}
	signal := table.Column(column)
	if signal < 0 || signal == clock {
		return nil, input.Errorf(path, table.HeaderLine, "there is no column %q beside the time%s", column, input.Suggest(column, others))
	}
	r := &StepResponse{Path: path}
	for row := range table.Len() {
		t, err := table.Float(row, clock)
		if err != nil {
			return nil, err
		}
		v, err := table.Float(row, signal)
		if err != nil {
			return nil, err
		}
		if row > 0 && t*toSI <= r.Times[row-1] {
			return nil, input.Errorf(path, table.Line(row), "the time does not rise; sort the rows, or save the times with more digits")
		}
		r.Times, r.Values = append(r.Times, t*toSI), append(r.Values, v)
	}
	return r, nil
}
