package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

// between names the stops that the planner adds.
const between = "intermediate"

// route returns the stops of a rearrangement, with the first and the last.
//
// In one leg, wells move, and either split in two, merge or turn round. Anything
// else is done along the trap's axis: neighbours that are in the wrong order are
// put in a well of their own and turned round, until none are.
func (p *severalIons) route(room float64) ([]*stop, error) {
	r := &router{severalIons: p, room: room, line: p.first.sites[0].frame[0], stops: []*stop{p.first}}
	if !p.alongOneLine(r.line) {
		return append(r.stops, p.last), nil
	}
	goal := r.order(p.last)
	for r.err == nil && !slices.Equal(r.order(r.now()), goal) {
		before, after := nextTurns(r.order(r.now()), groupsOf(r.now()), goal)
		r.regroup(before, false)
		r.visit(after, 0)
	}
	if r.regroup(groupsOf(p.last), true); r.now() != p.last {
		r.stops = append(r.stops, p.last)
	}
	if r.err != nil {
		return nil, r.err
	}
	return r.stops, nil
}

// router collects the stops along a line, and keeps the first error.
type router struct {
	*severalIons
	line  mat3.Vec
	room  float64 // in reaches, between the wells of a stop that it adds
	stops []*stop
	err   error
}

func (r *router) now() *stop { return r.stops[len(r.stops)-1] }

// order returns the ions in their order along the line.
func (r *router) order(s *stop) []int {
	return slices.SortedFunc(slices.Values(slices.Concat(groupsOf(s)...)), func(a, b int) int {
		return cmp.Compare(mat3.Dot(s.positions[a], r.line), mat3.Dot(s.positions[b], r.line))
	})
}

// visit adds a stop with these wells, in their order along the line: the last stop, if it has them.
func (r *router) visit(groups [][]int, towards float64) {
	if r.err != nil {
		return
	}
	s := r.last
	if !sameGroups(groups, groupsOf(s)) || !slices.Equal(slices.Concat(groups...), r.order(s)) {
		if s, r.err = r.stopBetween(groups, towards); r.err != nil {
			return
		}
	}
	r.stops = append(r.stops, s)
}

// regroup splits wells and then merges them, two at a time, until they hold these
// groups. If final, those are the last stop's, and the ions head for their places there.
func (r *router) regroup(groups [][]int, final bool) {
	order, now := r.order(r.now()), groupsOf(r.now())
	parts := commonRuns(order, now, groups)
	splits, merges := halvings(commonRuns(order, now, now), parts), halvings(commonRuns(order, groups, groups), parts)
	towards := 0.0
	if final && len(merges) == 1 {
		towards = 1
	} else if final {
		towards = 0.5
	}
	for _, groups := range splits[1:] {
		r.visit(groups, towards)
	}
	for _, groups := range slices.Backward(merges[:len(merges)-1]) {
		r.visit(groups, 0)
	}
}

// halvings returns the groups, and each stage of cutting them in two until they are
// the parts. Three wells at once would take a sixth power, which electrodes hardly give.
func halvings(groups, parts [][]int) (stages [][][]int) {
	for stages = append(stages, groups); len(groups) < len(parts); stages = append(stages, groups) {
		var next [][]int
		for _, g := range groups {
			own := commonRuns(g, parts, parts)
			for half := range slices.Chunk(own, (len(own)+1)/2) {
				next = append(next, slices.Concat(half...))
			}
		}
		groups = next
	}
	return stages
}

// alongOneLine reports whether all wells have their weak axes along a line, and lie near it.
func (p *severalIons) alongOneLine(line mat3.Vec) bool {
	const aligned = 0.9 // the cosine of 26°, which a taper keeps to and a junction does not
	origin := p.first.sites[0].At
	return len(p.move.Via) == 0 && !slices.ContainsFunc(slices.Concat(p.first.sites, p.last.sites), func(s site) bool {
		way := mat3.Sub(s.At, origin)
		return mat3.Dot(s.frame[0], line) < aligned || math.Abs(mat3.Dot(way, line)) < aligned*mat3.Norm(way)-inPlace
	})
}

func groupsOf(s *stop) (groups [][]int) {
	for _, w := range s.sites {
		groups = append(groups, w.Ions)
	}
	return groups
}

func groupOf(groups [][]int, ion int) int {
	return slices.IndexFunc(groups, func(g []int) bool { return slices.Contains(g, ion) })
}

// sameGroups reports whether two lists have the same rows of ions, in any order of the rows.
func sameGroups(a, b [][]int) bool {
	return !slices.ContainsFunc(a, func(g []int) bool { return !slices.Equal(g, b[groupOf(b, g[0])]) })
}

