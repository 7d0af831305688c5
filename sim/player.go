package sim

import (
	"context"
	"errors"
	"math"
	"math/bits"
	"slices"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
)

const (
	// modePhase is the most radians of a mode in one step. The mode's frequency then errs by about 1e-10 of itself.
	modePhase = 0.3
	// rfPhase is the most radians of the rf in one step, at a Mathieu q of 0.3 or
	// less. Radial frequencies then err by about 1e-5 of themselves.
	rfPhase = 2.0
	// slack is how far a step may exceed its limit before it is halved.
	slack = 1.25
	// finest is the number of halvings after which the ion counts as lost.
	finest = 24
	// settled is the shift of the well, in metres, left in a filter that counts as settled.
	settled = 3e-13
	// coast is the least time, in seconds, for which the ions are followed after the last row.
	coast = 1e-6
	// escaped is the distance from its start, in metres, at which an ion counts as gone.
	escaped = 0.05
)

// cursor is all that a player needs to go on from the end of a step.
type cursor struct {
	state state
	lag   *tapState
	row   int // being held; from the number of rows on, the ions coast
	hold  hold
	// rate is the fewest steps a second that the last step found necessary.
	rate float64
	// pull is each ion's mean acceleration in the last step.
	pull, anchors []mat3.Vec
}

// hold is a time in which the DAC's output does not change, divided into n
// steps of length h that may be halved further.
type hold struct {
	start, h float64
	n        int
	done     int // in units of h / 2^finest
}

func (h *hold) over() bool       { return h.done == h.n<<finest }
func (h *hold) elapsed() float64 { return h.h * float64(h.done) / (1 << finest) }
func (c *cursor) time() float64  { return c.hold.start + c.hold.elapsed() }

func (c *cursor) clone() cursor {
	d := *c
	d.state, d.lag, d.pull, d.anchors = c.state.clone(), c.lag.clone(), slices.Clone(c.pull), slices.Clone(c.anchors)
	return d
}

// player carries ions through a waveform. Steps end on the samples' edges, and
// the filter's output at each node is exact. The fields are expanded to third
// order about the middle of a step, so that one evaluation serves all its stages.
type player struct {
	cursor
	*model
	*integrator
	wave *dac.Waveform
	// reach is how far, in metres, an expansion is trusted.
	reach float64
	// fastestPole is the filters' largest, in 1/s.
	fastestPole float64
	tape        *tape // nil unless the steps are kept
	spare       state // for secular
}

// newPlayer returns a player at time t that holds the first row of w, with the ions in state s.
func newPlayer(m *model, w *dac.Waveform, s state, t float64) (*player, error) {
	n := len(m.ions)
	p := &player{model: m, integrator: newIntegrator(m), wave: w}
	p.cursor = cursor{state: s.clone(), lag: m.voltages.start(), row: -1, hold: hold{start: t}, pull: make([]mat3.Vec, n), anchors: p.integrator.anchors}
	for i := range n {
		if err := p.expand(i, *s.position(i)); err != nil {
			return nil, err
		}
	}
	for _, f := range m.filters {
		p.fastestPole = max(p.fastestPole, f.Fastest)
	}
	// The force errs by the cube of the distance, with opposite signs before and
	// after the middle of a step. At a fiftieth of the fields' scale, what does not cancel is under a picometre.
	const share, farthest = 0.02, 1e-6
	p.reach = min(farthest, share*fieldScale(p.expansions[0]))
	p.load(slices.Repeat(w.Row(0), 3))
	p.rate = p.neededRate(t)
	return p, nil
}

// fieldScale returns the distance over which the electrodes' curvatures change by their own size.
func fieldScale(e *electrodes.Expansion) float64 {
	second, third := 0.0, 0.0
	for i, v := range e.DC {
		if c := i % taylor.Size; c >= taylor.Third {
			third += v * v
		} else if c >= taylor.Hessian {
			second += v * v
		}
	}
	const least = 5e-6 // m; no trap is smaller, though a polynomial's curvature may vanish at a point
	if third == 0 {
		return math.Inf(1)
	}
	return max(least, math.Sqrt(second/third))
}

func (p *player) expand(i int, at mat3.Vec) error {
	if p.tape != nil {
		p.expansions[i] = p.tape.newExpansion()
	} else if p.expansions[i] == nil {
		p.expansions[i] = new(electrodes.Expansion)
	}
	p.cursor.anchors[i] = at
	return p.forces.expand(p.expansions[i], p.bases[i], at)
}

// resume goes on from a checkpoint, which it does not modify.
func (p *player) resume(c *cursor) error {
	p.cursor = c.clone()
	p.integrator.anchors = p.cursor.anchors
	for i, at := range p.cursor.anchors {
		if err := p.expand(i, at); err != nil {
			return err
		}
	}
	return nil
}

// input returns the voltages that the DAC puts out.
func (p *player) input() []float64 { return p.wave.Row(max(0, min(p.row, p.wave.Len()-1))) }

// finished reports whether the ions have coasted, and the filter has settled about a well of the given angular frequency.
func (p *player) finished(omega float64) bool {
	if p.row < p.wave.Len() || !p.hold.over() {
		return false
	}
	for i, ion := range p.model.ions {
		pull := 0.0
		for j, lag := range p.lag.lag {
			g := taylor.Row(p.expansions[i].DC, j%len(p.filters))
			pull += math.Abs(lag) * (math.Abs(g[0]) + math.Abs(g[1]) + math.Abs(g[2]) + 1)
		}
		if math.Abs(ion.Charge/ion.Mass)*pull > settled*omega*omega {
			return false
		}
	}
	return true
}

