package diabatic

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/dense"
	"ionglide/internal/parallel"
)

// course is a shape with its unknowns set, at the steps of a flight from together to apart.
type course struct {
	*shape
	x      []float64
	step   float64 // in seconds
	points []point
	lags   []lag
	modes  [2]*modes // together and apart
}

// point is the ions on their paths.
type point struct {
	motion
	volts, lagging []float64 // the second is their change for a unit error of the cut-off
	perVolt        []float64 // a field for each supply
	trap           field     // without the forces, which hold the ions on their paths
	perRF          field     // its change for a unit error of the rf's amplitude
	coupled, kick  matrix    // the accelerations' derivatives by place, and what a step makes of accelerations
}

func (s *shape) course(x []float64) *course {
	const settling = 4 // time constants, after which a filter's error has faded
	c := &course{shape: s, x: x, step: s.length / float64(s.steps())}
	tail := 0
	for _, pole := range s.poles() {
		c.lags = append(c.lags, newLag(pole, c.step))
		tail = max(tail, min(s.steps()/4, int(settling/(-real(pole)*c.step))))
	}
	c.points = make([]point, s.steps()+1+tail)
	first := 0
	if s.Merges {
		first = -tail
	}
	_ = parallel.Blocks(len(c.points), 64, func(lo, hi int) error {
		for n := lo; n < hi; n++ {
			p, h := &c.points[n], c.step
			s.fill(p, s.motion(x, max(0, min(1, float64(first+n)/float64(s.steps())))))
			if n == 0 || n == len(c.points)-1 {
				h /= 2
			}
			p.kick = s.kick(&p.coupled, c.step, h)
		}
		return nil
	})
	c.modes = [2]*modes{s.modesAt(&c.points[0]), s.modesAt(&c.points[len(c.points)-1])}
	c.followLags()
	return c
}

// kick returns the matrix that turns accelerations into the change of velocity over a time h. It has three terms
// of 2 (1 - cos θ)/θ², with which a leapfrog in these steps turns each mode by its true phase θ.
func (a *axis) kick(coupled *matrix, step, h float64) (kick matrix) {
	var term, turn matrix
	for at, slope := range coupled {
		turn[at] = step * step * a.mobility[at/dim] * slope
	}
	for k, mobility := range a.mobility {
		term[k*dim+k] = h * mobility
	}
	for _, factor := range []float64{1, 1. / 12, 1. / 360} {
		floats.AddScaled(kick[:], factor, term[:])
		var next matrix
		dense.MulAdd(dim, dim, dim, dense.View(next[:], dim), dense.View(turn[:], dim), dense.View(term[:], dim))
		term = next
	}
	return kick
}

func (a *axis) fill(p *point, m motion) {
	const both = 2 * derivatives
	series := make([]float64, both*a.columns())
	p.motion, p.volts = m, a.hold(m).volts(m.near)
	for i, q := range p.place {
		a.series(series[i*derivatives*a.columns():], i, q)
	}
	p.perVolt = make([]float64, both*a.supplies())
	for d := range both {
		row := series[d*a.columns():]
		for c := range a.supplies() {
			p.perVolt[c*both+d] = row[c]
		}
		if d%derivatives >= dXX {
			p.trap[d] = total(row, p.volts, d/derivatives)
		}
		if d%derivatives >= dYY && d%derivatives <= dZZ {
			p.perRF[d] = 2 * row[a.supplies()+d/derivatives]
		}
	}
	p.coupled = a.slopes(p, &p.trap, vector{})
}

// fastest returns the highest angular frequency at either end.
func (a *axis) fastest() (omega float64) {
	for _, m := range a.ends {
		var p point
		a.fill(&p, m)
		omega = max(omega, a.modesAt(&p).omegas[dim-1])
	}
	return omega
}

// poles returns the filter's, in 1/s.
func (s *Split) poles() []complex128 {
	var eigen mat.Eigen
	if a, _, _ := s.Filter.StateSpace(); a == nil || !eigen.Factorize(a, mat.EigenNone) {
		return nil
	}
	return eigen.Values(nil)
}

// lag steps one pole's part of the answer to an error of the cut-off. That answer is the sum
// of s/(s - pole) over the poles, times the filter's output, which is straight between points.
type lag struct{ keep, take complex128 }

func newLag(pole complex128, step float64) lag {
	u := pole * complex(step, 0)
	return lag{cmplx.Exp(u), (cmplx.Exp(u) - 1) / u}
}

// inTime returns the place among the points of the nth in the order of time.
func (c *course) inTime(n int) int {
	if c.Merges {
		return len(c.points) - 1 - n
	}
	return n
}

// followLags fills in the points' lagging.
func (c *course) followLags() {
	states, before := make([]complex128, len(c.lags)*c.supplies()), c.points[c.inTime(0)].volts
	for k := range c.points {
		p := &c.points[c.inTime(k)]
		p.lagging = make([]float64, c.supplies())
		for j, state := range states {
			l, supply := c.lags[j/c.supplies()], j%c.supplies()
			states[j] = l.keep*state + l.take*complex(p.volts[supply]-before[supply], 0)
			p.lagging[supply] += real(states[j])
		}
		before = p.volts
	}
}

// controls returns the derivatives of a point's volts, a row each: by the ions' places, their accelerations, and the patterns.
func (c *course) controls(p *point) []float64 {
	const nudge = 1e-10 // m
	width, held := 4+len(c.patterns), c.hold(p.motion)
	rows, inverse := make([]float64, c.supplies()*width), held.inverse()
	set := func(row int, scale float64, change []float64) {
		floats.ScaleTo(rows[row*len(change):][:len(change)], scale, change)
	}
	for i := range 2 {
		moved, pushed := p.motion, p.motion
		moved.place[i] += nudge
		volts := c.hold(moved).volts(p.near)
		set(i, 1/nudge, floats.SubTo(volts, volts, p.volts))
		pushed.acceleration[i] += c.omega * c.omega
		goal := c.hold(pushed).goal
		set(2+i, math.Pow(c.omega, -2), inverse(floats.SubTo(goal, goal, held.goal)))
	}
	clear(held.goal)
	for j, pattern := range c.patterns {
		change := inverse(held.miss(pattern))
		set(4+j, 1, floats.AddTo(change, change, pattern))
	}
	return rows
}
