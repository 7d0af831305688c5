package bem

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/galerkin"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/internal/parallel"
)

// sampler sums the potentials of a pass on the grid.
//
// The panels that are far from a part of the grid are summed only at Chebyshev
// points of that part, and interpolated. The rest are passed on to its halves. The
// error is kept so small that no seam shows in a curvature.
type sampler struct {
	*pass
	axes   [3][]float64
	boxes  []cluster.Box // of the panels
	values [][]float64   // for each driven conductor, with x running fastest
}

func (p *problem) sample(ctx context.Context, last *pass) ([][]float64, error) {
	s := sampler{pass: last, axes: p.grid.axes}
	for range p.driven {
		s.values = append(s.values, make([]float64, size(s.axes)))
	}
	all := make([]int, len(last.mesh.Panels))
	for i := range all {
		all[i], s.boxes = i, append(s.boxes, last.mesh.Panels[i].Box())
	}
	return s.values, s.add(ctx, [3]int{}, s.axes, all)
}

func size(axes [3][]float64) int { return len(axes[0]) * len(axes[1]) * len(axes[2]) }

// add adds the potentials of some panels to the part of the grid that starts at the node first.
func (s *sampler) add(ctx context.Context, first [3]int, part [3][]float64, panels []int) error {
	const fewest = 3000 // points that are worth dividing: about as many as the Chebyshev points of the nearest tier
	var half [3]float64
	for a, x := range part {
		half[a] = (x[len(x)-1] - x[0]) / 2
	}
	box := cluster.Around(pointOf(part, 0), pointOf(part, size(part)-1))
	longest := floats.MaxIdx(half[:])
	tiers := []float64{12, 4, 1.5} // distances, in the longest half-width
	if size(part) <= fewest {
		tiers = append(tiers, 0)
	}
	for _, tier := range tiers {
		var far, near []int
		for _, i := range panels {
			if box.Distance(&s.boxes[i]) >= tier*half[longest] {
				far = append(far, i)
			} else {
				near = append(near, i)
			}
		}
		if err := s.interpolate(ctx, first, part, far, tier*half[longest]); err != nil || len(near) == 0 {
			return err
		}
		panels = near
	}
	low, high, second, mid := part, part, first, len(part[longest])/2
	low[longest], high[longest] = part[longest][:mid], part[longest][mid:]
	second[longest] += mid
	if err := s.add(ctx, first, low, panels); err != nil {
		return err
	}
	return s.add(ctx, second, high, panels)
}

func pointOf(axes [3][]float64, i int) r3.Vec {
	nx, ny := len(axes[0]), len(axes[1])
	return r3.Vec{X: axes[0][i%nx], Y: axes[1][i/nx%ny], Z: axes[2][i/(nx*ny)]}
}

// interpolate adds the potentials of panels that are at least some distance from the part.
func (s *sampler) interpolate(ctx context.Context, first [3]int, part [3][]float64, panels []int, distance float64) error {
	if len(panels) == 0 {
		return nil
	}
	var (
		nodes   [3][]float64
		weights [3][][]float64
	)
	for a, x := range part {
		nodes[a] = chebyshev(x, distance)
		weights[a] = lagrange(nodes[a], x)
	}
	sums, err := s.sum(ctx, nodes, panels)
	if err != nil {
		return err
	}
	return parallel.Each(len(sums), func(e int) error {
		v := sums[e][:size(nodes)]
		for a := 2; a >= 0; a-- {
			v = resampleSlowest(v, weights[a])
		}
		for k := range part[2] {
			for j := range part[1] {
				row := first[0] + len(s.axes[0])*(first[1]+j+len(s.axes[1])*(first[2]+k))
				floats.Add(s.values[e][row:][:len(part[0])], v[len(part[0])*(j+len(part[1])*k):][:len(part[0])])
			}
		}
		return nil
	})
}

// chebyshev returns enough points to interpolate a source at some distance over the span of x, or x itself if it has no more.
func chebyshev(x []float64, distance float64) []float64 {
	const accuracy = 1e-8 // relative to the potential of the nearest panel
	mid, half := (x[0]+x[len(x)-1])/2, (x[len(x)-1]-x[0])/2
	n := math.Ceil(-math.Log(accuracy) / math.Asinh(distance/half))
	if !(n < float64(len(x))) || len(x) == 1 {
		return x
	}
	nodes := make([]float64, int(n))
	for i := range nodes {
		nodes[i] = mid - half*math.Cos(math.Pi*(float64(i)+0.5)/n)
	}
	return nodes
}

// lagrange returns, for each x, the weights of the nodes in the polynomial through them.
func lagrange(nodes, xs []float64) [][]float64 {
	weights := make([][]float64, len(xs))
	for k, x := range xs {
		weights[k] = make([]float64, len(nodes))
		if len(nodes) == len(xs) {
			weights[k][k] = 1
			continue
		}
		for i, own := range nodes {
			weights[k][i] = 1
			for j, other := range nodes {
				if j != i {
					weights[k][i] *= (x - other) / (own - other)
				}
			}
		}
	}
	return weights
}

// resampleSlowest applies weights along the slowest axis of an array, and makes that axis the fastest.
func resampleSlowest(v []float64, weights [][]float64) []float64 {
	rest := len(v) / len(weights[0])
	out, line := make([]float64, rest*len(weights)), make([]float64, rest)
	for k, row := range weights {
		clear(line)
		for i, w := range row {
			if w != 0 {
				floats.AddScaled(line, w, v[i*rest:][:rest])
			}
		}
		for i, x := range line {
			out[i*len(weights)+k] = x
		}
	}
	return out
}

// sum returns the potentials of some panels on a lattice, for each driven conductor.
func (s *sampler) sum(ctx context.Context, nodes [3][]float64, panels []int) ([][]float64, error) {
	const pointBatch, panelBatch = 64, 48 // their potentials fit in the first-level cache
	points := galerkin.NewPoints(size(nodes))
	for i := range size(nodes) {
		x := pointOf(nodes, i)
		points.X[i], points.Y[i], points.Z[i] = x.X, x.Y, x.Z
	}
	sums, charges := make([][]float64, len(s.values)), make([][]float64, len(s.values))
	for e := range sums {
		sums[e], charges[e] = make([]float64, len(points.X)), make([]float64, len(panels))
		for k, i := range panels {
			charges[e][k] = s.charge(e, i)
		}
	}
	return sums, parallel.Blocks(len(points.X), pointBatch, func(lo, hi int) error {
		unit, done := make([]float64, panelBatch*(hi-lo)), 0
		for batch := range slices.Chunk(panels, panelBatch) {
			if err := ctx.Err(); err != nil {
				return err
			}
			for k, i := range batch {
				s.mesh.PotentialsTo(unit[k*(hi-lo):], i, points.Slice(lo, hi))
			}
			for e := range sums {
				kernel.Combine(sums[e][lo:hi], charges[e][done:done+len(batch)], unit)
			}
			done += len(batch)
		}
		return nil
	})
}
