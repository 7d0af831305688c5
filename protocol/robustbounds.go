package protocol

import (
	"context"
	"slices"

	"ionglide/internal/parallel"
	"ionglide/sim"
)

// extents lists the size of each error: gain, rf amplitude, cut-off, and the stray field along x, y and z.
type extents [6]float64

func (r Robust) extents() extents {
	return extents{r.Gain, r.RFAmplitude, r.Cutoff, r.StrayField, r.StrayField, r.StrayField}
}

func (e extents) deviation() sim.Deviation {
	return sim.Deviation{Gain: e[0], RFAmplitude: e[1], Cutoff: e[2], StrayField: [3]float64(e[3:])}
}

// alone returns each of the job's errors on its own, at the given shares of its size, in both directions.
func (r Robust) alone(shares ...float64) []sim.Deviation {
	var list []sim.Deviation
	for i, size := range r.extents() {
		for _, share := range shares {
			for _, sign := range []float64{1, -1} {
				var e extents
				if e[i] = sign * share * size; size > 0 {
					list = append(list, e.deviation())
				}
			}
		}
	}
	return list
}

// together returns every combination of the job's errors at their full sizes, if there are several.
func (r Robust) together() []sim.Deviation {
	corners := []extents{{}}
	for i, size := range r.extents() {
		for j, e := range corners {
			if size > 0 {
				corners[j][i], e[i] = size, -size
				corners = append(corners, e)
			}
		}
	}
	var list []sim.Deviation
	for _, e := range corners {
		if len(corners) > 2 {
			list = append(list, e.deviation())
		}
	}
	return list
}

// worstCase returns the most quanta that a waveform leaves within the errors in Robust, and where.
// Each error at its full size is tried at three phases of the rf, and every other place at one of them.
func (s *setup) worstCase(ctx context.Context, p *Playback) (float64, *sim.System, error) {
	const phases = 3
	r, systems := s.job.Robust, []*sim.System{s.nominal}
	if s.job.anyPhase() {
		systems = atPhases(s.nominal, phases)
	}
	var places []sim.System
	for _, d := range r.alone(1) {
		for _, system := range systems {
			places = append(places, system.With(d))
		}
	}
	for i, d := range slices.Concat(r.alone(0.75, 0.5, 0.25), r.together()) {
		places = append(places, systems[i%len(systems)].With(d))
	}
	if places == nil {
		return 0, nil, nil
	}
	quanta := make([]float64, len(places))
	err := parallel.Each(len(places), func(i int) (err error) {
		quanta[i], err = quantaOf(ctx, &places[i], p.Played)
		return err
	})
	worst := slices.Max(quanta)
	return worst, &places[max(0, slices.Index(quanta, worst))], err
}
