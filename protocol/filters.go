package protocol

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/internal/lsq"
	"ionglide/internal/lti"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

func (j *Job) validateFilters() error {
	for _, name := range slices.Sorted(maps.Keys(j.Filters)) {
		key := "filter.electrodes." + name
		if _, err := j.Trap.Index(name); err != nil {
			return input.KeyErrorf("", key, "%w", err)
		}
		if bad, ok := errors.AsType[*input.Error](j.Filters[name].Validate()); ok {
			return input.KeyErrorf("", key+strings.TrimPrefix(bad.Key, "filter"), "%w", bad.Err)
		}
	}
	for _, e := range j.FilterErrors {
		if bad, ok := errors.AsType[*input.Error](sim.Lab{Errors: []sim.Error{e}}.Validate()); ok {
			key := "filter.cutoff_sigma"
			if e.Electrode != "" {
				key = "filter.electrodes." + e.Electrode + ".cutoff_sigma"
			}
			return input.KeyErrorf("", key, "%w", bad.Err)
		}
	}
	return j.Filter.Validate()
}

func (j *Job) filterOf(electrode string) dac.Filter {
	if own, ok := j.Filters[electrode]; ok {
		return own
	}
	return j.Filter
}

func delay(f dac.Filter) float64 { return lti.New(f.StateSpace()).Delay() }

// slowestFilter returns the electrodes' filter with the longest delay, for which a move is planned.
func (j *Job) slowestFilter() dac.Filter {
	if len(j.Filters) == 0 {
		return j.Filter
	}
	var all []dac.Filter
	for _, name := range j.Trap.Names() {
		all = append(all, j.filterOf(name))
	}
	return slices.MaxFunc(all, func(a, b dac.Filter) int { return cmp.Compare(delay(a), delay(b)) })
}

// throughOwnFilters returns the samples that give each electrode, through its own
// filter, the voltage that w would give it through the hardware's.
func (j *Job) throughOwnFilters(w *dac.Waveform, h plan.Hardware) *dac.Waveform {
	if len(j.Filters) == 0 {
		return w
	}
	const (
		settled   = 1e-4 // of a step: the samples cannot follow the tail any closer
		smoothing = 1e-6 // of a step between samples, so that what a steep filter hides stays small
	)
	planned, rows := lti.New(h.Filter.StateSpace()), w.Len()
	horizon := rows + int(min(planned.Settling(settled)/w.Period, float64(4*rows)))
	w, common := w.Clone(), lsq.NewTrack(planned, w.Period, rows, horizon, smoothing)
	samples, output := make([]float64, rows), make([]float64, horizon)
	for _, s := range h.Supplies {
		own := j.filterOf(s.Electrodes[0])
		if s.Low == s.High || own.Butterworth == h.Filter.Butterworth && slices.Equal(own.Poles, h.Filter.Poles) {
			continue
		}
		first := slices.Index(w.Names, s.Electrodes[0])
		for k := range samples {
			samples[k] = w.Row(k)[first]
		}
		common.OutputTo(output, samples)
		lsq.NewTrack(lti.New(own.StateSpace()), w.Period, rows, horizon, smoothing).
			Solve(samples, output, lsq.Limits{Low: s.Low, High: s.High, Step: cmp.Or(s.Slew*w.Period, math.Inf(1))})
		for _, name := range s.Electrodes {
			e := slices.Index(w.Names, name)
			for k, v := range samples {
				w.Row(k)[e] = v
			}
		}
	}
	return w
}