// nextHold begins the next row, or a stretch of coasting after the last.
func (p *player) nextHold() {
	before, span := p.input(), p.wave.Period
	if p.row++; p.row < p.wave.Len() {
		p.lag.edge(before, p.input())
	} else if span = coast; p.row > p.wave.Len() {
		span = coast / 8 // a short wait between looks at whether the filter has settled
	}
	n := max(1, int(math.Ceil(min(span*p.rate, 1<<30)-1e-9)))
	if spare := bits.Len(uint(n)) - 4; spare > 0 { // few lengths of step, since each needs the filter's exponentials
		n = ((n-1)>>spare + 1) << spare
	}
	p.hold = hold{start: p.time(), h: span / float64(n), n: n}
}

// step takes one step.
func (p *player) step() error {
	if p.hold.over() {
		p.nextHold()
	}
	t, since := p.time(), p.hold.elapsed()
	level := finest - min(finest, bits.TrailingZeros(uint(p.hold.done))) // the longest step that fits here
	for ; ; level++ {
		h := math.Ldexp(p.hold.h, -level)
		// A filter that is quicker than the ions needs short steps only just after an edge.
		if level < finest && (h*p.rate > slack || h*p.fastestPole > 1 && h > since && p.row <= p.wave.Len()) {
			continue
		}
		if err := p.anchor(h); err != nil {
			return p.lost(err)
		}
		p.load(p.lag.peek(h, p.input()))
		if p.rate = p.neededRate(t); h*p.rate <= slack {
			return p.take(t, h, level)
		}
		if level == finest || !(p.rate < fastestSteps) {
			return p.lost(errors.New("it runs into an electrode or off to infinity"))
		}
	}
}

// fastestSteps is a rate of steps, in 1/s, that no trapped ion needs: that of one at 100 km/s.
const fastestSteps = 1e11

// anchor expands the fields about where each ion will be in the middle of a step.
// An ion that has hardly moved keeps its expansion.
func (p *player) anchor(h float64) error {
	const still = 1. / 32 // of the reach; the curvature then errs by 2e-7 of itself
	for i, at := range p.cursor.anchors {
		middle := mat3.AddScaled(mat3.AddScaled(*p.state.position(i), h/2, *p.state.velocity(i)), h*h/8, p.pull[i])
		if !(mat3.Dist(middle, at) < still*p.reach) {
			if err := p.expand(i, middle); err != nil {
				return err
			}
		}
	}
	return nil
}

// neededRate returns the fewest steps a second that resolve the modes and the rf, and keep each ion within reach.
func (p *player) neededRate(t float64) float64 {
	rate, omega := p.fastestRate(p.state)/modePhase, p.forces.omega()
	sin, _ := p.forces.wave(t)
	for i, ion := range p.model.ions {
		speed := mat3.Norm(*p.state.velocity(i))
		if omega > 0 {
			rf, k := (*taylor.Cubic)(&p.expansions[i].RF), ion.Charge/(ion.Mass*omega)
			quiver := mat3.Scale(k, mat3.Vec(rf[:3]))
			speed = mat3.Norm(mat3.AddScaled(*p.state.velocity(i), sin, quiver)) + mat3.Norm(quiver)
			rate = max(rate, omega/rfPhase*rfRefinement(rf, k/omega))
		}
		rate = max(rate, speed/(2*p.reach))
	}
	return rate
}

// rfRefinement returns how much shorter than rfPhase a step must be, where k is Q/mΩ².
//
// The harmonics of the micromotion grow with q. And the rf's mean force errs by the
// sixth power of the step, which shifts an ion in proportion to its distance from the rf null.
func rfRefinement(rf *taylor.Cubic, k float64) float64 {
	const (
		harmless = 0.5e-6 // m off the null, where the shift is 10 pm
		most     = 2.5    // beyond this the error is under 1e-7 of the force
	)
	curvature := mat3.Frobenius(rf.Hessian().Matrix()) / math.Sqrt2
	refinement := max(1, 0.55+1.5*2*math.Abs(k)*curvature)
	if field := mat3.Norm(mat3.Vec(rf[:3])); field > harmless*curvature {
		refinement = max(refinement, min(most, math.Sqrt(math.Cbrt(field/(harmless*curvature)))))
	}
	return refinement
}

// take makes the step whose fields are loaded.
func (p *player) take(t, h float64, level int) error {
	p.spread(p.forces, t, h)
	for i := range p.pull {
		p.pull[i] = *p.state.velocity(i)
	}
	if p.tape != nil {
		p.tape.add(p, t, h)
	} else {
		p.integrator.advance(p.state)
	}
	p.lag.advance()
	p.hold.done += 1 << (finest - level)
	const diverged = 1e50
	for i, start := range p.starts {
		p.pull[i] = mat3.Scale(1/h, mat3.Sub(*p.state.velocity(i), p.pull[i]))
		x, w := p.state.x[3*i*p.width():], p.width()
		if !(mat3.Dist(*p.state.position(i), start) < escaped) || !(math.Abs(x[0])+math.Abs(x[w+2])+math.Abs(x[2*w+4]) < diverged) {
			return p.lost(errors.New("nothing holds it"))
		}
	}
	return nil
}

// coastFor goes on for at least a time span after the last row.
func (p *player) coastFor(ctx context.Context, span float64) error {
	for end := p.time() + span; p.time() < end; {
		if err := errors.Join(ctx.Err(), p.step()); err != nil {
			return err
		}
	}
	return nil
}

// lost blames the ion that is moving fastest.
func (p *player) lost(err error) error {
	fastest := 0
	for i := range p.starts {
		if mat3.Norm(*p.state.velocity(i)) > mat3.Norm(*p.state.velocity(fastest)) {
			fastest = i
		}
	}
	return &LostError{Time: p.time(), Position: *p.state.position(fastest), Err: err}
}
