package diabatic

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/internal/dense"
	"ionglide/internal/matn"
	"ionglide/internal/units"
)

const (
	dim   = 6       // x, y and z of one ion, and then of the other
	parts = 2 * dim // real and imaginary, of the modes' amplitudes
)

type (
	vector     [dim]float64
	matrix     [dim * dim]float64       // row by row
	field      [2 * derivatives]float64 // the Taylor coefficients of each ion's acceleration in the trap
	amplitudes [parts]float64           // ⟨a⟩ of each mode, from the lowest
)

func (m *matrix) times(v vector) (out vector) {
	for r := range out {
		row := (*vector)(m[r*dim:])
		out[r] = row[0]*v[0] + row[1]*v[1] + row[2]*v[2] + row[3]*v[3] + row[4]*v[4] + row[5]*v[5]
	}
	return out
}

func (v *vector) add(scale float64, w vector) {
	for k := range v {
		v[k] += scale * w[k]
	}
}

// modes are those of ions at rest.
type modes struct {
	omegas   vector
	to, from matrix // between the ions' shifts and the real parts of the amplitudes
}

func (a *axis) modesAt(p *point) *modes {
	root := func(k int) float64 { return math.Sqrt(a.Ions[k/3].Mass / a.mobility[k]) }
	m, curvature := new(modes), mat.NewSymDense(dim, nil)
	for at, slope := range p.coupled {
		curvature.SetSym(at/dim, at%dim, -slope*a.mobility[at/dim]*root(at/dim)/root(at%dim))
	}
	values, vectors := matn.Eigen(curvature)
	for mode, value := range values {
		m.omegas[mode] = math.Sqrt(value)
		for k := range dim {
			scale := root(k) * math.Sqrt(m.omegas[mode]/(2*units.HBar))
			m.to[mode*dim+k], m.from[k*dim+mode] = vectors.At(mode, k)*scale, vectors.At(mode, k)/scale
		}
	}
	return m
}

// apart returns the way from ion 0 to ion 1, and one over its length.
func (p *point) apart(shift vector) (way [3]float64, inverse float64) {
	way = [3]float64{p.gap() + shift[3] - shift[0], shift[4] - shift[1], shift[5] - shift[2]}
	return way, 1 / math.Sqrt(way[0]*way[0]+way[1]*way[1]+way[2]*way[2])
}

// force returns the accelerations of ions that are shifted from a point, less those on their paths.
func (a *axis) force(p *point, in *field, shift vector) (f vector) {
	way, inverse := p.apart(shift)
	for i := range 2 {
		c, x, y, z, push := in[i*derivatives:][:derivatives], shift[3*i], shift[3*i+1], shift[3*i+2], a.push[i]*inverse*inverse*inverse
		f[3*i] = c[dX] + x*(c[dXX]+x*(c[dXXX]/2+x*c[dXXXX]/6)) + y*(c[dXY]+x*c[dXXY]) + z*(c[dXZ]+x*c[dXXZ]) + push*way[0] - a.push[i]/(p.gap()*p.gap())
		f[3*i+1] = c[dY] + x*(c[dXY]+x*c[dXXY]/2) + y*c[dYY] + z*c[dYZ] + push*way[1]
		f[3*i+2] = c[dZ] + x*(c[dXZ]+x*c[dXXZ]/2) + y*c[dYZ] + z*c[dZZ] + push*way[2]
	}
	return f
}

// slopes returns the derivatives of force by the shifts.
func (a *axis) slopes(p *point, in *field, shift vector) (m matrix) {
	way, inverse := p.apart(shift)
	for i := range 2 {
		c, x, y, z, push := in[i*derivatives:][:derivatives], shift[3*i], shift[3*i+1], shift[3*i+2], a.push[i]*inverse*inverse*inverse
		xx, xy, xz := c[dXX]+x*(c[dXXX]+x*c[dXXXX]/2)+y*c[dXXY]+z*c[dXXZ], c[dXY]+x*c[dXXY], c[dXZ]+x*c[dXXZ]
		for r, own := range [3][3]float64{{xx, xy, xz}, {xy, c[dYY], c[dYZ]}, {xz, c[dYZ], c[dZZ]}} {
			row := m[(3*i+r)*dim:][:dim]
			row[r], row[3+r] = -push, push
			for k, w := range way {
				along := 3 * push * way[r] * w * inverse * inverse
				row[k], row[3+k] = row[k]+along, row[3+k]-along
				row[3*i+k] += own[k]
			}
		}
	}
	return m
}

// flight is the ions' departure from a course under one draw of the errors. Its memory serves for one draw after another.
type flight struct {
	*course
	draw   draw
	fields []field // by point, with the errors
	shifts []vector
}

func (c *course) newFlight() *flight {
	return &flight{course: c, fields: make([]field, len(c.points)), shifts: make([]vector, len(c.points))}
}

func (f *flight) set(d draw) {
	f.draw = d
	errors := make([]float64, f.supplies())
	for n := range f.points {
		p, in := &f.points[n], &f.fields[n]
		for c := range errors {
			errors[c] = d.gains[c]*p.volts[c] + d.cutoffs[c]*p.lagging[c] + d.offsets[c]
		}
		floats.AddScaledTo(in[:], p.trap[:], d.rf, p.perRF[:])
		for k := range dim {
			in[k/3*derivatives+k%3] = -f.pull[k/3] * d.field[k%3]
		}
		dense.MulAdd(1, len(in), len(errors), dense.Matrix{Data: in[:]}, dense.Matrix{Data: errors}, dense.Matrix{Data: p.perVolt, Stride: len(in)})
	}
}

// rest returns the shifts at which the errors leave the ions in equilibrium at the point of an end.
func (f *flight) rest(n int, m *modes) (shift vector) {
	for range 4 { // each gains a factor of a hundred
		force := f.force(&f.points[n], &f.fields[n], shift)
		floats.Mul(force[:], f.mobility[:])
		step := m.to.times(force)
		for k, omega := range m.omegas {
			step[k] /= omega * omega
		}
		shift.add(1, m.from.times(step))
	}
	return shift
}

// swing returns the leapfrog's peak velocity for a mode of unit amplitude, which is a little less than omega.
func (c *course) swing(omega float64) float64 { return math.Sin(omega*c.step) / c.step }

// fly returns the amplitudes at the end, given those at the start.
func (f *flight) fly(start amplitudes) (end amplitudes) {
	first, last := f.modes[0], f.modes[1]
	var re, im vector
	for k, omega := range first.omegas {
		re[k], im[k] = start[2*k], start[2*k+1]*f.swing(omega)
	}
	shift, velocity := first.from.times(re), first.from.times(im)
	shift.add(1, f.rest(0, first))
	for n := range f.points {
		if n > 0 {
			shift.add(f.step, velocity)
		}
		p := &f.points[n]
		f.shifts[n] = shift
		velocity.add(1, p.kick.times(f.force(p, &f.fields[n], shift)))
	}
	shift.add(-1, f.rest(len(f.points)-1, last))
	re, im = last.to.times(shift), last.to.times(velocity)
	for k, omega := range last.omegas {
		end[2*k], end[2*k+1] = re[k], im[k]/f.swing(omega)
	}
	return end
}
