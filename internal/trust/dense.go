package trust

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/internal/lsq"
)

// Dense is a problem in a vector of unknowns, solved by Gauss-Newton steps of
// least norm (Levenberg-Marquardt). Scale the unknowns so that equal changes in
// them matter about equally. There may be more residuals than unknowns, or fewer.
type Dense struct {
	// Residuals returns a new slice of the residuals at x, or nil where they are not defined.
	Residuals func(x []float64) ([]float64, error)
	// Jacobian returns their derivatives at x. If nil, forward differences of size Difference are used.
	Jacobian   func(x []float64) (lsq.Matrix, error)
	Difference float64   // 0 stands for 1e-6
	Low, High  []float64 // bounds on x; nil for none
	// Ridge is the least price, in cost, of a step of unit length. It keeps
	// steps out of directions that the residuals hardly see.
	Ridge float64
}

// Solve minimises from x, which it does not modify. If the residuals are not
// defined at x, the result has an infinite cost and the status RadiusCollapsed.
func (d Dense) Solve(x []float64, s Settings) (Result[[]float64], error) {
	residuals, err := d.Residuals(x)
	if err != nil || residuals == nil {
		return Result[[]float64]{Point: x, Cost: math.Inf(1), Status: RadiusCollapsed}, err
	}
	r, err := Minimize[*densePoint](denseProblem{d}, &densePoint{x: x, residuals: residuals}, s)
	return Result[[]float64]{r.Point.x, r.Cost, r.Status, r.Iterations}, err
}

type densePoint struct {
	x, residuals []float64
	model        *lsq.Linear // made on first use
}

type denseProblem struct{ Dense }

func (denseProblem) Cost(p *densePoint) float64 { return floats.Dot(p.residuals, p.residuals) }

func (d denseProblem) Step(p *densePoint, radius float64) (Step[*densePoint], error) {
	if p.model == nil {
		jac, err := d.jacobian(p)
		if err != nil {
			return Step[*densePoint]{}, err
		}
		p.model = lsq.NewLinear(jac, p.residuals, room(d.Low, p.x, -1), room(d.High, p.x, 1))
	}
	dx, predicted := p.model.Step(radius, d.Ridge)
	return Step[*densePoint]{floats.Norm(dx, 2), predicted, func() (*densePoint, bool, error) {
		x := floats.AddTo(make([]float64, len(dx)), p.x, dx)
		residuals, err := d.Residuals(x)
		return &densePoint{x: x, residuals: residuals}, residuals != nil, err
	}}, nil
}

// room returns how far x is from a bound, which if nil lies at infinity with the given sign.
func room(bound, x []float64, sign int) []float64 {
	if bound == nil {
		return slices.Repeat([]float64{math.Inf(sign)}, len(x))
	}
	return floats.SubTo(make([]float64, len(x)), bound, x)
}

func (d denseProblem) jacobian(p *densePoint) (lsq.Matrix, error) {
	if d.Jacobian != nil {
		return d.Jacobian(p.x)
	}
	jac, size := lsq.NewMatrix(len(p.residuals), len(p.x)), cmp.Or(d.Difference, 1e-6)
	for j := range p.x {
		for _, h := range []float64{size, -size} { // backwards, at the edge of where the residuals are defined
			x := slices.Clone(p.x)
			x[j] += h
			after, err := d.Residuals(x)
			if err != nil {
				return jac, err
			}
			if after != nil {
				floats.Scale(1/h, floats.SubTo(jac.Col(j), after, p.residuals))
				break
			}
		}
	}
	return jac, nil
}
