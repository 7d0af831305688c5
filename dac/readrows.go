package dac

import "ionglide/internal/input"

// ReadRows reads the volts of the named electrodes from each row of a table, with or without a time column.
func ReadRows(path string, names []string) (rows [][]float64, err error) {
	table, err := input.ReadTable(path, append([]string{"t_s"}, names...)...)
	if err != nil {
		return nil, err
	}
	timeColumn, _, err := findTimeColumn(table)
	if err != nil {
		timeColumn = -1
	}
	w, err := readVolts(table, timeColumn, names)
	if err != nil {
		return nil, err
	}
	for k := range w.Len() {
		rows = append(rows, w.Row(k))
	}
	return rows, nil
}
