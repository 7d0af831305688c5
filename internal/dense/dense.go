// Package dense multiplies matrices in place, with vector instructions where the
// processor has them. gonum's product suits large matrices; this one has no
// set-up to pay for, so it also serves the small ones of an inner loop.
package dense

// Matrix is a view with entry (i, j) at Data[i*Stride+j].
type Matrix struct {
	Data   []float64
	Stride int
}

// View returns the matrix whose rows begin stride apart in data.
func View(data []float64, stride int) Matrix { return Matrix{data, stride} }

// MulAdd adds A B to C, where C is m × n and B is k × n.
func MulAdd(m, n, k int, c, a, b Matrix) { mulAdd(m, n, k, c, a.Data, a.Stride, 1, b) }

// MulTransAdd adds Aᵀ B to C, where C is m × n and B is k × n.
func MulTransAdd(m, n, k int, c, a, b Matrix) { mulAdd(m, n, k, c, a.Data, 1, a.Stride, b) }

// depth is the most rows of B in one pass, so that a strip of them stays in the first cache.
const depth = 128

// mulAdd takes entry (i, l) of the left factor from a[i*down+l*across].
func mulAdd(m, n, k int, c Matrix, a []float64, down, across int, b Matrix) {
	if m == 0 || n == 0 || k == 0 {
		return
	}
	_, _, _ = c.Data[(m-1)*c.Stride+n-1], a[(m-1)*down+(k-1)*across], b.Data[(k-1)*b.Stride+n-1]
	if !vector {
		portable(m, n, k, c, a, down, across, b)
		return
	}
	for l := 0; l < k; l += depth {
		kernel(m, n, min(depth, k-l), &c.Data[0], c.Stride, &a[l*across], down, across, &b.Data[l*b.Stride], b.Stride)
	}
}

func portable(m, n, k int, c Matrix, a []float64, down, across int, b Matrix) {
	for i := range m {
		row, l := c.Data[i*c.Stride:][:n], 0
		for ; l+4 <= k; l += 4 {
			at := i*down + l*across
			s0, s1, s2, s3 := a[at], a[at+across], a[at+2*across], a[at+3*across]
			b0, b1 := b.Data[l*b.Stride:][:n], b.Data[(l+1)*b.Stride:][:n]
			b2, b3 := b.Data[(l+2)*b.Stride:][:n], b.Data[(l+3)*b.Stride:][:n]
			for j := range row {
				row[j] += s0*b0[j] + s1*b1[j] + s2*b2[j] + s3*b3[j]
			}
		}
		for ; l < k; l++ {
			s := a[i*down+l*across]
			for j, v := range b.Data[l*b.Stride:][:n] {
				row[j] += s * v
			}
		}
	}
}
