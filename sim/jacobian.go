package sim

import (
	"cmp"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/internal/units"
)

// The length of a flight's residual, and of its first part, the displacement.
const (
	Residuals             = 18
	DisplacementResiduals = 6
)

// Residual returns the numbers that all vanish in the ground state: the real
// and imaginary parts of ⟨a⟩ for the three modes, then of the six ⟨δa δa⟩.
// Their squares add up to Nbar while the squeezing is small.
func (f *Flight) Residual() (r [Residuals]float64) {
	for i, m := range f.Modes {
		r[2*i], r[2*i+1] = real(m.Amplitude), imag(m.Amplitude)
	}
	for i, p := range mat3.Entries {
		var z complex128
		for a := range 6 {
			z += f.mixing[p[0]][a] * f.mixing[p[1]][a]
		}
		r[6+2*i], r[7+2*i] = mat3.EntryWeight(p)*real(z)/4, mat3.EntryWeight(p)*imag(z)/4
	}
	return r
}

// Probe asks for the derivative of Direction·Position at one point of a flight.
type Probe struct {
	Point     int
	Direction [3]float64
}

// Jacobian holds the derivatives of a flight's residual, and then of any
// probes, with respect to every voltage of the waveform, per volt.
type Jacobian struct {
	Rows int
	// Data holds row r for sample k and electrode e at (k*electrodes+e)*Rows+r.
	// The first and last sample define the wells, and have zeros.
	Data []float64
}

