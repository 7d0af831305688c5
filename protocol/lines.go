package protocol

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/dac"
	"ionglide/dac/pdq"
	"ionglide/internal/lsq"
)

// A PDQ plays cubic lines, not samples. Generate gives every channel the same
// lines, as short as time and memory allow, and corrects their Bernstein
// coefficients. The rounding is then cancelled by shifting whole lines.

// layLines divides every row but the last among lines, and makes their shapes.
func (g *maker) layLines() error {
	spec, steps := g.job.DAC, g.job.rows()-1
	count := min(steps/pdq.MinSteps, pdq.MaxLines(spec, g.job.Trap.Names()))
	switch {
	case steps < pdq.MinSteps:
		return &LimitError{ConstraintSamplePeriod,
			fmt.Sprintf("a PDQ's shortest cubic line lasts %s, longer than the move", seconds(pdq.MinSteps*spec.Period)), "lengthen move.duration"}
	case steps > count*pdq.MaxSteps:
		return &LimitError{ConstraintMemory,
			fmt.Sprintf("the move takes %d steps, and a PDQ's memory holds %d", steps, count*pdq.MaxSteps), "shorten move.duration or lengthen dac.sample_period"}
	}
	g.shapes = nil
	for i := range count {
		first, length := i*steps/count, (i+1)*steps/count-i*steps/count
		g.lines = append(g.lines, shape{first, slices.Repeat([]float64{1}, length)})
		for b, values := range bernstein(length) {
			if i > 0 {
				g.shapes = append(g.shapes, shape{first, values})
			} else if b > 0 { // the first row stays
				g.shapes = append(g.shapes, shape{1, values[1:]})
			}
		}
	}
	return nil
}

// bernstein returns the four cubic Bernstein polynomials on n steps.
func bernstein(n int) (b [4][]float64) {
	for k := range n {
		u := float64(k) / float64(n-1)
		v := 1 - u
		b[0], b[1], b[2], b[3] = append(b[0], v*v*v), append(b[1], 3*u*v*v), append(b[2], 3*u*u*v), append(b[3], u*u*u)
	}
	return b
}

// asCubics returns a waveform near w that is a cubic along each line, and keeps the limits that w keeps.
func (g *maker) asCubics(w *dac.Waveform) *dac.Waveform {
	near, tame := g.fitCubics(w), g.tameCubics(w)
	n := len(w.Names)
	for _, ch := range g.channels {
		share, most := 0.0, ch.smoothStep()*ch.scale.Step // of the tame cubics
		for i := n + ch.electrodes[0]; i < len(w.Volts); i += n {
			if step := near.Volts[i] - near.Volts[i-n]; math.Abs(step) > most {
				share = max(share, (step-math.Copysign(most, step))/(step-tame.Volts[i]+tame.Volts[i-n]))
			}
		}
		for _, e := range ch.electrodes {
			for i := e; i < len(w.Volts); i += n {
				near.Volts[i] += min(1, share) * (tame.Volts[i] - near.Volts[i])
			}
		}
	}
	return near
}

// tameCubics takes each line's Bernstein coefficients from w itself. Such a cubic is never steeper than w.
func (g *maker) tameCubics(w *dac.Waveform) *dac.Waveform {
	tame := w.Clone()
	for _, line := range g.lines {
		n := len(line.values)
		clear(tame.Volts[line.first*len(w.Names):][:n*len(w.Names)])
		for i, b := range bernstein(n) {
			k, part := line.first+i*(n-1)/3, float64(i*(n-1)%3)/3
			for step, v := range b {
				floats.AddScaled(tame.Row(line.first+step), v*(1-part), w.Row(k))
				floats.AddScaled(tame.Row(line.first+step), v*part, w.Row(k+1))
			}
		}
	}
	return tame
}

// fitCubics fits each line of w by least squares, within the range.
func (g *maker) fitCubics(w *dac.Waveform) *dac.Waveform {
	w = w.Clone()
	for _, line := range g.lines {
		// With AᵀA = UᵀU, fitting A x to y is fitting U x to U⁻ᵀ Aᵀ y, which has four rows.
		n := len(line.values)
		b := bernstein(n)
		a := mat.NewDense(4, n, slices.Concat(b[:]...))
		var (
			normal  mat.SymDense
			chol    mat.Cholesky
			u       mat.TriDense
			project mat.Dense
		)
		normal.SymOuterK(1, a)
		chol.Factorize(&normal)
		chol.UTo(&u)
		_ = project.Solve(u.T(), a) // well conditioned for any n of four or more
		factor := lsq.Matrix{Rows: 4, Data: mat.DenseCopyOf(u.T()).RawMatrix().Data}
		y, x, goal := make([]float64, n), make([]float64, 4), make([]float64, 4)
		for _, ch := range g.channels {
			for k := range y {
				y[k] = w.Row(line.first + k)[ch.electrodes[0]]
			}
			for i := range goal {
				goal[i] = floats.Dot(project.RawRowView(i), y)
			}
			lo, hi := slices.Repeat([]float64{ch.scale.Volts(ch.low)}, 4), slices.Repeat([]float64{ch.scale.Volts(ch.high)}, 4)
			if line.first == 0 {
				lo[0], hi[0] = y[0], y[0]
			}
			g.box.Solve(x, factor, goal, slices.Repeat(y[:1], 4), lo, hi, 1e-8)
			for k := range y {
				for _, e := range ch.electrodes {
					w.Row(line.first + k)[e] = x[0]*b[0][k] + x[1]*b[1][k] + x[2]*b[2][k] + x[3]*b[3][k]
				}
			}
		}
	}
	return w
}

