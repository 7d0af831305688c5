package invariant

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/mat3"
)

// Node is a [Family] tabulated at one time, for an optimiser that returns there
// often.
//
// However many coefficients there are, the state at one time depends on them
// only through at most 27 local variables u: what the control functions add to
// each component of z and entry of R, and its first two derivatives by tau.
// They are dimensionless and linear in x.
type Node struct {
	family      *Family
	z           [3]mat3.Vec // at x = 0, and two derivatives by tau
	r           [3]mat3.Mat
	path, width table
}

// Node tabulates f at time tau.
func (f *Family) Node(tau float64) *Node {
	s := &f.spec
	n := &Node{family: f, path: s.controls(s.PathControls, len(s.Via), tau), width: s.controls(s.WidthControls, 0, tau)}
	q, dq, ddq := Quintic(tau)
	for d, w := range [3][2]float64{{1 - q, q}, {-dq, dq}, {-ddq, ddq}} {
		n.z[d] = mat3.AddScaled(mat3.Scale(w[0], s.From.Centre), w[1], s.To.Centre)
		n.r[d] = mat3.AddScaledMat(mat3.ScaleMat(w[0], f.first), w[1], f.last)
	}
	for j := range s.Via {
		for d, c := range cardinal(s.Via, j, tau) {
			n.z[d] = mat3.AddScaled(n.z[d], c, f.viaGap[j])
			floats.AddScaled(n.path[d], -c, f.viaPath[j])
		}
	}
	return n
}

// Len returns the number of local variables.
func (n *Node) Len() int { return 3 * len(n.family.parts) }

// Row describes local variable a: u[a] = Σ weights[k] x[offset+k]. Variable
// 3c+d is derivative d of the c-th run of coefficients. The caller must not
// change weights.
func (n *Node) Row(a int) (offset int, weights []float64) {
	p := &n.family.parts[a/3]
	if p.j < 0 {
		return p.offset, n.path[a%3]
	}
	return p.offset, n.width[a%3]
}

// Point is a State that remembers how it was computed, so that it can be
// differentiated.
type Point struct {
	State
	family *Family
	steps  curvature
	l      [3]mat3.Mat // Positive form: L and two time derivatives
	log    [3]jet      // Positive form: log L[i][i] and two time derivatives
}

// At stores in dst the invariant with coefficients x. The only error is
// [ErrNotPositive]. It panics if x has the wrong length.
func (n *Node) At(dst *Point, x []float64) error {
	if len(x) != n.family.n {
		panic("invariant: wrong number of coefficients")
	}
	var u [27]float64
	for a := range n.Len() {
		offset, weights := n.Row(a)
		u[a] = floats.Dot(weights, x[offset:offset+len(weights)])
	}
	return n.AtLocal(dst, u[:n.Len()])
}

// AtLocal is like At, given the local variables.
func (n *Node) AtLocal(dst *Point, u []float64) error {
	f := n.family
	z, r := n.z, n.r
	for c, p := range f.parts {
		for d := range 3 {
			v := p.scale * u[3*c+d]
			if p.j < 0 {
				z[d][p.i] += v
				continue
			}
			r[d][p.i][p.j] += v
			if f.spec.Form != Positive {
				r[d][p.j][p.i] = r[d][p.i][p.j]
			}
		}
	}
	rate := 1 / f.spec.Duration
	dst.family = f
	dst.Z, dst.DZ, dst.DDZ = z[0], mat3.Scale(rate, z[1]), mat3.Scale(rate*rate, z[2])
	dst.R, dst.DR, dst.DDR = r[0], mat3.ScaleMat(rate, r[1]), mat3.ScaleMat(rate*rate, r[2])
	if f.spec.Form == Positive {
		dst.square()
	}
	var err error
	dst.M, err = dst.steps.solve(f.spec.Dim, dst.R, dst.DR, dst.DDR)
	return err
}

