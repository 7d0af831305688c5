package dac

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/dac/internal/spline"
	"ionglide/internal/lsq"
)

// cubics is the encoder of an instrument that plays cubic lines in 16-bit
// arithmetic, with the same knots on every channel. Lines need not join.
type cubics struct {
	spec   Spec
	wiring []Channel
	knots  []int // line i has the rows from knots[i] up to knots[i+1]; the last knot is the last row
	pieces map[int]*piece
}

// piece is what all lines of one length share.
type piece struct {
	bernstein [4][]float64
	ones      []float64
	// With A the Bernstein polynomials and AᵀA = UᵀU, fitting A x to y is fitting
	// U x to U⁻ᵀ Aᵀ y, which has four rows. factor is U, and project is U⁻ᵀ Aᵀ.
	factor  lsq.Matrix
	project mat.Dense
}

// evenKnots divides steps among count lines.
func evenKnots(steps, count int) []int {
	knots := make([]int, count+1)
	for i := range knots {
		knots[i] = i * steps / count
	}
	return knots
}

// newCubics needs at least four rows in each line.
func newCubics(spec Spec, wiring []Channel, knots []int) *cubics {
	c := &cubics{spec: spec, wiring: wiring, knots: knots, pieces: map[int]*piece{}}
	for i, first := range knots[:len(knots)-1] {
		if n := knots[i+1] - first; c.pieces[n] == nil {
			c.pieces[n] = newPiece(n)
		}
	}
	return c
}

func newPiece(n int) *piece {
	p := &piece{ones: slices.Repeat([]float64{1}, n)}
	for k := range n {
		u := float64(k) / float64(n-1)
		v := 1 - u
		for i, value := range [4]float64{v * v * v, 3 * u * v * v, 3 * u * u * v, u * u * u} {
			p.bernstein[i] = append(p.bernstein[i], value)
		}
	}
	var (
		normal mat.SymDense
		chol   mat.Cholesky
		u      mat.TriDense
	)
	a := mat.NewDense(4, n, slices.Concat(p.bernstein[:]...))
	normal.SymOuterK(1, a)
	chol.Factorize(&normal)
	chol.UTo(&u)
	_ = p.project.Solve(u.T(), a) // well conditioned for any n of four or more
	p.factor = lsq.Matrix{Rows: 4, Data: mat.DenseCopyOf(u.T()).RawMatrix().Data}
	return p
}

// valuesTo stores in dst the cubic with the Bernstein coefficients x.
func (p *piece) valuesTo(dst []float64, x [4]float64) {
	// Summing differences from x[0] keeps a constant, and the first row, exact.
	for k := range p.ones {
		dst[k] = x[0] + (x[1]-x[0])*p.bernstein[1][k] + (x[2]-x[0])*p.bernstein[2][k] + (x[3]-x[0])*p.bernstein[3][k]
	}
}

// lines yields the first row and the piece of each line.
func (c *cubics) lines(yield func(first int, p *piece) bool) {
	for i, first := range c.knots[:len(c.knots)-1] {
		if !yield(first, c.pieces[c.knots[i+1]-first]) {
			return
		}
	}
}

func (c *cubics) shapes() (shapes []Shape) {
	for first, p := range c.lines {
		for i, values := range p.bernstein {
			if first > 0 {
				shapes = append(shapes, Shape{first, values})
			} else if i > 0 { // the first row stays
				shapes = append(shapes, Shape{1, values[1:]})
			}
		}
	}
	return shapes
}

func (c *cubics) increments() (shapes []Shape) {
	for first, p := range c.lines {
		if first > 0 {
			shapes = append(shapes, Shape{first, p.ones})
		}
	}
	return shapes
}

// margins allows for a line's arithmetic, which can stray from its cubic by two
// codes, and for a fitted cubic being steeper than the plan that it follows.
func (*cubics) margins() Margins { return Margins{Codes: 2, SlewShare: 0.8} }

