package galerkin

import (
	"math"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/spatial/r3"

	"ionglide/electrodes/bem/internal/cluster"
	"ionglide/electrodes/bem/internal/kernel"
	"ionglide/electrodes/bem/internal/surface"
)

// maxOrder is the most points that a rule has along one side.
const maxOrder = 8

// rule is a quadrature rule on a part of [0, 1].
type rule struct {
	n          int
	at, weight [maxOrder]float64
}

// gauss holds the Gauss-Legendre rule of each order.
var gauss = func() (rules [maxOrder + 1]rule) {
	for n := 1; n <= maxOrder; n++ {
		rules[n].n = n
		quad.Legendre{}.FixedLocations(rules[n].at[:n], rules[n].weight[:n], 0, 1)
	}
	return rules
}()

// reach holds, for each order less one, the least distance at which that Gauss rule
// is accurate, in lengths of the side.
type reach [maxOrder]float64

// tapers are the classes of panel, by how much the area element changes along a side.
var tapers = [...]float64{0.001, 0.03, 0.2, 2}

// newReaches returns a reach for each class. The rule of n points errs by about
// (1 + taper ρ/4)/ρ^2n, where a singularity at the distance d from the middle of a side
// of length 1 lies on the ellipse with ρ - 1/ρ = 4d.
func newReaches(accuracy float64) *[len(tapers)]reach {
	var all [len(tapers)]reach
	for class, taper := range tapers {
		for k := range maxOrder {
			rho := 1.0
			for range 30 { // a contraction by at least a half
				rho = math.Pow((1+taper*rho/4)/accuracy, 0.5/float64(k+1))
			}
			all[class][k] = (rho - 1/rho) / 4
		}
	}
	return &all
}

// shape is what quadrature needs to know of a panel. Its points are
// origin + u du + v dv + u v twist.
type shape struct {
	origin, du, dv, twist r3.Vec
	element               [3]float64 // the share of the area per du dv: constant, times u, times v
	lengths               [2]float64
	reach                 [2]*reach
	box                   cluster.Box
	normal                r3.Vec
	spine                 [2]r3.Vec // the ends of the longer middle line
	bulk                  float64   // length² × width: of a pair, the one with less is integrated over
}

func newShape(p *surface.Panel, reaches *[len(tapers)]reach) shape {
	c, area := &p.Corner, p.Area()
	s := shape{origin: c[0], du: r3.Sub(c[1], c[0]), dv: r3.Sub(c[3], c[0]), lengths: p.Lengths(), box: p.Box(), normal: r3.Unit(p.Normal())}
	s.twist = r3.Sub(r3.Sub(c[2], c[3]), s.du)
	share := func(a, b r3.Vec) float64 { return r3.Dot(r3.Cross(a, b), s.normal) / area }
	s.element = [3]float64{share(s.du, s.dv), share(s.du, s.twist), share(s.twist, s.dv)}
	for d := range s.reach {
		class := 0
		for class < len(tapers)-1 && math.Abs(s.element[1+d]) > tapers[class] {
			class++
		}
		s.reach[d] = &reaches[class]
	}
	if s.spine = [2]r3.Vec{p.At(0, 0.5), p.At(1, 0.5)}; s.lengths[1] > s.lengths[0] {
		s.spine = [2]r3.Vec{p.At(0.5, 0), p.At(0.5, 1)}
	}
	s.bulk = area * max(s.lengths[0], s.lengths[1])
	return s
}

// orders returns the Gauss orders along u and v for a source at some distance, or maxOrder+1 where none will do.
func (s *shape) orders(distance float64) (orders [2]int) {
	for d, reach := range s.reach {
		n := 0
		for n < maxOrder && distance < reach[n]*s.lengths[d] {
			n++
		}
		orders[d] = n + 1
	}
	return orders
}

// appendNodes appends the product of two rules, with u running fastest.
func (s *shape) appendNodes(nodes []kernel.Node, u, v *rule) []kernel.Node {
	for j, y := range v.at[:v.n] {
		start, step := r3.Add(s.origin, r3.Scale(y, s.dv)), r3.Add(s.du, r3.Scale(y, s.twist))
		element := s.element[0] + y*s.element[2]
		for i, x := range u.at[:u.n] {
			nodes = append(nodes, kernel.Node{At: r3.Add(start, r3.Scale(x, step)), Weight: u.weight[i] * v.weight[j] * (element + x*s.element[1])})
		}
	}
	return nodes
}
