package invariant

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"ionglide/internal/mat3"
)

// Well is a harmonic well. Its axes may point anywhere.
type Well struct {
	Centre [3]float64
	M      [3][3]float64 // symmetric; its eigenvalues are the squared angular frequencies
}

// Via is a point that the ion passes at a given time.
type Via struct {
	Tau      float64 // strictly between 0 and 1
	Position [3]float64
}

// Form says how the control functions enter R.
type Form int

const (
	// Diagonal adds control functions to the diagonal of R alone. Between
	// wells that are aligned with x, y and z, R and M then stay diagonal.
	Diagonal Form = iota
	// Full adds them to every entry, so that the well's axes can turn.
	Full
	// Positive writes R = L Lᵀ and adds them to the lower triangle of L, on
	// the diagonal through an exponential. R is positive for any coefficients.
	Positive
)

// Functions is a kind of control function.
type Functions int

const (
	// Sines are those of [Control]. They resolve all times alike, and bound the
	// bandwidth of z and R.
	Sines Functions = iota
	// Polynomials are τ³(1-τ)³ times polynomials of rising degree. They resolve
	// the ends far more finely, which suits a well that must change fast there.
	Polynomials
)

// Spec describes a [Family].
type Spec struct {
	Dim      int // 1, 2 or 3
	Duration float64
	From, To Well
	Via      []Via // in order of time

	Form          Form
	Functions     Functions
	PathControls  int     // control functions for each component of z
	WidthControls int     // control functions for each free entry of R
	Symmetric     bool    // use only the control functions symmetric about T/2
	Plain         [3]bool // components of z that get no control functions

	// Length is the distance that a path coefficient of 1 stands for. Zero
	// means the distance from the start to the farthest given point, or 1 if
	// they all coincide.
	Length float64
}

// Family is a set of invariants that all join the same two wells through the
// same via points, indexed by a vector x of dimensionless coefficients.
//
// At x = 0, z and R are the lowest polynomials that meet those conditions.
// x holds a run of PathControls coefficients for each component of z that is
// not Plain, then a run of WidthControls for each free entry of R, in the order
// xx, yy, zz, yx, zx, zy.
type Family struct {
	spec    Spec
	parts   []part
	n       int
	viaGap  []mat3.Vec  // each via point less the quintic's position then
	viaPath [][]float64 // the path's control functions at each via point
	// R at the ends; in the Positive form L, with the logarithm of its diagonal.
	first, last mat3.Mat
}

// part is a component of z or an entry of R that has control functions.
type part struct {
	i, j          int // j < 0 for z
	offset, count int
	scale         float64
}

// NewFamily checks spec and returns the family that it describes.
func NewFamily(spec Spec) (*Family, error) {
	if err := spec.check(); err != nil {
		return nil, fmt.Errorf("invariant: %w", err)
	}
	dim := spec.Dim
	spec.Via = slices.Clone(spec.Via)
	clear(spec.From.Centre[dim:])
	clear(spec.To.Centre[dim:])
	reach := mat3.Dist(spec.From.Centre, spec.To.Centre)
	for i := range spec.Via {
		clear(spec.Via[i].Position[dim:])
		reach = max(reach, mat3.Dist(spec.From.Centre, spec.Via[i].Position))
	}
	if spec.Length == 0 {
		if spec.Length = reach; reach == 0 {
			spec.Length = 1
		}
	}
	f := &Family{spec: spec, first: restingR(dim, spec.From.M), last: restingR(dim, spec.To.M)}
	for _, v := range spec.Via {
		q, _, _ := Quintic(v.Tau)
		plain := mat3.AddScaled(mat3.Scale(1-q, spec.From.Centre), q, spec.To.Centre)
		f.viaGap = append(f.viaGap, mat3.Sub(v.Position, plain))
		f.viaPath = append(f.viaPath, spec.controls(spec.PathControls, len(spec.Via), v.Tau)[0])
	}
	f.layOut()
	if spec.Form == Positive {
		f.first, f.last = logCholesky(dim, f.first), logCholesky(dim, f.last)
	}
	return f, nil
}

func (s *Spec) check() error {
	switch {
	case s.Dim < 1 || s.Dim > 3:
		return fmt.Errorf("%d dimensions; want 1, 2 or 3", s.Dim)
	case !(s.Duration > 0) || math.IsInf(s.Duration, 0):
		return fmt.Errorf("the duration is %g; want a positive time", s.Duration)
	case s.PathControls < 0 || s.WidthControls < 0:
		return errors.New("the number of control functions is negative")
	case s.Form < Diagonal || s.Form > Positive:
		return fmt.Errorf("unknown form %d of R", s.Form)
	case s.Functions != Sines && s.Functions != Polynomials:
		return fmt.Errorf("unknown kind %d of control function", s.Functions)
	case !(s.Length >= 0) || math.IsInf(s.Length, 0):
		return fmt.Errorf("the length scale is %g; want a positive length, or 0", s.Length)
	}
	finite := func(v mat3.Vec) bool {
		clear(v[s.Dim:])
		return mat3.Norm(v) < math.Inf(1)
	}
	for i, w := range []Well{s.From, s.To} {
		name := [...]string{"first", "last"}[i]
		m := mat3.Leading(s.Dim, w.M)
		if !finite(w.Centre) || !(mat3.Frobenius(m) < math.Inf(1)) {
			return fmt.Errorf("the %s well is not finite", name)
		}
		if mat3.Frobenius(mat3.AddScaledMat(m, -1, mat3.Transpose(m))) > 1e-9*mat3.Frobenius(m) {
			return fmt.Errorf("the %s well's curvature is not symmetric", name)
		}
		if values, _ := mat3.Eigen(padded(s.Dim, m)); !(values[0] > 0) {
			return fmt.Errorf("the %s well does not confine: its curvature has the eigenvalue %g", name, values[0])
		}
	}
	before := 0.0
	for i, v := range s.Via {
		if !(v.Tau > before && v.Tau < 1) {
			return fmt.Errorf("via point %d is at %g of the duration; want more than %g and less than 1", i+1, v.Tau, before)
		}
		if !finite(v.Position) {
			return fmt.Errorf("via point %d is not finite", i+1)
		}
		before = v.Tau
	}
	return nil
}

