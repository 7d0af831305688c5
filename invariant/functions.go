package invariant

import (
	"math"

	"ionglide/internal/mat3"
)

// Quintic returns the lowest polynomial that rises from 0 at tau = 0 to 1 at
// tau = 1 with no slope or curvature at either end, and its two derivatives.
func Quintic(tau float64) (f, df, ddf float64) {
	rest := 1 - tau
	return tau * tau * tau * (10 + tau*(6*tau-15)), 30 * tau * tau * rest * rest, 60 * tau * rest * (rest - tau)
}

// Control returns control function k = 0, 1, ... and its two derivatives:
//
//	g = (sin(nπτ) - (n/b) sin(bπτ)) / n²,  n = k + 3,
//
// with b = 1 for odd n and 2 for even n. All three vanish at both ends. Even k
// are symmetric about tau = 1/2, and odd k antisymmetric. Dividing by n² gives
// every second derivative an amplitude near π².
func Control(k int, tau float64) (g, dg, ddg float64) {
	n, b := float64(k+3), float64(1+k%2)
	sn, cn := math.Sincos(n * math.Pi * tau)
	sb, cb := math.Sincos(b * math.Pi * tau)
	return control(n, b, complex(cn, sn), complex(cb, sb))
}

// control is Control given the phases exp(i n π tau) and exp(i b π tau).
func control(n, b float64, pn, pb complex128) (g, dg, ddg float64) {
	return (imag(pn)/n - imag(pb)/b) / n,
		math.Pi * (real(pn) - real(pb)) / n,
		math.Pi * math.Pi * (b*imag(pb)/n - imag(pn))
}

// table holds the value, slope and curvature of a run of functions at one time.
type table [3][]float64

// controls tabulates count of the control functions that s selects. It leaves
// out the lowest skip polynomials, which that many via points would cancel.
func (s *Spec) controls(count, skip int, tau float64) table {
	flat := make([]float64, 3*count)
	t := table{flat[:count:count], flat[count : 2*count : 2*count], flat[2*count:]}
	stride := 1
	if s.Symmetric {
		stride = 2
	}
	switch {
	case tau == 0 || tau == 1: // exactly zero, so that the end wells are exact
	case s.Functions == Polynomials:
		t.fillPolynomials((skip+stride-1)/stride*stride, stride, tau)
	default:
		t.fillSines(stride, tau)
	}
	return t
}

// fillPolynomials tabulates polynomials first, first + stride, ... Polynomial k
// has degree k + 6: it is the Legendre polynomial of degree k + 3, integrated
// three times, which is τ³(1-τ)³ times a Gegenbauer polynomial of degree k.
func (t table) fillPolynomials(first, stride int, tau float64) {
	x, arch := 2*tau-1, tau*(1-tau)
	cube := jet{arch, -x, -2}
	cube = cube.times(cube).times(cube)
	before, c := jet{}, jet{1}
	for k, i := 0, 0; i < len(t[0]); k++ {
		n := float64(k)
		if k == first+i*stride {
			// The second derivative then has an amplitude near π², as for the sines.
			g, scale := cube.times(c), 2900*math.Pow(n+3.5, 1.5)/((n+1)*(n+2)*(n+3)*(n+4)*(n+5)*(n+6))
			t[0][i], t[1][i], t[2][i] = scale*g[0], scale*g[1], scale*g[2]
			i++
		}
		next := mat3.AddScaled(mat3.Scale((2*n+7)/(n+1), c.times(jet{x, 2})), -(n+6)/(n+1), before)
		before, c = c, next
	}
}

// fillSines tabulates Control 0, stride, 2 stride, ...
func (t table) fillSines(stride int, tau float64) {
	sin, cos := math.Sincos(math.Pi * tau)
	first := complex(cos, sin)
	low := [2]complex128{first, first * first}
	phase := low[0] * low[1]
	for i := range t[0] {
		k := i * stride
		t[0][i], t[1][i], t[2][i] = control(float64(k+3), float64(1+k%2), phase, low[k%2])
		phase *= low[stride-1]
	}
}

// jet is a function's value and first two derivatives.
type jet [3]float64

func (a jet) times(b jet) jet {
	return jet{a[0] * b[0], a[1]*b[0] + a[0]*b[1], a[2]*b[0] + 2*a[1]*b[1] + a[0]*b[2]}
}

// cardinal returns the lowest polynomial with homogeneous end conditions that
// is 1 at via point j and 0 at the others.
func cardinal(via []Via, j int, tau float64) jet {
	at := via[j].Tau
	w := 1 / (at * (1 - at))
	arch := jet{w * tau * (1 - tau), w * (1 - 2*tau), -2 * w}
	p := arch.times(arch).times(arch)
	for i, v := range via {
		if i != j {
			p = p.times(jet{(tau - v.Tau) / (at - v.Tau), 1 / (at - v.Tau), 0})
		}
	}
	return p
}
