// Package mat3 does arithmetic on 3-vectors and 3×3 matrices held by value.
//
// The simulator's inner loops need these without allocating, which gonum's
// general matrices cannot offer. The types are aliases, so exported functions
// elsewhere can speak of plain arrays.
package mat3

import "math"

// Vec is a vector with components x, y, z.
type Vec = [3]float64

// Mat is a matrix indexed [row][column].
type Mat = [3][3]float64

// Add returns a + b.
func Add(a, b Vec) Vec { return Vec{a[0] + b[0], a[1] + b[1], a[2] + b[2]} }

// Sub returns a - b.
func Sub(a, b Vec) Vec { return Vec{a[0] - b[0], a[1] - b[1], a[2] - b[2]} }

// Scale returns s a.
func Scale(s float64, a Vec) Vec { return Vec{s * a[0], s * a[1], s * a[2]} }

// AddScaled returns a + s b.
func AddScaled(a Vec, s float64, b Vec) Vec {
	return Vec{a[0] + s*b[0], a[1] + s*b[1], a[2] + s*b[2]}
}

// Dot returns a·b.
func Dot(a, b Vec) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }

// Cross returns a × b.
func Cross(a, b Vec) Vec {
	return Vec{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

// Norm returns the length of a.
func Norm(a Vec) float64 { return math.Sqrt(Dot(a, a)) }

// Dist returns the distance between a and b.
func Dist(a, b Vec) float64 { return Norm(Sub(a, b)) }

// Unit returns a scaled to length one.
func Unit(a Vec) Vec { return Scale(1/Norm(a), a) }

// Frame returns a right-handed orthonormal frame, one axis a row, whose first
// axis is the unit vector a. The second is horizontal unless a is near vertical.
func Frame(a Vec) Mat {
	up := Vec{0, 0, 1}
	if math.Abs(a[2]) > 0.9 {
		up = Vec{0, 1, 0}
	}
	b := Unit(Cross(up, a))
	return Mat{a, b, Cross(a, b)}
}

// Diag returns the diagonal matrix with entries d.
func Diag(d Vec) Mat { return Mat{{d[0], 0, 0}, {0, d[1], 0}, {0, 0, d[2]}} }

// Identity returns the unit matrix.
func Identity() Mat { return Diag(Vec{1, 1, 1}) }

// Outer returns a bᵀ.
func Outer(a, b Vec) Mat { return Mat{Scale(a[0], b), Scale(a[1], b), Scale(a[2], b)} }

// MulVec returns m v.
func MulVec(m Mat, v Vec) Vec { return Vec{Dot(m[0], v), Dot(m[1], v), Dot(m[2], v)} }

// Form returns aᵀ m b.
func Form(a Vec, m Mat, b Vec) float64 { return Dot(a, MulVec(m, b)) }

// Mul returns a b.
func Mul(a, b Mat) Mat {
	var c Mat
	for i := range 3 {
		for j := range 3 {
			c[i][j] = a[i][0]*b[0][j] + a[i][1]*b[1][j] + a[i][2]*b[2][j]
		}
	}
	return c
}

// Transpose returns mᵀ.
func Transpose(m Mat) Mat {
	return Mat{{m[0][0], m[1][0], m[2][0]}, {m[0][1], m[1][1], m[2][1]}, {m[0][2], m[1][2], m[2][2]}}
}

// InFrame returns f m fᵀ: m in the frame whose axes are the rows of f.
func InFrame(f, m Mat) Mat { return Mul(Mul(f, m), Transpose(f)) }

// FromFrame returns fᵀ m f, undoing InFrame.
func FromFrame(f, m Mat) Mat { return Mul(Mul(Transpose(f), m), f) }

// ScaleMat returns s m.
func ScaleMat(s float64, m Mat) Mat { return Mat{Scale(s, m[0]), Scale(s, m[1]), Scale(s, m[2])} }

// AddScaledMat returns a + s b.
func AddScaledMat(a Mat, s float64, b Mat) Mat {
	return Mat{AddScaled(a[0], s, b[0]), AddScaled(a[1], s, b[1]), AddScaled(a[2], s, b[2])}
}

// Leading returns m with everything outside its leading dim × dim block set to zero.
func Leading(dim int, m Mat) (block Mat) {
	for i := range dim {
		copy(block[i][:dim], m[i][:dim])
	}
	return block
}

// Entries lists the distinct entries of a symmetric matrix, the diagonal first.
var Entries = [6][2]int{{0, 0}, {1, 1}, {2, 2}, {0, 1}, {0, 2}, {1, 2}}

// EntryWeight counts an entry off the diagonal twice in a sum of squares.
func EntryWeight(entry [2]int) float64 {
	if entry[0] != entry[1] {
		return math.Sqrt2
	}
	return 1
}

// Trace returns the sum of the diagonal of m.
func Trace(m Mat) float64 { return m[0][0] + m[1][1] + m[2][2] }

// Frobenius returns the root of the sum of the squares of m's entries.
func Frobenius(m Mat) float64 {
	return math.Sqrt(Dot(m[0], m[0]) + Dot(m[1], m[1]) + Dot(m[2], m[2]))
}

// Eigen returns the eigenvalues of the symmetric matrix m in ascending order,
// and the unit eigenvector of values[i] in vectors[i], with its largest
// component positive. It uses Jacobi rotations, which stay accurate when
// eigenvalues coincide.
func Eigen(m Mat) (values Vec, vectors Mat) {
	vectors = Identity()
	for range 30 {
		off := math.Abs(m[0][1]) + math.Abs(m[0][2]) + math.Abs(m[1][2])
		if !(off > 1e-18*(math.Abs(m[0][0])+math.Abs(m[1][1])+math.Abs(m[2][2]))) {
			break
		}
		rotate(&m, &vectors, 0, 1, 2)
		rotate(&m, &vectors, 0, 2, 1)
		rotate(&m, &vectors, 1, 2, 0)
	}
	values = Vec{m[0][0], m[1][1], m[2][2]}
	for _, i := range [...]int{0, 1, 0} {
		if values[i] > values[i+1] {
			values[i], values[i+1] = values[i+1], values[i]
			vectors[i], vectors[i+1] = vectors[i+1], vectors[i]
		}
	}
	for i, v := range vectors {
		if max(v[0], v[1], v[2]) < -min(v[0], v[1], v[2]) {
			vectors[i] = Sub(Vec{}, v)
		}
	}
	return values, vectors
}

// rotate zeroes m[p][q]; r is the third index.
func rotate(m, v *Mat, p, q, r int) {
	if m[p][q] == 0 {
		return
	}
	theta := (m[q][q] - m[p][p]) / (2 * m[p][q])
	t := math.Copysign(1, theta) / (math.Abs(theta) + math.Sqrt(theta*theta+1))
	c := 1 / math.Sqrt(t*t+1)
	s := t * c
	m[p][p] -= t * m[p][q]
	m[q][q] += t * m[p][q]
	m[p][q], m[q][p] = 0, 0
	m[r][p], m[r][q] = c*m[r][p]-s*m[r][q], s*m[r][p]+c*m[r][q]
	m[p][r], m[q][r] = m[r][p], m[r][q]
	v[p], v[q] = AddScaled(Scale(c, v[p]), -s, v[q]), AddScaled(Scale(s, v[p]), c, v[q])
}

// Apply returns the matrix with the eigenvectors of the symmetric matrix m and
// eigenvalues f(λ).
func Apply(m Mat, f func(float64) float64) Mat {
	values, vectors := Eigen(m)
	return FromFrame(vectors, Diag(Vec{f(values[0]), f(values[1]), f(values[2])}))
}