// Jacobian differentiates the flight, at about the cost of two more runs.
//
// The solutions that carry the covariance are also the Green's function of the
// centre. An extra acceleration δf at time t changes row r by Σₐ Λ[r][a] Kₐ·δf,
// where K is the symplectic dual of the solutions. For a displacement, Λ is
// constant. Squeezing answers directly to a change in curvature, and so also to
// a change in the path through the third derivative of the potential; its Λ
// gathers that backwards in time. The filter's adjoint then takes each row from
// the electrodes back to the samples.
func (f *Flight) Jacobian(probes ...Probe) (*Jacobian, error) {
	const chunk = 256
	n, rows := f.basis.Len(), Residuals+len(probes)
	jac := &Jacobian{rows, make([]float64, f.rows*n*rows)}
	lambda := make([][6]float64, rows)
	scale := math.Sqrt(f.system.Ion.Mass / (2 * units.HBar))
	for i := range 3 {
		for a, c := range f.mixing[i] {
			lambda[2*i][a], lambda[2*i+1][a] = scale*real(c), scale*imag(c)
		}
	}
	var backs []*backward
	for _, e := range f.system.Trap.Electrodes {
		if e.Kind == electrodes.DC {
			backs = append(backs, &backward{
				field: e.Field, qm: cmp.Or(e.Gain, 1) * f.system.Ion.Charge / f.system.Ion.Mass, index: len(backs),
				lag: make([]float64, f.order*rows), next: make([]float64, f.order*rows), node: make([]float64, rows),
			})
		}
	}
	weights := make([]stepWeights, chunk)
	forces := make([]mat3.Vec, chunk*3*rows)
	for hi := f.Len(); hi > 0; hi -= chunk {
		lo := max(0, hi-chunk)
		err := parallel.Blocks(hi-lo, 32, func(from, to int) error {
			var local electrodes.Local
			for i := from; i < to; i++ {
				if err := f.weigh(&weights[i], f.tape.at(lo+i), &local); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		for i := hi - 1; i >= lo; i-- {
			weights[i-lo].gather(forces[(i-lo)*3*rows:][:3*rows], lambda, f.tape.at(i), i, probes)
		}
		err = parallel.Each(n, func(e int) error { return backs[e].run(f, jac, lo, hi, weights, forces) })
		if err != nil {
			return nil, err
		}
	}
	clear(jac.Data[:n*rows])
	clear(jac.Data[(f.rows-1)*n*rows:])
	return jac, nil
}

const squeezingResiduals = Residuals - DisplacementResiduals

// stepWeights says how the squeezing rows answer, at each node of a step, to
// the six entries of a change in curvature, and to each solution added to the path.
type stepWeights struct {
	curvature, path [3][squeezingResiduals][6]float64
}

func (f *Flight) weigh(dst *stepWeights, r *record, local *electrodes.Local) error {
	const nudge = 1e-9 // m
	qm := f.system.Ion.Charge / f.system.Ion.Mass
	var third [3][6]float64
	for k := range third {
		at := r.at[1]
		at[k] += nudge
		if err := f.basis.LocalTo(local, at, electrodes.Hessian); err != nil {
			return err
		}
		_, h := local.Total(r.volts)
		for c, p := range &mat3.Entries {
			third[k][c] = (qm*h[p[0]][p[1]] - r.m[p[0]][p[1]]) / nudge
		}
	}
	for node := range r.X {
		X := &r.X[node]
		var w, y [3][3]complex128 // each final mode's response to a kick, and its share in the position
		for m := range 3 {
			for k := range 3 {
				var wr, wi, yr, yi float64
				for a := 0; a < 6; a += 2 {
					c, d, u, v := f.mixing[m][a], f.mixing[m][a+1], X[a][k], X[a+1][k]
					wr, wi = wr+real(d)*u-real(c)*v, wi+imag(d)*u-imag(c)*v
					yr, yi = yr+real(c)*u+real(d)*v, yi+imag(c)*u+imag(d)*v
				}
				w[m][k], y[m][k] = complex(wr, wi), complex(yr, yi)
			}
		}
		for i, p := range &mat3.Entries {
			wm, wn, ym, yn, scale := &w[p[0]], &w[p[1]], &y[p[0]], &y[p[1]], -mat3.EntryWeight(p)/4
			for c, q := range &mat3.Entries {
				j, k := q[0], q[1]
				z := wm[j]*yn[k] + wn[j]*ym[k]
				if j != k {
					z += wm[k]*yn[j] + wn[k]*ym[j]
				}
				dst.curvature[node][2*i][c], dst.curvature[node][2*i+1][c] = scale*real(z), scale*imag(z)
			}
		}
		for row := range squeezingResiduals {
			c := &dst.curvature[node][row]
			s0, s1, s2 := dot6(c, &third[0]), dot6(c, &third[1]), dot6(c, &third[2])
			for a := range X {
				dst.path[node][row][a] = s0*X[a][0] + s1*X[a][1] + s2*X[a][2]
			}
		}
	}
	return nil
}

func dot6(a, b *[6]float64) float64 {
	return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] + a[3]*b[3] + a[4]*b[4] + a[5]*b[5]
}

// gather stores each row's response to an acceleration at each node of step i,
// and carries lambda from the step's end back to its start.
func (w *stepWeights) gather(forces []mat3.Vec, lambda [][6]float64, r *record, i int, probes []Probe) {
	rows, h := len(lambda), r.stride.h
	for row := range lambda {
		at := [3][6]float64{lambda[row], lambda[row], lambda[row]}
		switch s := row - DisplacementResiduals; {
		case row >= Residuals && probes[row-Residuals].Point == i:
			for a, x := range r.X[1] {
				lambda[row][a] = mat3.Dot(x, probes[row-Residuals].Direction)
			}
			at[0] = lambda[row]
		case s >= 0 && s < squeezingResiduals:
			for a := range 6 {
				p0, p1, p2 := h*w.path[0][s][a], h*w.path[1][s][a], h*w.path[2][s][a]
				lambda[row][a] += gaussWeight[0]*p0 + gaussWeight[1]*p1 + gaussWeight[2]*p2
				for node := range at {
					at[node][a] = lambda[row][a] - gaussA[node][0]*p0 - gaussA[node][1]*p1 - gaussA[node][2]*p2
				}
			}
		}
		for node := range at {
			l, X := &at[node], &r.X[node]
			for k := range 3 {
				forces[node*rows+row][k] = l[1]*X[0][k] - l[0]*X[1][k] + l[3]*X[2][k] - l[2]*X[3][k] + l[5]*X[4][k] - l[4]*X[5][k]
			}
		}
	}
}

// backward takes one electrode's share of the Jacobian back through the flight.
type backward struct {
	field     electrodes.Field
	qm        float64 // gain × charge over mass
	index     int
	lag, next []float64 // derivatives with respect to the filter's state j, at j*rows
	node      []float64
	d         electrodes.Derivatives
}

func (b *backward) run(f *Flight, jac *Jacobian, lo, hi int, weights []stepWeights, forces []mat3.Vec) error {
	rows, order := jac.Rows, f.order
	column := func(k int) []float64 { return jac.Data[(min(k, f.rows-1)*f.basis.Len()+b.index)*rows:][:rows] }
	for i := hi - 1; i >= lo; i-- {
		r := f.tape.at(i)
		if r.row == 0 {
			break
		}
		clear(b.next)
		for j, v := range r.stride.advance {
			if v != 0 {
				addScaled(b.next[j%order*rows:][:rows], v, b.lag[j/order*rows:])
			}
		}
		b.lag, b.next = b.next, b.lag
		out := column(r.row)
		for node := range 3 {
			if err := b.field.DerivativesTo(&b.d, r.at[node], electrodes.Hessian); err != nil {
				return err
			}
			w, g, m := b.qm*r.stride.h*gaussWeight[node], &b.d.Gradient, &b.d.Hessian
			gx, gy, gz := -w*g[0], -w*g[1], -w*g[2]
			h := [6]float64{w * m[0][0], w * m[1][1], w * m[2][2], w * m[0][1], w * m[0][2], w * m[1][2]}
			force := forces[((i-lo)*3+node)*rows:][:rows]
			for row := range force {
				b.node[row] = force[row][0]*gx + force[row][1]*gy + force[row][2]*gz
			}
			for s := range squeezingResiduals {
				b.node[DisplacementResiduals+s] += dot6(&weights[i-lo].curvature[node][s], &h)
			}
			addScaled(out, 1, b.node)
			for j, c := range r.stride.readout[node] {
				addScaled(b.lag[j*rows:][:rows], c, b.node)
			}
		}
		if r.row < f.rows && f.tape.at(i-1).row != r.row { // the step from the row before kicks the filter
			for j, kick := range f.kick {
				addScaled(out, kick, b.lag[j*rows:])
				addScaled(column(r.row-1), -kick, b.lag[j*rows:])
			}
		}
	}
	return nil
}

func addScaled(dst []float64, s float64, x []float64) {
	x = x[:len(dst)]
	for i, v := range x {
		dst[i] += s * v
	}
}