// fit takes each column's noted or else least-squares cubics, and blends in as much
// of its gentle cubics as keeps the steps within their bound.
func (c *cubics) fit(w *Waveform, notes []string, bounds []Bounds) {
	var box lsq.Box
	noted, knots := c.spec.notedKnots(&Waveform{Names: w.Names, Volts: w.Volts, Notes: notes})
	y, near, gentle := make([]float64, w.Len()), make([]float64, w.Len()), make([]float64, w.Len())
	for e, b := range bounds {
		for k := range y {
			y[k] = w.Row(k)[e]
		}
		copy(near, y)
		copy(gentle, y)
		for first, p := range c.lines {
			p.valuesTo(near[first:], p.nearest(&box, y[first:][:len(p.ones)], b, first == 0))
			p.valuesTo(gentle[first:], p.gentle(y[first:]))
		}
		if slices.Equal(knots, c.knots) {
			for i, l := range noted[e] {
				newSplineOutput(c.spec, w.Names[e]).restore(near[knots[i]:], y[knots[i]:knots[i+1]], l, b, i == 0)
			}
		}
		share := 0.0
		for k := 1; k < len(y); k++ {
			if step := near[k] - near[k-1]; math.Abs(step) > b.Step {
				share = max(share, (step-math.Copysign(b.Step, step))/(step-gentle[k]+gentle[k-1]))
			}
		}
		for k := range y {
			w.Row(k)[e] = near[k] + min(1, share)*(gentle[k]-near[k])
		}
	}
}

// nearest returns the Bernstein coefficients, within the bounds, of the cubic
// nearest to y. If pinned, it starts on y[0].
func (p *piece) nearest(box *lsq.Box, y []float64, b Bounds, pinned bool) (x [4]float64) {
	start := [4]float64{y[0], y[0], y[0], y[0]}
	if floats.Max(y) == floats.Min(y) {
		return start
	}
	var goal [4]float64
	for i := range goal {
		goal[i] = floats.Dot(p.project.RawRowView(i), y)
	}
	lo, hi := slices.Repeat([]float64{b.Low}, 4), slices.Repeat([]float64{b.High}, 4)
	if pinned {
		lo[0], hi[0] = y[0], y[0]
	}
	const ridge = 1e-8 // the solver needs one; the factor's entries are of order 1 or more
	box.Solve(x[:], p.factor, goal[:], start[:], lo, hi, ridge)
	return x
}

// gentle returns Bernstein coefficients taken from y itself, which has a row
// beyond the line. Such a cubic is never steeper than y, nor outside its range.
func (p *piece) gentle(y []float64) (x [4]float64) {
	for i := range x {
		thirds := i * (len(p.ones) - 1)
		x[i] = y[thirds/3] + float64(thirds%3)/3*(y[thirds/3+1]-y[thirds/3])
	}
	return x
}

func (c *cubics) encode(w *Waveform, shifts []int) (*Waveform, error) {
	n, last := len(w.Names), w.Len()-1
	y, codes := make([]float64, w.Len()), make([]int, w.Len())
	for e, name := range w.Names {
		out := newSplineOutput(c.spec, name)
		for k := range y {
			v := w.Row(k)[e]
			code, ok := out.scale.Code(v)
			if !ok {
				return nil, &RangeError{Electrode: name, Sample: k, Volts: v, Limit: out.scale.Volts(code)}
			}
			if y[k] = out.value(v); k == last {
				w.Row(k)[e] = out.scale.Volts(code)
			}
		}
		lines := make([]spline.Line, 0, len(c.knots))
		for first, p := range c.lines {
			shift := 0
			if first > 0 {
				shift = shifts[(len(lines)-1)*n+e]
			}
			l, err := out.line(y[first:][:len(p.ones)], shift, first == 0)
			if err != nil {
				return nil, fmt.Errorf("dac: %s from sample %d: %w", name, first, err)
			}
			l.CodesTo(codes[first:])
			lines = append(lines, l)
		}
		for k, code := range codes[:last] {
			w.Row(k)[e] = out.volts(code)
		}
		w.Notes = append(w.Notes, spline.Note(linesKey(c.spec.Model), name, lines))
	}
	return w, nil
}

