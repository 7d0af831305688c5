package sim

import (
	"math"

	"ionglide/internal/mat3"
)

// The three-stage Gauss-Legendre method, which is symplectic and of order six.
// At maxPhase radians a step, a mode's phase errs by 1.5e-7 of itself. RK4 would
// need seven steps, and 28 evaluations of the field to these three, to match that.
const maxPhase = 0.5

var (
	root15      = math.Sqrt(15)
	gaussNode   = mat3.Vec{0.5 - root15/10, 0.5, 0.5 + root15/10}
	gaussWeight = mat3.Vec{5. / 18, 4. / 9, 5. / 18}
	gaussA      = mat3.Mat{
		{5. / 36, 2./9 - root15/15, 5./36 - root15/30},
		{5./36 + root15/24, 2. / 9, 5./36 - root15/24},
		{5./36 + root15/30, 2./9 + root15/15, 5. / 36},
	}
	gaussA2 = mat3.Mul(gaussA, gaussA)
)

// stage is the field at one node of a step: the acceleration and curvature at
// a point close to where the ion will be.
type stage struct {
	at, acceleration mat3.Vec
	m                mat3.Mat
}

// accelerations holds, for each node, the acceleration of a state's six
// solutions and then of its centre.
type accelerations [7][3]mat3.Vec

const centre = 6

// collocate solves a step's implicit equations, with the field linearised about each stage.
func (f *accelerations) collocate(s *state, stages *[3]stage, h float64) {
	var a [9][16]float64 // the matrix, then seven right-hand sides
	for i := range stages {
		st, ch := &stages[i], gaussNode[i]*h
		var drift [7]mat3.Vec
		for k := range 3 {
			for c := range 6 {
				drift[c][k] = s.X[c][k] + ch*s.V[c][k]
			}
			drift[centre][k] = s.x[k] - st.at[k] + ch*s.v[k]
		}
		for k := range 3 {
			row, m0, m1, m2 := &a[3*i+k], st.m[k][0], st.m[k][1], st.m[k][2]
			for j := range 3 {
				w := h * h * gaussA2[i][j]
				row[3*j], row[3*j+1], row[3*j+2] = w*m0, w*m1, w*m2
			}
			row[3*i+k]++
			for c := range drift {
				row[9+c] = -(m0*drift[c][0] + m1*drift[c][1] + m2*drift[c][2])
			}
			row[9+centre] += st.acceleration[k]
		}
	}
	// The matrix is close to the identity, so elimination needs no pivoting.
	for p := range 9 {
		pivot := &a[p]
		inverse := 1 / pivot[p]
		for c := p + 1; c < 16; c++ {
			pivot[c] *= inverse
		}
		for r := p + 1; r < 9; r++ {
			row := &a[r]
			w := row[p]
			for c := p + 1; c < 16; c++ {
				row[c] -= w * pivot[c]
			}
		}
	}
	for p := 8; p >= 0; p-- {
		row := &a[p]
		x0, x1, x2, x3, x4, x5, x6 := row[9], row[10], row[11], row[12], row[13], row[14], row[15]
		for r := p + 1; r < 9; r++ {
			w, done := row[r], &a[r]
			x0, x1, x2, x3 = x0-w*done[9], x1-w*done[10], x2-w*done[11], x3-w*done[12]
			x4, x5, x6 = x4-w*done[13], x5-w*done[14], x6-w*done[15]
		}
		row[9], row[10], row[11], row[12], row[13], row[14], row[15] = x0, x1, x2, x3, x4, x5, x6
		for c := range f {
			f[c][p/3][p%3] = row[9+c]
		}
	}
}

// combine stores base + slope·dt + scale Σ weight[j] f[j] in dst, which may be base.
func combine(dst, base, slope *mat3.Vec, dt float64, f *[3]mat3.Vec, scale float64, weight *mat3.Vec) {
	w0, w1, w2 := scale*weight[0], scale*weight[1], scale*weight[2]
	dst[0] = base[0] + (dt*slope[0] + w0*f[0][0] + w1*f[1][0] + w2*f[2][0])
	dst[1] = base[1] + (dt*slope[1] + w0*f[0][1] + w1*f[1][1] + w2*f[2][1])
	dst[2] = base[2] + (dt*slope[2] + w0*f[0][2] + w1*f[1][2] + w2*f[2][2])
}

var gaussEnd = mat3.MulVec(mat3.Transpose(gaussA), gaussWeight)

// advance moves s to the end of the step.
func (s *state) advance(f *accelerations, h float64) {
	for c := range 6 {
		combine(&s.X[c], &s.X[c], &s.V[c], h, &f[c], h*h, &gaussEnd)
		combine(&s.V[c], &s.V[c], &s.V[c], 0, &f[c], h, &gaussWeight)
	}
	combine(&s.x, &s.x, &s.v, h, &f[centre], h*h, &gaussEnd)
	combine(&s.v, &s.v, &s.v, 0, &f[centre], h, &gaussWeight)
}

// fastestRate bounds from above the angular frequency, or rate of escape, in a curvature.
func fastestRate(m *mat3.Mat) float64 {
	mean := (m[0][0] + m[1][1] + m[2][2]) / 3
	a, b, c := m[0][0]-mean, m[1][1]-mean, m[2][2]-mean
	spread := a*a + b*b + c*c + 2*(m[0][1]*m[0][1]+m[0][2]*m[0][2]+m[1][2]*m[1][2])
	return math.Sqrt(math.Abs(mean) + math.Sqrt(2*spread/3))
}
