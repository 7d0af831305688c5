package bem

import (
	"math"
	"sort"

	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// A panel cut into n strips keeps about n^-2.5 of its share of the error: n^-3 where
// the charge is smooth, and n^-2 at the edge of a sheet.
var (
	remaining = [...]float64{1: 1, 2: 0.18, 3: 0.064, 4: 0.031}
	// worthwhile[n] is the share, in thresholds, from which the nth strip gains as much as a second does at one.
	worthwhile = [...]float64{2: 1, 3: 7, 4: 25}
)

// split cuts the panels with the largest shares of the error. It returns the new
// panels, and the old one that each is a part of.
func (p *problem) split(s *pass, goal float64) (panels []surface.Panel, parents []int) {
	const (
		boldest = 0.12 // of the error; the shares foresee no further
		aim     = 0.65 // of the goal, so that a near miss does not cost another pass
		growth  = 3    // the most by which a pass multiplies the panels
		few     = 100  // panels, always allowed: the least cut of a lone square makes nine
	)
	target := max(boldest, aim*goal/s.estimate)
	shares := s.residuals.shares(weights(s.errors, target))
	total := 0.0
	for i := range shares {
		panel := &s.mesh.Panels[i]
		for d, l := range panel.Lengths() {
			if panel.Area() < narrowest*l*l {
				shares[i][1-d] = 0
			}
		}
		total += shares[i][0] + shares[i][1]
	}
	most := min(p.MaxPanels, max(few, growth*len(shares)))
	threshold := thresholdFor(s.mesh.Panels, shares, (1-target)*total, most)
	for i := range shares {
		panel := &s.mesh.Panels[i]
		us, vs := cuts(strips(shares[i][0], threshold), panel.Sharp[0]), cuts(strips(shares[i][1], threshold), panel.Sharp[1])
		for a := range len(us) - 1 {
			for b := range len(vs) - 1 {
				panels, parents = append(panels, panel.Part(us[a], us[a+1], vs[b], vs[b+1])), append(parents, i)
			}
		}
	}
	return panels, parents
}

// narrowest is the least width over length at which a panel is still cut lengthwise.
// The closed form for its potential loses digits as the square of that.
const narrowest = 1e-5

// weights says how much each error counts: not at all if it is well below the target, a share of the greatest.
func weights(errors [][]float64, target float64) [][]kernel.Row {
	wanted := target * greatest(errors)
	all := make([][]kernel.Row, len(errors))
	for k, row := range errors {
		all[k] = make([]kernel.Row, (len(row)+kernel.Width-1)/kernel.Width)
		for e, x := range row {
			all[k][e/kernel.Width][e%kernel.Width] = float32(max(0, x/wanted-0.7))
		}
	}
	return all
}

func strips(share, threshold float64) int {
	n := 1
	for n+1 < len(worthwhile) && share > worthwhile[n+1]*threshold {
		n++
	}
	return n
}

// thresholdFor returns the highest threshold that removes enough of the error, or makes as many panels as allowed.
func thresholdFor(panels []surface.Panel, shares [][2]float64, enough float64, most int) float64 {
	const perOctave, octaves = 64, 40
	top := 0.0
	for _, s := range shares {
		top = max(top, s[0], s[1])
	}
	at := func(k int) float64 { return top * math.Exp2(-float64(k)/perOctave) }
	outcome := func(k int) (removed float64, count int) {
		threshold := at(k)
		for i := range shares {
			parts := 1
			for d, share := range shares[i] {
				n := strips(share, threshold)
				removed, parts = removed+share*(1-remaining[n]), parts*(len(cuts(n, panels[i].Sharp[d]))-1)
			}
			count += parts
		}
		return removed, count
	}
	k := sort.Search(perOctave*octaves, func(k int) bool {
		removed, count := outcome(k)
		return removed >= enough || count > most
	})
	if _, count := outcome(k); count > most {
		k--
	}
	return at(k)
}

// cutTable holds the bounds of n strips: even, narrowing towards 0, towards 1, and towards both with one strip more.
var cutTable = [len(remaining)][4][]float64{
	1: {{0, 1}, {0, 1}, {0, 1}, {0, 1}},
	2: {{0, 0.5, 1}, {0, 0.22, 1}, {0, 0.78, 1}, {0, 0.16, 0.84, 1}},
	3: {{0, 1.0 / 3, 2.0 / 3, 1}, {0, 0.08, 0.38, 1}, {0, 0.62, 0.92, 1}, {0, 0.1, 0.5, 0.9, 1}},
	4: {{0, 0.25, 0.5, 0.75, 1}, {0, 0.03, 0.16, 0.47, 1}, {0, 0.53, 0.84, 0.97, 1}, {0, 0.045, 0.25, 0.75, 0.955, 1}},
}

func cuts(n int, sharp [2]bool) []float64 {
	kind := 0
	for end, is := range sharp {
		if is {
			kind += 1 << end
		}
	}
	return cutTable[n][kind]
}