// splineOutput converts between an electrode's volts and the signed 16-bit values
// of its spline. A DAC with fewer bits drops the lowest of them.
type splineOutput struct {
	scale    Scale
	dropped  int // bits
	inverted bool
}

func newSplineOutput(spec Spec, electrode string) splineOutput {
	return splineOutput{spec.Scale(electrode), 16 - spec.Bits, spec.Channels[electrode].Gain < 0}
}

// value returns volts in the DAC's own signed codes, unrounded.
func (o splineOutput) value(volts float64) float64 {
	code := (volts - o.scale.Low) / o.scale.Step
	if o.inverted {
		code = float64(o.scale.Codes-1) - code
	}
	return code - float64(o.scale.Codes/2)
}

// volts returns what the electrode receives for a value of the spline.
func (o splineOutput) volts(value int) float64 {
	code := value>>o.dropped + o.scale.Codes/2
	if o.inverted {
		code = o.scale.Codes - 1 - code
	}
	return o.scale.Volts(code)
}

// line returns the line that plays y, a cubic in the DAC's signed codes, raised
// by shift codes at the electrode. If pinned, it starts on the code nearest to y[0].
func (o splineOutput) line(y []float64, shift int, pinned bool) (spline.Line, error) {
	const flat = 1e-6 // codes: what rounding leaves in a constant
	unit, gap := float64(int(1)<<o.dropped), (len(y)-1)/3
	nodes := []float64{y[0], y[gap], y[2*gap], y[3*gap]}
	// The cubic's value and derivatives, from its forward differences.
	h, d1, d2, d3 := float64(gap), nodes[1]-nodes[0], nodes[2]-2*nodes[1]+nodes[0], nodes[3]-3*nodes[2]+3*nodes[1]-nodes[0]
	c := [4]float64{y[0] + 0.5, (d1 - d2/2 + d3/3) / h, (d2 - d3) / (h * h), d3 / (h * h * h)} // the instrument rounds down
	constant := floats.Max(nodes)-floats.Min(nodes) <= flat
	if constant {
		c = [4]float64{}
	}
	if constant || pinned {
		c[0] = math.RoundToEven(y[0]) + math.Floor(unit/2)/unit
	}
	floats.Scale(unit, c[:])
	if length := float64(len(y)); length > spline.MaxSteps {
		// The nearest quadratic takes up the rounding of the cubic term, all but a sixteenth.
		miss := math.RoundToEven(c[3]*0x1p32)/0x1p32 - c[3]
		c[1], c[2], c[3] = c[1]+miss*length*length*3/32, c[2]-miss*length/2, c[3]+miss
	}
	if o.inverted {
		shift = -shift
	}
	c[0] = math.RoundToEven(c[0]) + unit*float64(shift)
	l, err := spline.New(len(y), c)
	if err != nil {
		return l, err
	}
	return l, l.Check()
}

// restore stores in dst the cubic, in volts, that line turns into l, provided that
// l plays the rows y and the cubic keeps the bounds. A least-squares cubic would
// round differently, and undo the cancellation for which l was chosen.
func (o splineOutput) restore(dst, y []float64, l spline.Line, b Bounds, pinned bool) {
	unit, v := float64(int(1)<<o.dropped), l.Load()
	start, step := float64(l.A0)/unit-0.5, o.scale.Step
	if pinned || l.A1 == 0 && l.A2 == 0 && l.A3 == 0 {
		start = float64(l.A0 >> o.dropped)
	}
	if o.inverted {
		step = -step
	}
	cubic := make([]float64, len(y))
	for k, row := range y {
		value := start + float64(v[0]-int64(l.A0)<<32)*0x1p-32/unit
		cubic[k] = row + (value-float64(v.Code()>>o.dropped))*step
		if math.Abs(o.volts(int(v.Code()))-row) > o.scale.Step/2 || cubic[k] < b.Low || cubic[k] > b.High {
			return
		}
		v.Step()
	}
	copy(dst, cubic)
}