// layOut assigns the coefficients to the parts.
func (f *Family) layOut() {
	s := &f.spec
	add := func(i, j, count int, scale float64) {
		if count > 0 && i < s.Dim {
			f.parts = append(f.parts, part{i, j, f.n, count, scale})
			f.n += count
		}
	}
	var size mat3.Vec
	for i := range 3 {
		size[i] = math.Sqrt(f.first[i][i] * f.last[i][i])
		if !s.Plain[i] {
			add(i, -1, s.PathControls, s.Length)
		}
	}
	for _, e := range [...][2]int{{0, 0}, {1, 1}, {2, 2}, {1, 0}, {2, 0}, {2, 1}} {
		i, j := e[0], e[1]
		switch {
		case s.Form == Positive && i == j:
			add(i, j, s.WidthControls, 0.5)
		case s.Form == Positive:
			add(i, j, s.WidthControls, math.Sqrt(size[i]))
		case s.Form == Full || i == j:
			add(i, j, s.WidthControls, math.Sqrt(size[i]*size[j]))
		}
	}
}

// restingR returns M^(-1/4).
func restingR(dim int, m mat3.Mat) mat3.Mat {
	r := mat3.Apply(padded(dim, mat3.Leading(dim, m)), func(x float64) float64 { return 1 / math.Sqrt(math.Sqrt(x)) })
	r[1][0], r[2][0], r[2][1] = r[0][1], r[0][2], r[1][2]
	return mat3.Leading(dim, r)
}

// logCholesky returns the lower triangular L with L Lᵀ = r, its diagonal
// replaced by the logarithm.
func logCholesky(dim int, r mat3.Mat) (l mat3.Mat) {
	for i := range dim {
		for j := range i {
			l[i][j] = (r[i][j] - mat3.Dot(l[i], l[j])) / l[j][j]
		}
		l[i][i] = math.Sqrt(r[i][i] - mat3.Dot(l[i], l[i]))
	}
	for i := range dim {
		l[i][i] = math.Log(l[i][i])
	}
	return l
}

// Spec returns the family's description, with Length filled in.
func (f *Family) Spec() Spec {
	s := f.spec
	s.Via = slices.Clone(s.Via)
	return s
}

// Len returns the number of coefficients.
func (f *Family) Len() int { return f.n }

// Embed returns the coefficients in f of the invariant that x picks from sub.
// It panics unless the two differ only in that f has at least as many control
// functions, or is Full where sub is Diagonal.
func (f *Family) Embed(sub *Family, x []float64) []float64 {
	dst := make([]float64, f.n)
	for _, p := range sub.parts {
		k := slices.IndexFunc(f.parts, func(q part) bool { return q.i == p.i && q.j == p.j })
		if k < 0 || f.parts[k].count < p.count || f.parts[k].scale != p.scale || f.spec.Symmetric != sub.spec.Symmetric || f.spec.Functions != sub.spec.Functions {
			panic("invariant: not a subfamily")
		}
		copy(dst[f.parts[k].offset:], x[p.offset:p.offset+p.count])
	}
	return dst
}

// State is an invariant at one time, and the curvature that goes with it.
// Derivatives are with respect to time, not tau.
type State struct {
	Z, DZ, DDZ [3]float64
	R, DR, DDR [3][3]float64
	M          [3][3]float64
}

// Force returns F = mass (z̈ + M z).
func (s *State) Force(mass float64) [3]float64 {
	return mat3.Scale(mass, mat3.Add(s.DDZ, mat3.MulVec(s.M, s.Z)))
}

// At returns the invariant with coefficients x at time tau. The only error is
// [ErrNotPositive]. It panics if len(x) != f.Len().
func (f *Family) At(x []float64, tau float64) (State, error) {
	var p Point
	err := f.Node(tau).At(&p, x)
	return p.State, err
}

// GradientTo stores in dst the derivative with respect to x of any function of
// the State at time tau, given in grad its derivative with respect to each
// field of that State. It panics unless dst and x have length f.Len().
func (f *Family) GradientTo(dst, x []float64, tau float64, grad *State) error {
	if len(dst) != f.n {
		panic("invariant: wrong number of coefficients")
	}
	var p Point
	node := f.Node(tau)
	if err := node.At(&p, x); err != nil {
		return err
	}
	local := make([]float64, node.Len())
	p.PullbackTo(local, grad)
	clear(dst)
	for a, g := range local {
		offset, weights := node.Row(a)
		for k, w := range weights {
			dst[offset+k] += g * w
		}
	}
	return nil
}
