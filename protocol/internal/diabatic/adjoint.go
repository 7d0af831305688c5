package diabatic

import (
	"gonum.org/v1/gonum/floats"

	"ionglide/internal/dense"
)

// adjoint differentiates the first parts of a flight's final amplitudes, a row for each.
type adjoint struct {
	*flight
	controls [][]float64 // by point
	rows     int
	// By point and row: the derivatives by each supply's volts, by their lagging, and by each ion's place at fixed volts.
	volts, lagging, places []float64
}

func (f *flight) newAdjoint(controls [][]float64) *adjoint {
	size := len(f.points) * parts
	return &adjoint{f, controls, parts, make([]float64, size*f.supplies()), make([]float64, size*f.supplies()), make([]float64, size*2)}
}

// differentiate returns the derivatives of what was last flown: by unknown, and then by row.
func (a *adjoint) differentiate(rows int) []float64 {
	a.rows = rows
	a.sweep()
	a.throughLags()
	supplies, patterns := a.supplies(), len(a.patterns)
	out, local := make([]float64, a.unknowns()*rows), make([]float64, (4+patterns)*rows)
	for n := range a.points {
		clear(local)
		copy(local, a.places[n*2*rows:][:2*rows])
		dense.MulAdd(4+patterns, rows, supplies, dense.View(local, rows), dense.View(a.controls[n], supplies), dense.View(a.volts[n*rows*supplies:], rows))
		a.terms(a.points[n].tau, func(first int, volts, place, acceleration float64) {
			knot := out[first*rows:]
			for r := range rows {
				one, other := place*local[r]+acceleration*local[2*rows+r], place*local[rows+r]+acceleration*local[3*rows+r]
				knot[r], knot[rows+r] = knot[r]+other+one, knot[rows+r]+other-one
			}
			floats.AddScaled(knot[pathUnknowns*rows:][:patterns*rows], volts, local[4*rows:])
		})
	}
	return out
}

// sweep goes back through the flight. Its matrices have a column for each row of the result.
func (a *adjoint) sweep() {
	rows, last := a.rows, a.modes[1]
	columns := func() []float64 { return make([]float64, dim*rows) }
	shifts, velocities, weights := columns(), columns(), columns()
	for at := range shifts {
		if k, mode := at/rows, at%rows/2; at%2 == 0 {
			shifts[at] = last.to[mode*dim+k]
		} else {
			velocities[at] = last.to[mode*dim+k] / a.swing(last.omegas[mode])
		}
	}
	coefficients, slopes := make([]float64, len(field{})*rows), new(matrix)
	for n := len(a.points) - 1; n >= 0; n-- {
		p := &a.points[n]
		*slopes = a.slopes(p, &a.fields[n], a.shifts[n])
		clear(weights)
		dense.MulTransAdd(dim, rows, dim, dense.View(weights, rows), dense.View(p.kick[:], dim), dense.View(velocities, rows))
		dense.MulTransAdd(dim, rows, dim, dense.View(shifts, rows), dense.View(slopes[:], dim), dense.View(weights, rows))
		floats.AddScaled(velocities, a.step, shifts)

		places := a.places[n*2*rows:][:2*rows]
		clear(places)
		floats.Sub(slopes[:], p.coupled[:])
		for i := range 2 {
			dense.MulTransAdd(1, rows, dim, dense.View(places[i*rows:], rows), dense.View(slopes[3*i:], dim), dense.View(weights, rows))
			byCoefficient(coefficients[i*derivatives*rows:], weights[3*i*rows:], rows, a.shifts[n][3*i:])
		}
		a.byVolts(n, coefficients)
	}
}

// byCoefficient turns the derivatives by an ion's acceleration into those by its Taylor coefficients.
func byCoefficient(dst, weights []float64, rows int, shift []float64) {
	x, y, z := shift[0], shift[1], shift[2]
	for r := range rows {
		u, v, w := weights[r], weights[rows+r], weights[2*rows+r]
		for d, value := range [derivatives]float64{dX: u, dY: v, dZ: w, dXX: u * x, dXY: u*y + v*x, dXZ: u*z + w*x, dYY: v * y, dYZ: v*z + w*y, dZZ: w * z,
			dXXX: u * x * x / 2, dXXY: x * (u*y + v*x/2), dXXZ: x * (u*z + w*x/2), dXXXX: u * x * x * x / 6} {
			dst[d*rows+r] = value
		}
	}
}

// byVolts stores a point's derivatives by the volts and their lagging. The force on the path is not part of a departure, but its error is.
func (a *adjoint) byVolts(n int, coefficients []float64) {
	rows, supplies, perVolt := a.rows, a.supplies(), a.points[n].perVolt
	onPath, whole := a.volts[n*rows*supplies:][:rows*supplies], a.lagging[n*rows*supplies:][:rows*supplies]
	clear(onPath)
	clear(whole)
	dense.MulAdd(supplies, rows, len(field{}), dense.View(whole, rows), dense.View(perVolt, len(field{})), dense.View(coefficients, rows))
	for i := range 2 {
		dense.MulAdd(supplies, rows, 3, dense.View(onPath, rows), dense.View(perVolt[i*derivatives:], len(field{})), dense.View(coefficients[i*derivatives*rows:], rows))
	}
	for c := range supplies {
		gain, cutoff, volts, lagging := 1+a.draw.gains[c], a.draw.cutoffs[c], onPath[c*rows:][:rows], whole[c*rows:][:rows]
		for r, all := range lagging {
			volts[r], lagging[r] = gain*all-volts[r], cutoff*all
		}
	}
}

// throughLags adds to the derivatives by the volts those through their lagging.
func (a *adjoint) throughLags() {
	size := a.rows * a.supplies()
	states := make([]complex128, size)
	for _, l := range a.lags {
		clear(states)
		for k := len(a.points) - 1; k > 0; k-- {
			lagging, now, before := a.lagging[a.inTime(k)*size:][:size], a.volts[a.inTime(k)*size:][:size], a.volts[a.inTime(k-1)*size:][:size]
			for j, state := range states {
				state = l.keep*state + complex(lagging[j], 0)
				taken := real(l.take)*real(state) - imag(l.take)*imag(state)
				states[j], now[j], before[j] = state, now[j]+taken, before[j]-taken
			}
		}
	}
}
