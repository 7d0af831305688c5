package gridfit

import (
	"encoding/binary"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	fitDegree = 10
	fitTerms  = (fitDegree + 1) * (fitDegree + 2) * (fitDegree + 3) / 6
)

// fitRow holds one number for each degree in one variable.
type fitRow [fitDegree + 1]float64

// fitPoly holds one number for each term u^a v^b w^c of degree up to fitDegree,
// with a running fastest and c slowest.
type fitPoly [fitTerms]float64

// fitPowers lists a, b and c for the terms of a fitPoly.
var fitPowers = func() (powers [fitTerms][3]int) {
	n := 0
	for c := range fitDegree + 1 {
		for b := range fitDegree + 1 - c {
			for a := range fitDegree + 1 - c - b {
				powers[n] = [3]int{a, b, c}
				n++
			}
		}
	}
	return powers
}()

// windowShape is what least squares needs to know of a window, whatever its
// place and its data. Coordinates run from -1 to 1 across the window.
type windowShape struct {
	// tests[a][i][d] is the orthonormal polynomial of degree d at node i of
	// axis a, over the number of nodes. Sums of products of these with the data
	// are its moments.
	tests [3][]fitRow
	modes []windowMode // in ascending degree
}

// windowMode is one of the polynomials that are fitted. They are orthonormal in
// the mean over the window's nodes.
type windowMode struct {
	degree         int
	terms          []int     // the places in a fitPoly where it is not zero
	moments, coefs []float64 // at those places
}

