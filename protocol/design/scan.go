package design

import (
	"fmt"
	"math"
	"slices"
	"sort"

	"ionglide/internal/minimax"
	"ionglide/internal/parallel"
)

// fineGrid looks between the solver's grid points.
type fineGrid struct {
	task   *designTask
	probes []*designProbe
	x      []float64
	taken  map[int]bool // the probes' times that refine has made sites of
}

func newFineGrid(t *designTask) *fineGrid {
	f := &fineGrid{task: t}
	for _, tau := range t.times(48, 1000) { // eight times as fine as the solver's grid, or more
		f.probes = append(f.probes, t.probe(tau))
	}
	return f
}

// load evaluates the design with coefficients x everywhere.
func (f *fineGrid) load(x []float64) error {
	f.x = slices.Clone(x)
	return parallel.Blocks(len(f.probes), 256, func(lo, hi int) error {
		for _, p := range f.probes[lo:hi] {
			if err := p.load(x); err != nil {
				return fmt.Errorf("at %.4g of the duration: %w", p.Tau, err)
			}
		}
		return nil
	})
}

// crest is a local maximum over time.
type crest struct{ tau, value float64 }

// crests returns the local maxima of value that exceed level, each found by a
// golden-section search between the grid points around it. value is -Inf
// wherever it does not apply.
func (f *fineGrid) crests(value func(*Instant) float64, level float64) []crest {
	values := make([]float64, len(f.probes))
	for k, p := range f.probes {
		values[k] = value(&p.Instant)
	}
	var found []crest
	for k, v := range values {
		lo, hi := max(k-1, 0), min(k+1, len(values)-1)
		if math.IsInf(v, -1) || v < values[hi] || k > 0 && v <= values[lo] {
			continue
		}
		if math.IsInf(values[lo], -1) {
			lo = k
		}
		if math.IsInf(values[hi], -1) {
			hi = k
		}
		best := crest{f.probes[k].Tau, v}
		// A parabola rises above its highest sample by an eighth of this at most.
		if drop := v - min(values[lo], values[hi]); v+2*drop > level && drop > 1e-10*math.Abs(v) {
			best = f.climb(value, f.probes[lo].Tau, best, f.probes[hi].Tau)
		}
		if !(best.value <= level) {
			found = append(found, best)
		}
	}
	return found
}

func (f *fineGrid) climb(value func(*Instant) float64, lo float64, best crest, hi float64) crest {
	for range 12 { // each round narrows a bracket that starts at two steps of the fine grid
		far, near := &lo, &hi
		if hi-best.tau > best.tau-lo {
			far, near = &hi, &lo
		}
		next := crest{best.tau + (*far-best.tau)*(2-math.Phi), math.Inf(1)}
		if s, err := f.task.at(f.x, next.tau); err == nil {
			next.value = value(&s)
		}
		if next.value > best.value {
			*near, best = best.tau, next
		} else {
			*far = next.tau
		}
	}
	return best
}

// summit returns the highest crest.
func (f *fineGrid) summit(value func(*Instant) float64) crest {
	best := crest{0, math.Inf(-1)}
	for _, p := range f.probes {
		if v := value(&p.Instant); !(v <= best.value) {
			best = crest{p.Tau, v}
		}
	}
	for _, c := range f.crests(value, best.value) {
		if c.value > best.value {
			best = c
		}
	}
	return best
}

// highest returns the largest reading of any of the gauges during w.
func (f *fineGrid) highest(gauges []gauge, w Window) float64 {
	top := math.Inf(-1)
	for _, g := range gauges {
		top = max(top, f.summit(func(s *Instant) float64 {
			if !w.holds(s.Tau) {
				return math.Inf(-1)
			}
			return g.read(s)
		}).value)
	}
	return top
}

// excess returns the rule's value as the solver sees it.
func (r *designRule) excess(s *Instant) float64 {
	gain := r.gain(s.Tau)
	if gain == 0 {
		return math.Inf(-1)
	}
	return (r.read(s)-r.offset)*gain + r.margin
}

// refine returns a site wherever x overruns one of the solver's bounds.
func (t *designTask) refine(x, bounds []float64) []minimax.Site {
	if t.fine.load(x) != nil {
		// The solver stops at a site that is undefined, and says so.
		k := slices.IndexFunc(t.fine.probes, func(p *designProbe) bool { return p.load(x) != nil })
		return []minimax.Site{t.site(t.fine.probes[k].Tau, t.rules)}
	}
	sites, gross := make([][]minimax.Site, len(t.rules)), make([][]float64, len(t.rules))
	_ = parallel.Each(len(t.rules), func(i int) error {
		r := &t.rules[i]
		level := bounds[len(t.peaks)] + limitSag
		if r.peak != limitPeak {
			level = bounds[r.peak] + t.tolerance()*max(math.Abs(bounds[r.peak]), 1e-3)
		}
		for _, c := range t.fine.crests(r.excess, level) {
			sites[i] = append(sites[i], t.site(c.tau, t.rules[i:i+1]))
			if c.value > level+0.1 { // a tenth of the rule's size
				gross[i] = append(gross[i], c.tau)
			}
		}
		return nil
	})
	// A spike would slip out from under one new site, so close the grid around it.
	found := slices.Concat(sites...)
	for _, tau := range slices.Concat(gross...) {
		middle := sort.Search(len(t.fine.probes), func(k int) bool { return t.fine.probes[k].Tau >= tau }) &^ 1
		for k := max(middle-8, 0); k <= middle+8 && k < len(t.fine.probes); k += 2 {
			if !t.fine.taken[k] {
				t.fine.taken[k] = true
				found = append(found, t.site(t.fine.probes[k].Tau, t.rules))
			}
		}
	}
	return found
}

// worstLimit returns the limit that the loaded design overruns most, and where.
// The crest's value is in units of the limit's size.
func (t *designTask) worstLimit() (label string, worst crest) {
	worst.value = math.Inf(-1)
	for _, r := range t.rules {
		if r.peak != limitPeak {
			continue
		}
		r.margin, r.fade = 0, [2]float64{}
		if c := t.fine.summit(r.excess); !(c.value <= worst.value) {
			label, worst = r.label, c
		}
	}
	return label, worst
}
