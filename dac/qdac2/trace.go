package qdac2

import (
	"slices"
	"strings"
)

func (e *Emulator) executeOnTraces(c command) (string, error) {
	switch c.name() {
	case "trac:def":
		return "", e.defineTrace(c)
	case "trac:data":
		return "", e.fillTrace(c)
	case "trac:cat?":
		names := make([]string, len(e.traces))
		for i, t := range e.traces {
			names[i] = `"` + t.name + `"`
		}
		return strings.Join(names, ","), nil
	case "trac:rem:all":
		return "", e.removeTraces(e.traces...)
	case "trac:rem":
		text, err := c.argument()
		if err != nil {
			return "", err
		}
		t, err := e.findTrace(text)
		if err != nil {
			return "", err
		}
		return "", e.removeTraces(t)
	}
	return "", errUndefinedHeader
}

// findTrace returns the trace with a quoted name.
func (e *Emulator) findTrace(text string) (*trace, error) {
	name, err := parseName(text)
	if i := slices.IndexFunc(e.traces, func(t *trace) bool { return t.name == name }); err == nil && i >= 0 {
		return e.traces[i], nil
	}
	return nil, errIllegalValue
}

func (e *Emulator) defineTrace(c command) error {
	if len(c.args) != 2 {
		return errMissingParameter
	}
	name, err := parseName(c.args[0])
	if err != nil {
		return err
	}
	size, err := parseInteger(c.args[1], 4, maxTracePoints)
	_, unknown := e.findTrace(c.args[0])
	switch {
	case err != nil:
		return err
	case size%2 != 0 || unknown == nil:
		return errIllegalValue
	case len(e.traces) == maxTraces:
		return errOutOfMemory
	}
	e.traces = append(e.traces, &trace{name, make([]float32, size)})
	return nil
}

func (e *Emulator) fillTrace(c command) error {
	if len(c.args) == 0 {
		return errMissingParameter
	}
	t, err := e.findTrace(c.args[0])
	if err != nil {
		return err
	}
	points, err := c.points(1, 1)
	if err != nil {
		return err
	}
	if len(points) != len(t.points) {
		return errIllegalValue
	}
	t.points = points
	return nil
}

// removeTraces frees traces, unless an AWG has one of them.
func (e *Emulator) removeTraces(traces ...*trace) error {
	for i := range e.channels {
		if slices.Contains(traces, e.channels[i].trace) {
			return errConflict
		}
	}
	e.traces = slices.DeleteFunc(slices.Clone(e.traces), func(t *trace) bool { return slices.Contains(traces, t) })
	return nil
}
