package galerkin

import (
	"math"

	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/hmatrix"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// Mesh is a list of panels in the order of a cluster tree. It is safe for concurrent use.
type Mesh struct {
	Panels []surface.Panel
	Tree   *cluster.Tree

	accuracy  float64
	shapes    []shape
	packs     []kernel.Pack
	packBoxes []cluster.Box
}

// NewMesh sorts at least one panel. Integrals will have about the given relative accuracy.
func NewMesh(panels []surface.Panel, accuracy float64) *Mesh {
	const leaf = 32
	boxes := make([]cluster.Box, len(panels))
	for i := range panels {
		boxes[i] = panels[i].Box()
	}
	packs := (len(panels) + kernel.Lanes - 1) / kernel.Lanes
	m := &Mesh{
		Panels: make([]surface.Panel, len(panels)), Tree: cluster.New(boxes, leaf), accuracy: accuracy,
		shapes: make([]shape, len(panels)), packs: make([]kernel.Pack, packs), packBoxes: make([]cluster.Box, packs),
	}
	reaches := newReaches(accuracy)
	for i, from := range m.Tree.Order {
		pack, lane := i/kernel.Lanes, i%kernel.Lanes
		m.Panels[i] = panels[from]
		m.shapes[i] = newShape(&m.Panels[i], reaches)
		m.packs[pack].Set(lane, &m.Panels[i].Corner)
		if lane == 0 {
			m.packBoxes[pack] = boxes[from]
		}
		m.packBoxes[pack] = m.packBoxes[pack].Union(boxes[from])
	}
	return m
}

// PotentialsTo stores the potential of a unit charge on one panel at each point.
func (m *Mesh) PotentialsTo(dst []float64, panel int, at kernel.Points) {
	m.packs[panel/kernel.Lanes].PotentialsTo(dst, panel%kernel.Lanes, at)
}

// Potentials returns the potential at x of a unit charge on each panel.
func (m *Mesh) Potentials(x r3.Vec) []float64 {
	dst := make([]float64, kernel.Lanes*len(m.packs))
	kernel.IntegralsTo(dst, m.packs, []kernel.Node{{At: x, Weight: 1}})
	return dst[:len(m.Panels)]
}

// Sampler gives the mean potential on panel i of a unit charge on panel j.
func (m *Mesh) Sampler() hmatrix.Sampler { return &sampler{Mesh: m} }

type sampler struct {
	*Mesh
	nodes   []kernel.Node
	x, y, z [maxOrder * maxOrder]float64
	weights [maxOrder * maxOrder]float64
	values  [maxOrder * maxOrder]float64
}

func (s *sampler) ColumnTo(dst []float64, j, lo, hi int) { s.RowTo(dst, j, lo, hi) }

// RowTo takes a pack of panels at a time where one short rule on panel i serves them all.
func (s *sampler) RowTo(dst []float64, i, lo, hi int) {
	const mostNodes = 30 // beyond this, a rule for each pair is cheaper
	target := &s.shapes[i]
	var ready [2]int
	for first := lo; first < hi; first += kernel.Lanes {
		pack := first / kernel.Lanes
		orders := target.orders(target.box.Distance(&s.packBoxes[pack]))
		if max(orders[0], orders[1]) > maxOrder || orders[0]*orders[1] > mostNodes {
			for j := first; j < min(hi, first+kernel.Lanes); j++ {
				dst[j-lo] = s.pair(i, j)
			}
			continue
		}
		if orders != ready {
			ready, s.nodes = orders, target.appendNodes(s.nodes[:0], &gauss[orders[0]], &gauss[orders[1]])
		}
		kernel.IntegralsTo(dst[first-lo:], s.packs[pack:pack+1], s.nodes)
	}
}

// Targets is a list of points in the order of a cluster tree.
type Targets struct {
	Tree   *cluster.Tree
	mesh   *Mesh
	points kernel.Points
}

// Targets sorts at least one point at which the mesh's potentials are wanted.
func (m *Mesh) Targets(points []r3.Vec) *Targets {
	const leaf = 64
	boxes := make([]cluster.Box, len(points))
	for i, x := range points {
		boxes[i] = cluster.Box{Lo: x, Hi: x}
	}
	t := &Targets{Tree: cluster.New(boxes, leaf), mesh: m, points: NewPoints(len(points))}
	for i, from := range t.Tree.Order {
		t.points.X[i], t.points.Y[i], t.points.Z[i] = points[from].X, points[from].Y, points[from].Z
	}
	return t
}

// NewPoints returns room for n points, padded.
func NewPoints(n int) kernel.Points {
	n = kernel.Lanes * int(math.Ceil(float64(n)/kernel.Lanes))
	return kernel.Points{X: make([]float64, n), Y: make([]float64, n), Z: make([]float64, n)}
}

// Sampler gives the potential at point i of a unit charge on panel j.
func (t *Targets) Sampler() hmatrix.Sampler { return t }

// RowTo implements hmatrix.Sampler.
func (t *Targets) RowTo(dst []float64, i, lo, _ int) {
	at := [1]kernel.Node{{At: r3.Vec{X: t.points.X[i], Y: t.points.Y[i], Z: t.points.Z[i]}, Weight: 1}}
	kernel.IntegralsTo(dst, t.mesh.packs[lo/kernel.Lanes:][:len(dst)/kernel.Lanes], at[:])
}

// ColumnTo implements hmatrix.Sampler.
func (t *Targets) ColumnTo(dst []float64, j, lo, _ int) {
	t.mesh.PotentialsTo(dst, j, t.points.Slice(lo, lo+len(dst)))
}
