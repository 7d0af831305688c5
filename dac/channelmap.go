package dac

import (
	"slices"
	"strconv"
	"strings"

	"ionglide/internal/input"
)

// ReadChannelMap reads one of IonControl's mapping files, and returns the channels
// of the named electrodes. Each line has an electrode, its output's number from 0,
// and a connector pin that is not used. Output 0 is the model's first channel,
// which a QDAC-II calls 1. Lines of other electrodes are checked and left out.
func ReadChannelMap(path string, model Model, names []string) (map[string]Channel, error) {
	text, err := input.ReadText(path)
	if err != nil {
		return nil, err
	}
	first := model.describe().channels(model.Defaults(), 1)[0]
	channels, owners := map[string]Channel{}, map[int]string{}
	var listed []string
	heading := true // may stand above the first output, without its #
	for i, line := range strings.Split(text, "\n") {
		cells := mapCells(line)
		if len(cells) == 0 || cells[0] == "" || strings.HasPrefix(cells[0], "#") && !slices.Contains(names, cells[0]) {
			continue
		}
		name := cells[0]
		value, err := strconv.ParseFloat(append(cells, "")[1], 64) // a spreadsheet may write 3.0
		number := int(min(value, simMaxChannel))
		switch {
		case err != nil && heading && !slices.Contains(names, name):
			continue
		case err != nil || number < 0 || float64(number) != value:
			return nil, input.Errorf(path, i+1, "%q is not followed by an output's number, counted from 0", name)
		case owners[number] != "":
			return nil, input.Errorf(path, i+1, "output %d already drives %q", number, owners[number])
		case slices.Contains(names, name) && slices.Contains(listed, name):
			return nil, input.Errorf(path, i+1, "electrode %q is there twice", name)
		case slices.Contains(names, name):
			channels[name] = Channel{Number: first + number}
		}
		heading, owners[number], listed = false, name, append(listed, name)
	}
	for _, name := range names {
		if _, ok := channels[name]; !ok {
			spare := slices.DeleteFunc(listed, func(s string) bool { return slices.Contains(names, s) })
			return nil, input.Errorf(path, 0, "there is no output for electrode %q%s", name, input.Suggest(name, spare))
		}
	}
	return channels, nil
}

// mapCells splits a line at tabs, or at what a spreadsheet or an editor has put in their place.
// Empty cells stay, or a pin would be taken for a missing output.
func mapCells(line string) []string {
	cells := strings.Fields(line)
	for _, separator := range []string{"\t", ";", ","} {
		if strings.Contains(strings.TrimSpace(line), separator) {
			cells = strings.Split(line, separator)
			break
		}
	}
	for i, cell := range cells {
		cells[i] = strings.Trim(cell, "\" \t\u00a0")
	}
	return cells
}
