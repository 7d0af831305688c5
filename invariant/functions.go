package invariant

import "math"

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

// controls tabulates control functions 0, stride, 2 stride, ...
func controls(count, stride int, tau float64) table {
	flat := make([]float64, 3*count)
	t := table{flat[:count:count], flat[count : 2*count : 2*count], flat[2*count:]}
	if tau == 0 || tau == 1 {
		return t // exactly zero, so that the end wells are exact
	}
	sin, cos := math.Sincos(math.Pi * tau)
	first := complex(cos, sin)
	low := [2]complex128{first, first * first}
	phase := low[0] * low[1]
	for i := range count {
		k := i * stride
		t[0][i], t[1][i], t[2][i] = control(float64(k+3), float64(1+k%2), phase, low[k%2])
		phase *= low[stride-1]
	}
	return t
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