// shape returns the shape of a window. Windows that agree to round-off share one.
func (g *Grid) shape(start, size [3]int, harmonic bool) *windowShape {
	const maxShapes = 256 // an uneven grid has no end of them
	round := func(x float64) float64 { return math.Round(x*0x1p34) / 0x1p34 }
	var (
		nodes [3][]float64
		width [3]float64
	)
	key := make([]byte, 1, 1024)
	if harmonic {
		key[0] = 1
	}
	for a := range nodes {
		centre, half := g.axes[a].span(start[a], size[a])
		width[a] = max(round(half/g.axes[0].step), 0x1p-34)
		key = binary.LittleEndian.AppendUint64(append(key, byte(size[a])), math.Float64bits(width[a]))
		nodes[a] = make([]float64, size[a])
		for i := range nodes[a] {
			nodes[a][i] = round((g.axes[a].nodes[start[a]+i]-centre)/half+2) - 2
			key = binary.LittleEndian.AppendUint64(key, math.Float64bits(nodes[a][i]))
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.shapes[string(key)]
	if s == nil {
		if len(g.shapes) >= maxShapes {
			clear(g.shapes)
		}
		s = newWindowShape(nodes, width, harmonic)
		g.shapes[string(key)] = s
	}
	return s
}

// span returns the middle and half the width of a run of nodes.
func (a *axis) span(start, size int) (centre, half float64) {
	lo, hi := a.nodes[start], a.nodes[start+size-1]
	return (lo + hi) / 2, (hi - lo) / 2
}

// orthonormalRows returns the orthonormal polynomials on the nodes as tests,
// and the moments of each power: powers[d][k] is that of u^d with polynomial k.
func orthonormalRows(nodes []float64) (tests []fitRow, powers [fitDegree + 1]fitRow) {
	n := float64(len(nodes))
	tests = make([]fitRow, len(nodes))
	var found [][]float64
	q := slices.Repeat([]float64{1}, len(nodes))
	for k := range min(len(nodes), fitDegree+1) {
		for _, earlier := range slices.Concat(found, found) { // twice is enough
			floats.AddScaled(q, -floats.Dot(q, earlier)/n, earlier)
		}
		floats.Scale(math.Sqrt(n/floats.Dot(q, q)), q)
		found = append(found, slices.Clone(q))
		for i, u := range nodes {
			tests[i][k] = q[i] / n
			for d, power := 0, 1.0; d <= fitDegree; d, power = d+1, power*u {
				if d >= k {
					powers[d][k] += tests[i][k] * power
				}
			}
			q[i] *= u
		}
	}
	return tests, powers
}

// newWindowShape orthonormalises the polynomials degree by degree. It leaves out
// those that the nodes cannot see, which are large between them and small on
// them, and stops while enough of the data is left over to measure the noise.
func newWindowShape(nodes [3][]float64, width [3]float64, harmonic bool) *windowShape {
	const maxSwing, maxShare = 5, 0.6
	var (
		s       windowShape
		onNodes [3][fitDegree + 1]fitRow
		mirror  [3]int // 1 where the nodes are symmetric, so that even and odd never mix
	)
	for a, u := range nodes {
		s.tests[a], onNodes[a] = orthonormalRows(u)
		mirror[a] = 1
		for i := range u {
			if u[i] != -u[len(u)-1-i] {
				mirror[a] = 0
			}
		}
	}
	_, between := orthonormalRows(floats.Span(make([]float64, 41), -1, 1))
	class := func(p [3]int) int { return p[0]&mirror[0] | p[1]&mirror[1]<<1 | p[2]&mirror[2]<<2 }
	var (
		terms [8][]int
		found [8][][]float64 // moments on the nodes, moments between them, coefficients
	)
	for t, p := range fitPowers {
		terms[class(p)] = append(terms[class(p)], t)
	}
	thinnest := floats.MinIdx(width[:])
	for degree := range fitDegree + 1 {
		before := len(s.modes)
		for _, lead := range fitPowers {
			if lead[0]+lead[1]+lead[2] != degree || harmonic && lead[thinnest] > 1 {
				continue
			}
			seed := []monomial{{powers: lead, coefficient: 1}}
			if harmonic {
				seed = harmonicFrom(lead, thinnest, width)
			}
			c := class(lead)
			n := len(terms[c])
			v := make([]float64, 3*n)
			for i, t := range terms[c] {
				for _, term := range seed {
					p, k := term.powers, fitPowers[t]
					v[i] += term.coefficient * onNodes[0][p[0]][k[0]] * onNodes[1][p[1]][k[1]] * onNodes[2][p[2]][k[2]]
					v[n+i] += term.coefficient * between[p[0]][k[0]] * between[p[1]][k[1]] * between[p[2]][k[2]]
					if p == k {
						v[2*n+i] += term.coefficient
					}
				}
			}
			for _, earlier := range slices.Concat(found[c], found[c]) {
				floats.AddScaled(v, -floats.Dot(v[:n], earlier[:n]), earlier)
			}
			if norm := floats.Norm(v[:n], 2); maxSwing*norm > floats.Norm(v[n:2*n], 2) {
				floats.Scale(1/norm, v)
				found[c] = append(found[c], v)
				s.modes = append(s.modes, windowMode{degree, terms[c], v[:n], v[2*n:]})
			}
		}
		if float64(len(s.modes)) > maxShare*float64(len(nodes[0])*len(nodes[1])*len(nodes[2])) {
			s.modes = s.modes[:before]
			break
		}
	}
	return &s
}

// monomial is coefficient × u^a v^b w^c, with powers a, b and c.
type monomial struct {
	powers      [3]int
	coefficient float64
}

// harmonicFrom completes a monomial, of power 0 or 1 along the axis across, to a
// solution of Laplace's equation in a window of the given widths. Each term that
// it adds cancels the Laplacian that the last left across the axis.
func harmonicFrom(lead [3]int, across int, width [3]float64) []monomial {
	p := []monomial{{powers: lead, coefficient: 1}}
	for i := 0; i < len(p); i++ {
		for a, n := range p[i].powers {
			if a == across || n < 2 {
				continue
			}
			next := p[i].powers
			next[a] -= 2
			next[across] += 2
			ratio := width[across] / width[a]
			c := -p[i].coefficient * ratio * ratio * float64(n*(n-1)) / float64(next[across]*(next[across]-1))
			if j := slices.IndexFunc(p, func(t monomial) bool { return t.powers == next }); j >= 0 {
				p[j].coefficient += c
			} else {
				p = append(p, monomial{powers: next, coefficient: c})
			}
		}
	}
	return p
}