// square replaces the triangular factor, which p holds in R, by L Lᵀ.
func (p *Point) square() {
	l := &p.l
	*l = [3]mat3.Mat{p.R, p.DR, p.DDR}
	for i := range p.family.spec.Dim {
		q := jet{l[0][i][i], l[1][i][i], l[2][i][i]}
		e := math.Exp(q[0])
		p.log[i] = q
		l[0][i][i], l[1][i][i], l[2][i][i] = e, e*q[1], e*(q[2]+q[1]*q[1])
	}
	for i := range 3 {
		for j := range i + 1 {
			var sum jet
			for k := range j + 1 {
				term := jet{l[0][i][k], l[1][i][k], l[2][i][k]}.times(jet{l[0][j][k], l[1][j][k], l[2][j][k]})
				sum = mat3.Add(sum, term)
			}
			p.R[i][j], p.DR[i][j], p.DDR[i][j] = sum[0], sum[1], sum[2]
			p.R[j][i], p.DR[j][i], p.DDR[j][i] = sum[0], sum[1], sum[2]
		}
	}
}

// unsquare turns derivatives with respect to R into those with respect to its
// triangular factor.
func (p *Point) unsquare(g [3]mat3.Mat) (h [3]mat3.Mat) {
	l := &p.l
	for i := range p.family.spec.Dim {
		for k := range i + 1 {
			for j := range 3 {
				h[0][i][k] += 2 * (g[0][i][j]*l[0][j][k] + g[1][i][j]*l[1][j][k] + g[2][i][j]*l[2][j][k])
				h[1][i][k] += 2 * (g[1][i][j]*l[0][j][k] + 2*g[2][i][j]*l[1][j][k])
				h[2][i][k] += 2 * g[2][i][j] * l[0][j][k]
			}
		}
		a, b, c, e := h[0][i][i], h[1][i][i], h[2][i][i], l[0][i][i]
		h[0][i][i], h[1][i][i], h[2][i][i] = a*e+b*l[1][i][i]+c*l[2][i][i], e*(b+2*c*p.log[i][1]), e*c
	}
	return h
}

// PullbackTo stores in dst the derivative with respect to the local variables
// of any function of p's State, given in grad its derivative with respect to
// each field. It allocates nothing.
func (p *Point) PullbackTo(dst []float64, grad *State) {
	f := p.family
	z := [3]mat3.Vec{grad.Z, grad.DZ, grad.DDZ}
	r := [3]mat3.Mat{grad.R, grad.DR, grad.DDR}
	if grad.M != (mat3.Mat{}) {
		a, b, c := p.steps.pullback(mat3.Leading(f.spec.Dim, symmetric(grad.M)))
		r = [3]mat3.Mat{mat3.AddScaledMat(r[0], 1, a), mat3.AddScaledMat(r[1], 1, b), mat3.AddScaledMat(r[2], 1, c)}
	}
	if f.spec.Form == Positive {
		r = p.unsquare([3]mat3.Mat{symmetric(r[0]), symmetric(r[1]), symmetric(r[2])})
	}
	rate := 1 / f.spec.Duration
	for c, q := range f.parts {
		scale := q.scale
		for d := range 3 {
			switch {
			case q.j < 0:
				dst[3*c+d] = scale * z[d][q.i]
			case q.i == q.j || f.spec.Form == Positive:
				dst[3*c+d] = scale * r[d][q.i][q.j]
			default:
				dst[3*c+d] = scale * (r[d][q.i][q.j] + r[d][q.j][q.i])
			}
			scale *= rate
		}
	}
}

func symmetric(m mat3.Mat) mat3.Mat {
	m[0][1], m[0][2], m[1][2] = (m[0][1]+m[1][0])/2, (m[0][2]+m[2][0])/2, (m[1][2]+m[2][1])/2
	m[1][0], m[2][0], m[2][1] = m[0][1], m[0][2], m[1][2]
	return m
}