// signedCodes returns the function that turns an electrode's volts into the PDQ's signed codes.
func (g *maker) signedCodes() (func(e int, volts float64) float64, error) {
	spec := g.job.DAC
	wiring, err := spec.Wiring(g.job.Trap.Names())
	return func(e int, volts float64) float64 {
		return math.Ldexp(wiring[e].ToConnector(volts)/(spec.High-spec.Low), spec.Bits)
	}, err
}

// fitLines returns each electrode's lines, for a waveform that is a cubic along each.
func (g *maker) fitLines(w *dac.Waveform) ([][]pdq.Line, error) {
	signed, err := g.signedCodes()
	if err != nil {
		return nil, err
	}
	lines := make([][]pdq.Line, len(w.Names))
	for e := range lines {
		for _, line := range g.lines {
			gap := (len(line.values) - 1) / 3
			var y [4]float64
			for i := range y {
				y[i] = signed(e, w.Row(line.first + i*gap)[e])
			}
			h, d1, d2, d3 := float64(gap), y[1]-y[0], y[2]-2*y[1]+y[0], y[3]-3*y[2]+3*y[1]-y[0]
			c := [4]float64{y[0], (d1 - d2/2 + d3/3) / h, (d2 - d3) / (h * h), d3 / (h * h * h)}
			if moves := floats.Max(y[:])-floats.Min(y[:]) > 1e-6; !moves {
				c = [4]float64{y[0]}
			} else if line.first > 0 {
				c[0] += 0.5 // the PDQ rounds down
			}
			l, err := pdq.NewLine(len(line.values), c)
			if err != nil {
				return nil, fmt.Errorf("%s from sample %d: %w", w.Names[e], line.first, err)
			}
			lines[e] = append(lines[e], l)
		}
	}
	return lines, nil
}

// playLines returns what the PDQ puts out for the lines, ending on w's last row.
func (g *maker) playLines(lines [][]pdq.Line, w *dac.Waveform) (*dac.Waveform, error) {
	signed, err := g.signedCodes()
	if err != nil {
		return nil, err
	}
	last := make([]int, len(w.Names))
	for e, v := range w.Row(w.Len() - 1) {
		last[e] = int(math.Round(signed(e, v)))
	}
	return pdq.NewWaveform(g.job.DAC, w.Names, lines, last)
}

// lineChooser returns a function like chooseSamples, which starts from the lines of smooth and shifts them.
func (g *maker) lineChooser(smooth *dac.Waveform) (chooser, error) {
	signed, err := g.signedCodes()
	if err != nil {
		return nil, err
	}
	lines, err := g.fitLines(smooth)
	if err != nil {
		return nil, err
	}
	return func(t *trial, samples lsq.Matrix, price float64) (*dac.Waveform, error) {
		w, err := g.playLines(lines, smooth)
		if err != nil {
			return nil, err
		}
		n, residual := len(g.channels), slices.Clone(t.residual)
		for j := range samples.Cols() {
			e := g.channels[j%n].electrodes[0]
			floats.AddScaled(residual, w.Row(j / n)[e]-t.wave.Row(j / n)[e], samples.Col(j))
		}
		jac := g.inShapes(samples, g.lines)
		lo, hi := g.room(w, g.lines, func(c *channel) float64 { return c.step })
		for j := range lo {
			step := g.channels[j%n].scale.Step
			floats.Scale(step, jac.Col(j))
			lo[j], hi[j] = wholeCodes(0, lo[j]/step, hi[j]/step)
		}
		shifts := make([]float64, len(lo))
		lsq.Round(shifts, jac, residual, lo, hi, price, g.enough())
		for j, shift := range shifts {
			for _, e := range g.channels[j%n].electrodes {
				lines[e][j/n].A0 += int16(shift * math.Copysign(1, signed(e, 1)-signed(e, 0)))
			}
		}
		return g.playLines(lines, smooth)
	}, nil
}
