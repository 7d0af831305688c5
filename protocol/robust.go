package protocol

import (
	"math"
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

// harden corrects a cold trial in several systems at once: the nominal one, and
// each error at its full size. While the ion is much hotter somewhere else within
// the errors, that place joins them.
func (g *maker) harden(t *trial) (*trial, *model, error) {
	added := g.job.Robust.alone(1)
	g.goal = max(g.goal, g.enough()) // each step now costs many simulations
	for round := 0; ; round++ {
		for _, d := range added {
			g.systems = append(g.systems, g.systems[0].With(d))
		}
		var (
			m   *model
			err error
		)
		if t, err = g.try(t.wave); err != nil {
			return nil, nil, err
		}
		if t, m, err = g.correct(t); err != nil {
			return nil, nil, err
		}
		worst, where, err := g.worstCase(t)
		if err != nil || round == 3 || worst < max(1e-4, 4*t.worst()) {
			return t, m, err
		}
		added = []sim.Deviation{where}
	}
}

// worstCase returns the most quanta that a trial leaves within the job's errors, and where.
func (g *maker) worstCase(t *trial) (float64, sim.Deviation, error) {
	places := slices.Concat([]sim.Deviation{{}}, g.job.Robust.alone(1, 0.75, 0.5, 0.25), g.job.Robust.together())
	quanta := make([]float64, len(places))
	quanta[0] = t.flights[0].Nbar
	err := parallel.Each(len(places)-1, func(i int) error {
		r, err := g.systems[0].With(places[i+1]).Run(t.wave)
		if quanta[i+1] = math.Inf(1); err == nil {
			quanta[i+1] = r.Nbar
		} else if !ionLost(err) {
			return err
		}
		return g.ctx.Err()
	})
	worst := slices.Max(quanta)
	return worst, places[max(0, slices.Index(quanta, worst))], err
}
