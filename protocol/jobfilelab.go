package protocol

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/sim"
)

// labTable is [lab]. Its keys are package sim's sources of error, and those of labNoise.
type labTable map[string]labValue

// labValue is a number or a quantity, as written.
type labValue struct{ text string }

func (v *labValue) UnmarshalText(text []byte) error {
	v.text = string(text)
	return nil
}

// labKey says where a value goes, and its SI unit if it has one.
type labKey struct {
	dst  *float64
	unit string
}

func labNoise(lab *sim.Lab) map[string]labKey {
	return map[string]labKey{
		"nonlinearity": {&lab.Nonlinearity, ""}, "noise_density": {&lab.NoiseDensity, "V/√Hz"},
		"heating_rate": {&lab.Heating.Rate, "/s"}, "heating_frequency": {&lab.Heating.Freq, "Hz"}, "heating_exponent": {&lab.Heating.Exponent, ""},
	}
}

func (t labTable) apply(j *Job) error {
	if len(t) == 0 {
		return nil
	}
	sources := sim.Sources()
	lab := &sim.Lab{Errors: make([]sim.Error, len(sources)), Heating: sim.Heating{Exponent: 1}} // 1/f is the usual finding
	known, seen := labNoise(lab), map[string]bool{}
	for i, source := range sources {
		lab.Errors[i].Source = source
		known[string(source)] = labKey{&lab.Errors[i].Sigma, source.Unit()}
	}
	for _, written := range slices.Sorted(maps.Keys(t)) {
		name := strings.ToLower(written)
		key, ok := known[name]
		if !ok {
			return input.KeyErrorf("", "lab."+written, "unknown key%s", input.Suggest(written, slices.Sorted(maps.Keys(known))))
		} else if seen[name] {
			return input.KeyErrorf("", "lab."+written, "is given twice")
		}
		seen[name] = true
		if err := key.read(t[written].text); err != nil {
			return input.KeyErrorf("", "lab."+written, "%w", err)
		}
	}
	lab.Errors = slices.DeleteFunc(lab.Errors, func(e sim.Error) bool { return e.Sigma == 0 })
	j.Lab = lab
	return nil
}

func (k labKey) read(text string) (err error) {
	if d, ok := units.WithUnit(k.unit); ok {
		*k.dst, err = units.Parse(text, d)
	} else if *k.dst, err = strconv.ParseFloat(strings.TrimSpace(text), 64); err != nil {
		err = errors.New("want a plain number, such as 0.001 for 0.1%, found " + strconv.Quote(text))
	}
	return err
}

// filterKeys describe one filter.
type filterKeys struct {
	Poles       []units.Frequency `toml:"poles"`
	Butterworth struct {
		Order  int             `toml:"order"`
		Cutoff units.Frequency `toml:"cutoff"`
	} `toml:"butterworth"`
	CutoffSigma float64 `toml:"cutoff_sigma"`
}

func (k filterKeys) filter() dac.Filter {
	f := dac.Filter{Butterworth: dac.Butterworth{Order: k.Butterworth.Order, Cutoff: float64(k.Butterworth.Cutoff)}}
	for _, p := range k.Poles {
		f.Poles = append(f.Poles, float64(p))
	}
	return f
}

// filterTable is [filter]: the common filter and the electrodes' own, or a file that has such a table.
type filterTable struct {
	filterKeys
	Electrodes map[string]filterKeys `toml:"electrodes"`
	File       string                `toml:"file"`
}

func (t filterTable) apply(j *Job) error {
	if t.File != "" {
		return t.applyFile(j)
	}
	j.Filter = t.filter()
	if t.CutoffSigma != 0 {
		j.FilterErrors = append(j.FilterErrors, sim.Error{Source: sim.FilterCutoff, Sigma: t.CutoffSigma})
	}
	for _, name := range slices.Sorted(maps.Keys(t.Electrodes)) {
		if j.Filters == nil {
			j.Filters = map[string]dac.Filter{}
		}
		own := t.Electrodes[name]
		if j.Filters[name] = own.filter(); own.Poles == nil && own.Butterworth.Order == 0 && own.Butterworth.Cutoff == 0 {
			j.Filters[name] = j.Filter // it only says how well it is known; poles = [] is no filter
		}
		if own.CutoffSigma != 0 {
			j.FilterErrors = append(j.FilterErrors, sim.Error{Source: sim.ElectrodeCutoff, Electrode: name, Sigma: own.CutoffSigma})
		}
	}
	return nil
}

func (t filterTable) applyFile(j *Job) error {
	if t.filter().Order() > 0 || t.CutoffSigma != 0 || t.Electrodes != nil {
		return input.KeyErrorf("", "filter.file", "holds all of the filters; leave the other keys of [filter] out")
	}
	var file struct {
		Filter filterTable `toml:"filter"`
	}
	path := input.Resolve(j.Path, t.File)
	if err := input.DecodeTOML(path, &file); errors.Is(err, fs.ErrNotExist) {
		return input.KeyErrorf(j.Path, "filter.file", "%w", err)
	} else if err != nil {
		return err
	}
	if file.Filter.File != "" {
		return input.KeyErrorf(path, "filter.file", "a file of filters cannot name another")
	}
	if err := file.Filter.apply(j); err != nil {
		return err
	}
	if err := j.validateFilters(); err != nil {
		return input.InFile(path, err)
	}
	// A failed command leaves an empty file, and a channel that was not recorded is not without a filter.
	common := file.Filter.Poles != nil || j.Filter.Order() > 0
	for _, name := range j.Trap.Names() {
		if _, own := j.Filters[name]; !own && !common {
			return input.Errorf(path, 0, "there is no filter for electrode %q; record it too, or give the others' filter under [filter], where poles = [] is none", name)
		}
	}
	return nil
}
