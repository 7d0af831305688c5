package design

import (
	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
)

// gauge is a quantity in the form that the solver takes: a few smooth values,
// and a cone that reads them as one number.
type gauge struct {
	cone   minimax.Cone
	values func(s *Instant, g []float64)
	// adjoint adds to grad the derivative of Σ w[i] g[i].
	adjoint func(s *Instant, w []float64, grad *Instant)
}

// gaugeContext is what a gauge may assume of its problem.
type gaugeContext struct {
	dim                  int
	diagonalR, diagonalM bool
	floor                float64 // see flooredInverse
}

// gaugesOf returns gauges whose largest reading is sign times q.
func gaugesOf(q Quantity, sign float64, c gaugeContext) []gauge {
	if m, ok := q.(Measure); ok {
		return m.gauges(sign, c)
	}
	return []gauge{{minimax.Scalar,
		func(s *Instant, g []float64) { g[0] = sign * q.Evaluate(s, nil) },
		func(s *Instant, w []float64, grad *Instant) {
			var own Instant
			q.Evaluate(s, &own)
			grad.addScaled(sign*w[0], &own)
		},
	}}
}

// vectorField is a vector that depends on the state. adjoint adds to grad the
// derivative of its dot product with w.
type vectorField struct {
	value   func(s *Instant) mat3.Vec
	adjoint func(s *Instant, w mat3.Vec, grad *Instant)
}

func (v vectorField) component(axis mat3.Vec) gauge {
	return gauge{minimax.Scalar,
		func(s *Instant, g []float64) { g[0] = mat3.Dot(axis, v.value(s)) },
		func(s *Instant, w []float64, grad *Instant) { v.adjoint(s, mat3.Scale(w[0], axis), grad) },
	}
}

func (v vectorField) length(sign float64) gauge {
	if sign > 0 {
		return gauge{minimax.Norm,
			func(s *Instant, g []float64) { x := v.value(s); g[0], g[1], g[2], g[3] = 0, x[0], x[1], x[2] },
			func(s *Instant, w []float64, grad *Instant) { v.adjoint(s, mat3.Vec(w[1:4]), grad) },
		}
	}
	return gauge{minimax.Scalar,
		func(s *Instant, g []float64) { g[0] = -mat3.Norm(v.value(s)) },
		func(s *Instant, w []float64, grad *Instant) {
			if x := v.value(s); x != (mat3.Vec{}) {
				v.adjoint(s, mat3.Scale(-w[0], mat3.Unit(x)), grad)
			}
		},
	}
}

// matrixField is like vectorField, for a symmetric matrix.
type matrixField struct {
	value   func(s *Instant) mat3.Mat
	adjoint func(s *Instant, w mat3.Mat, grad *Instant)
}

func (x matrixField) times(axis mat3.Vec) vectorField {
	return vectorField{
		func(s *Instant) mat3.Vec { return mat3.MulVec(x.value(s), axis) },
		func(s *Instant, w mat3.Vec, grad *Instant) { x.adjoint(s, mat3.Outer(w, axis), grad) },
	}
}

func sumOfProducts(a, b mat3.Mat) float64 {
	return mat3.Dot(a[0], b[0]) + mat3.Dot(a[1], b[1]) + mat3.Dot(a[2], b[2])
}

func (x matrixField) sum(weights mat3.Mat) gauge {
	return gauge{minimax.Scalar,
		func(s *Instant, g []float64) { g[0] = sumOfProducts(weights, x.value(s)) },
		func(s *Instant, w []float64, grad *Instant) { x.adjoint(s, mat3.ScaleMat(w[0], weights), grad) },
	}
}

// eigenvalues gauges the largest eigenvalue of sign times x.
func (x matrixField) eigenvalues(sign float64, dim int, diagonal bool) []gauge {
	if diagonal || dim == 1 {
		each := make([]gauge, dim)
		for i := range each {
			var weights mat3.Mat
			weights[i][i] = sign
			each[i] = x.sum(weights)
		}
		return each
	}
	// In two dimensions the spare diagonal entry is the mean of the others,
	// which never exceeds the largest eigenvalue.
	return []gauge{{minimax.Eigen,
		func(s *Instant, g []float64) {
			minimax.Pack(g, mat3.ScaleMat(sign, x.value(s)))
			if dim == 2 {
				g[2] = (g[0] + g[1]) / 2
			}
		},
		func(s *Instant, w []float64, grad *Instant) {
			m := minimax.Unpack(w)
			if dim == 2 {
				m = mat3.Mat{{m[0][0] + m[2][2]/2, m[0][1]}, {m[1][0], m[1][1] + m[2][2]/2}}
			}
			x.adjoint(s, mat3.ScaleMat(sign, m), grad)
		},
	}}
}

// eigenvalue gauges sign times the eigenvalue of this rank, from 0.
func (x matrixField) eigenvalue(sign float64, dim, rank int) gauge {
	return gauge{minimax.Scalar,
		func(s *Instant, g []float64) {
			values, _ := mat3.BlockEigen(dim, x.value(s))
			g[0] = sign * values[rank]
		},
		func(s *Instant, w []float64, grad *Instant) {
			_, vectors := mat3.BlockEigen(dim, x.value(s))
			x.adjoint(s, mat3.ScaleMat(sign*w[0], mat3.Outer(vectors[rank], vectors[rank])), grad)
		},
	}
}