// commonRuns cuts a sequence of ions wherever neighbours part in a or in b.
func commonRuns(ions []int, a, b [][]int) (runs [][]int) {
	for k, ion := range ions {
		if k == 0 || groupOf(a, ion) != groupOf(a, ions[k-1]) || groupOf(b, ion) != groupOf(b, ions[k-1]) {
			runs = append(runs, nil)
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], ion)
	}
	return runs
}

// nextTurns returns the wells before and after one round of turns that brings an
// order nearer to the goal. A whole well turns if it is backwards, or else a pair of neighbours.
func nextTurns(order []int, wells [][]int, goal []int) (before, after [][]int) {
	backwards := func(ions []int) bool {
		return len(ions) > 1 && slices.IsSortedFunc(ions, func(a, b int) int { return slices.Index(goal, b) - slices.Index(goal, a) })
	}
	for k, turned := 0, true; k < len(order); {
		own, count := wells[groupOf(wells, order[k])], 0
		if own[0] == order[k] && backwards(own) {
			count = len(own)
		} else if backwards(order[k:min(k+2, len(order))]) {
			count = 2
		}
		if count == 0 {
			if turned || !slices.Contains(own, order[k-1]) {
				before, after = append(before, nil), append(after, nil)
			}
			last := len(before) - 1
			before[last], after[last] = append(before[last], order[k]), append(after[last], order[k])
			k, turned = k+1, false
			continue
		}
		before, after = append(before, order[k:k+count]), append(after, slices.Clone(order[k:k+count]))
		slices.Reverse(after[len(after)-1])
		k, turned = k+count, true
	}
	return before, after
}

// stopBetween makes a well for each group, in their order along the line. It is
// where its ions are now, or a share of their way towards the end, as far as that leaves the wells room.
func (r *router) stopBetween(groups [][]int, towards float64) (*stop, error) {
	now, line := r.now(), r.line
	places, weights := make([]float64, len(groups)), make([]float64, len(groups))
	for g, ions := range groups {
		for _, i := range ions {
			from, to := now.sites[now.siteOf(i)].At, r.last.sites[r.last.siteOf(i)].At
			places[g] += ((1-towards)*mat3.Dot(from, line) + towards*mat3.Dot(to, line)) / float64(len(ions))
		}
		if weights[g] = 1; r.stays(ions[0]) {
			weights[g] = 1e9 // the others make room
		}
	}
	reach, err := fieldReach(r.bases[0], now.sites[0].At)
	if err != nil {
		return nil, err
	}
	wells := make([]Well, len(groups))
	for g, place := range spread(places, weights, r.room*reach) {
		heavy := r.heaviest(groups[g])
		from := now.sites[now.siteOf(heavy)]
		if wells[g] = from.Well; slices.Equal(slices.Sorted(slices.Values(from.Ions)), slices.Sorted(slices.Values(groups[g]))) && math.Abs(place-mat3.Dot(from.At, line)) < inPlace && from.AxialFreq > 0 {
			wells[g].Ions = groups[g]
			continue
		}
		well, err := from.basis.Well(now.row, from.At)
		if err != nil {
			return nil, err
		}
		at, frame := mat3.AddScaled(from.At, place-mat3.Dot(from.At, line), line), mat3.Frame(line)
		if onNull, err := from.basis.RFMinimum(at, frame[1], frame[2]); err == nil {
			at = onNull
		}
		ion := r.move.Ions[heavy] // has the same dc curvature as the well that it leaves
		wells[g] = Well{Ions: groups[g], At: at, AxialFreq: well.Freqs[0] * math.Sqrt(ion.Charge/ion.Mass*from.ion.Mass/from.ion.Charge)}
	}
	s, err := r.newStop(between, wells, nil)
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		refusal.Reason = fmt.Sprintf("the ions must stop on the way to change their order or their wells, and %s", refusal.Reason)
	}
	return s, err
}

// stays reports whether an ion's well is the same at the start and at the end.
func (p *severalIons) stays(ion int) bool {
	from, to := p.first.sites[p.first.siteOf(ion)], p.last.sites[p.last.siteOf(ion)]
	return slices.Equal(from.Ions, to.Ions) && from.At == to.At && from.AxialFreq == to.AxialFreq && from.Radial == to.Radial
}

// spread returns the rising places, at least gap apart, that are nearest to the
// given ones by weighted least squares. It pools adjacent violators.
func spread(places, weights []float64, gap float64) []float64 {
	packed := make([]float64, len(places))
	for i := range packed {
		packed[i] = places[i] - float64(i)*gap
	}
	out := slices.Clone(packed)
	for i := range out {
		for first := i - 1; first >= 0 && out[first] > out[i]; first-- {
			mean := floats.Dot(packed[first:i+1], weights[first:i+1]) / floats.Sum(weights[first:i+1])
			for j := first; j <= i; j++ {
				out[j] = mean
			}
		}
	}
	for i := range out {
		out[i] += float64(i) * gap
	}
	return out
}
