package electrodes

import (
	"container/heap"
	"math"
	"slices"

	"ionglide/internal/mat3"
)

// Depth is how far the pseudopotential must rise for an ion to leave an rf minimum sideways.
type Depth struct {
	Volts float64    // for a singly charged ion, also its energy in eV
	At    [3]float64 // the lowest saddle on the way out
	// AtLeast says that the search met an electrode, the edge of a map or its own
	// limit at At before any saddle.
	AtLeast bool
}

// RFDepth returns the depth of the pseudopotential alone about its minimum at p,
// within the plane through p that lies across axis.
//
// It floods a grid in that plane from p, lowest cell first, until the flood spills
// over a saddle, which Newton's method then locates.
func (b *Basis) RFDepth(p, axis [3]float64) (Depth, error) {
	const finer = 8
	frame, step := mat3.Frame(mat3.Unit(axis)), b.floodStep(p)
	depth, err := b.flood(p, frame, step)
	if err == nil && !depth.AtLeast && mat3.Dist(depth.At, p) < 2*step { // too close for this grid to resolve
		return b.flood(p, frame, step/finer)
	}
	return depth, err
}

func (b *Basis) flood(p mat3.Vec, frame mat3.Mat, step float64) (Depth, error) {
	const (
		spilt = 0.9    // of the highest level so far: a fall that the grid's coarseness does not cause
		cells = 20_000 // a disc five times the trap's scale in radius
	)
	var l Local
	if err := b.pseudoTo(&l, p, Potential); err != nil {
		return Depth{}, err
	}
	floor := l.Pseudo.Potential
	shore, seen, depth := &floodQueue{{}}, map[[2]int]bool{{}: true}, Depth{At: p}
	place := func(c [2]int) mat3.Vec {
		return mat3.AddScaled(mat3.AddScaled(p, step*float64(c[0]), frame[1]), step*float64(c[1]), frame[2])
	}
	for range cells {
		c := heap.Pop(shore).(floodCell)
		if c.level < spilt*depth.Volts {
			return b.polishSaddle(depth, frame, step, floor), nil
		} else if c.level > depth.Volts {
			depth.Volts, depth.At = c.level, place(c.at)
		}
		for k := range 9 {
			if next := [2]int{c.at[0] + k%3 - 1, c.at[1] + k/3 - 1}; !seen[next] {
				if seen[next] = true; b.pseudoTo(&l, place(next), Potential) != nil {
					return Depth{depth.Volts, place(c.at), true}, nil
				}
				heap.Push(shore, floodCell{next, math.Copysign(1, b.ion.Charge) * (l.Pseudo.Potential - floor)})
			}
		}
	}
	depth.AtLeast = true
	return depth, nil
}

// floodStep returns a sixteenth of the trap's scale at p: the height above a
// layout, half the narrowest side of a map, or else a typical 100 um.
func (b *Basis) floodStep(p mat3.Vec) float64 {
	scale := math.Inf(1)
	for _, e := range slices.Concat(b.rf, b.pseudo) {
		switch f := e.Field.(type) {
		case *Polygons:
			scale = min(scale, p[2])
		case Bounded:
			lo, hi := f.Bounds()
			scale = min(scale, (hi[0]-lo[0])/2, (hi[1]-lo[1])/2, (hi[2]-lo[2])/2)
		}
	}
	if math.IsInf(scale, 1) {
		scale = 100e-6
	}
	return scale / 16
}

// polishSaddle moves a depth from its cell to the saddle beside it. Without one there, the cell stands.
func (b *Basis) polishSaddle(d Depth, frame mat3.Mat, step, floor float64) Depth {
	const iterations = 5 // from a sixteenth of the scale, each doubles the digits
	var l Local
	p := d.At
	for range iterations {
		if b.pseudoTo(&l, p, Hessian) != nil {
			return d
		}
		g, h := mat3.MulVec(frame, l.Pseudo.Gradient), mat3.InFrame(frame, l.Pseudo.Hessian)
		det := h[1][1]*h[2][2] - h[1][2]*h[1][2]
		p = mat3.AddScaled(mat3.AddScaled(p, (h[1][2]*g[2]-h[2][2]*g[1])/det, frame[1]), (h[1][2]*g[1]-h[1][1]*g[2])/det, frame[2])
	}
	if !(mat3.Dist(p, d.At) < 2*step) || b.pseudoTo(&l, p, Potential) != nil {
		return d
	}
	return Depth{Volts: math.Abs(l.Pseudo.Potential - floor), At: p}
}

type floodCell struct {
	at    [2]int
	level float64
}

// floodQueue is a heap of cells, the lowest first.
type floodQueue []floodCell

func (q floodQueue) Len() int           { return len(q) }
func (q floodQueue) Less(i, j int) bool { return q[i].level < q[j].level }
func (q floodQueue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *floodQueue) Push(c any)        { *q = append(*q, c.(floodCell)) }
func (q *floodQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
