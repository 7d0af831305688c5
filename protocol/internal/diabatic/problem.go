package diabatic

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/lsq"
	"ionglide/internal/parallel"
	"ionglide/internal/trust"
)

// problem is the mean quanta over some draws: of displacement in all, and of squeezing in the first few.
type problem struct {
	ctx    context.Context
	draws  []draw
	bounds []float64
	radius float64 // of the last step
}

// soften makes the draws smaller until they displace the ions by at most so many quanta, and reports whether they already did.
func (p *problem) soften(c *course, most float64) (whole bool) {
	const tries = 12
	for try := range tries {
		moved := p.try(c).residuals[:p.firstRow(len(p.draws))]
		quanta := floats.Dot(moved, moved)
		if quanta <= most {
			return try == 0
		}
		factor := 0.25 // also for ions that fly off
		if quanta < 100*most {
			factor = 0.95 * math.Pow(most/quanta, 0.25) // the second order grows as the fourth power
		}
		for k := range p.draws {
			p.draws[k].scale(factor)
		}
	}
	return false
}

type trial struct {
	*course
	residuals []float64
	cost      float64
	model     *lsq.Linear // made on first use
}

const (
	axialParts = 4             // of the first two modes
	fixedRows  = parts * parts // a problem has fewer than these, and eight for each draw
)

// squeezed returns in how many draws the squeezing is followed, which takes four more flights.
func (p *problem) squeezed() int { return max(1, len(p.draws)/16) }

// thorough returns in how many draws the radial modes count too. They answer almost linearly, so a few tell all.
func (p *problem) thorough() int { return max(1, len(p.draws)/4) }

// firstRow returns that of a draw's displacements.
func (p *problem) firstRow(k int) int { return axialParts*k + (parts-axialParts)*min(k, p.thorough()) }

func (p *problem) rows() int { return p.squeezingRow(p.squeezed()) }

// probes returns how many parts of the first amplitudes are varied in a draw. Errors hardly change the radial modes' squeezing.
func (p *problem) probes(k int) int {
	if k == 0 {
		return parts
	} else if k < p.squeezed() {
		return axialParts
	}
	return 0
}

// squeezingRow returns the first of a draw's squeezing.
func (p *problem) squeezingRow(k int) int {
	return p.firstRow(len(p.draws)) + parts/2*(axialParts*k+(parts-axialParts)*min(k, 1))
}

// weigh calls add for each flight of draw k, with the amplitudes that it starts with,
// and the weights with which its final ones count in the residuals.
//
// Where a mode's start α leads to Aα + Bα*, the squeezing is B: half of the answer to 1, plus i times that to i.
func (p *problem) weigh(k int, add func(start amplitudes, weights []weight)) {
	const probe = 0.25 // an amplitude far inside the linear range
	var own []weight
	for r := range p.firstRow(k+1) - p.firstRow(k) {
		among := len(p.draws)
		if r >= axialParts {
			among = p.thorough()
		}
		own = append(own, weight{p.firstRow(k) + r, r, 1 / math.Sqrt(float64(among))})
	}
	for part := range p.probes(k) {
		var start amplitudes
		var weights []weight
		start[part] = probe
		among := 1
		if part < axialParts {
			among = p.squeezed()
		}
		for r := range parts {
			w := weight{p.squeezingRow(k) + parts*(part/2) + r, r, 1 / (2 * probe * math.Sqrt(float64(among)))}
			if part%2 == 1 {
				w.part, w.factor = r^1, w.factor*sides[r%2]
			}
			weights, own = append(weights, w), append(own, weight{w.row, w.part, -w.factor})
		}
		add(start, weights)
	}
	add(amplitudes{}, own)
}

// weight is the factor by which a part of a flight's amplitudes counts in a residual.
type weight struct {
	row, part int
	factor    float64
}

func (p *problem) try(c *course) *trial {
	t := &trial{course: c, residuals: make([]float64, p.rows())}
	_ = parallel.Blocks(len(p.draws), 8, func(lo, hi int) error {
		f := c.newFlight()
		for k := lo; k < hi; k++ {
			f.set(p.draws[k])
			p.weigh(k, func(start amplitudes, weights []weight) {
				end := f.fly(start)
				for _, w := range weights {
					t.residuals[w.row] += w.factor * end[w.part]
				}
			})
		}
		return nil
	})
	if t.cost = floats.Dot(t.residuals, t.residuals); math.IsNaN(t.cost) {
		t.cost = math.Inf(1)
	}
	return t
}

func (p *problem) jacobian(c *course) lsq.Matrix {
	jac, controls := lsq.NewMatrix(p.rows(), len(c.x)), make([][]float64, len(c.points))
	_ = parallel.Each(len(controls), func(n int) error {
		controls[n] = c.controls(&c.points[n])
		return nil
	})
	_ = parallel.Blocks(len(p.draws), 8, func(lo, hi int) error {
		a := c.newFlight().newAdjoint(controls)
		for k := lo; k < hi; k++ {
			a.set(p.draws[k])
			p.weigh(k, func(start amplitudes, weights []weight) {
				a.fly(start)
				rows := min(parts, len(weights))
				derivatives := a.differentiate(rows)
				for j := range c.x {
					column := jac.Col(j)
					for _, w := range weights {
						column[w.row] += w.factor * derivatives[j*rows+w.part]
					}
				}
			})
		}
		return nil
	})
	return jac
}

// Cost implements trust.Problem.
func (p *problem) Cost(t *trial) float64 { return t.cost }

// Step implements trust.Problem. The cold courses lie in a curved valley, so each step is bent to follow it.
func (p *problem) Step(t *trial, radius float64) (trust.Step[*trial], error) {
	const (
		ridge = 1e-3 // quanta that a unit of an unknown must buy
		bends = 2
	)
	if err := p.ctx.Err(); err != nil || math.IsInf(t.cost, 1) {
		return trust.Step[*trial]{Predicted: t.cost}, err
	}
	if t.model == nil {
		lo, hi := floats.ScaleTo(make([]float64, len(t.x)), -1, p.bounds), floats.SubTo(make([]float64, len(t.x)), p.bounds, t.x)
		t.model = lsq.NewLinear(p.jacobian(t.course), t.residuals, floats.SubTo(lo, lo, t.x), hi)
	}
	p.radius = radius
	dx, predicted := t.model.Step(radius, ridge)
	after := func(dx []float64) *trial {
		return p.try(t.shape.course(floats.AddTo(make([]float64, len(dx)), t.x, dx)))
	}
	return trust.Step[*trial]{Length: floats.Norm(dx, 2), Predicted: predicted, Take: func() (*trial, bool, error) {
		next := after(dx)
		for range bends {
			if math.IsInf(next.cost, 1) {
				break
			}
			dx = t.model.Bend(dx, next.residuals)
			bent := after(dx)
			if bent.cost > next.cost {
				break
			}
			next = bent
		}
		return next, true, nil
	}}, nil
}
