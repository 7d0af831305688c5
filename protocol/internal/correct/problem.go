package correct

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/lsq"
	"ionglide/internal/parallel"
	"ionglide/sim"
)

// Block is a list of residuals, of any length, that should vanish.
type Block interface {
	// Evaluate returns them for the trial's waveform. If that loses an ion, sim.IsLoss holds for the error.
	Evaluate(ctx context.Context, t *Trial) (Residuals, error)
}

// Residuals are a Block's at one waveform.
type Residuals struct {
	Values []float64
	// Overhead is how many rows Linearise computes whatever it is asked for.
	Overhead int
	// Linearise differentiates about the most important so many Values, or all,
	// with respect to the samples from a row on. It may be nil if there are none.
	Linearise func(ctx context.Context, most, from int) (Derivatives, error)
}

// Derivatives are those of some of a block's residuals.
type Derivatives struct {
	Index []int // of each in Values
	// Residual Index[i] has Weight times row Skip+i of the Jacobian.
	Jacobian *sim.Jacobian
	Skip     int
	Weight   float64
}

// Problem is what a waveform must do, and how it may be changed.
type Problem struct {
	Space Space
	// Stiff blocks are those that a small change of the waveform moves far, such as
	// the displacement. Soft ones take large changes, after which the stiff ones are restored.
	Stiff, Soft []Block
	// From is the last row that must not change.
	From int
	// Confine, if set, removes from derivatives by shape their answer to any change that is not allowed.
	Confine func(jac lsq.Matrix, shapes []dac.Shape, t *Trial) error
	// Knots, if above 1, is the rows between the corners of steps on the soft blocks, which are then
	// piecewise linear. That saves time and memory where samples are much faster than any mode.
	Knots int
	// Penalty, if set, shapes the trust region about a trial for steps on the soft blocks. It cannot go with Confine.
	Penalty func(context.Context, *Trial) (Penalty, error)

	entries int // in place of windowEntries, for tests
}

// Trial is a waveform, and what the blocks of a problem make of it.
type Trial struct {
	Wave *dac.Waveform
	Cost float64

	residuals []Residuals // by block, the stiff ones first
	stiffCost float64
	flights   *flights
}

// flights remembers a waveform's, so that blocks share them.
type flights struct {
	bySystem sync.Map // *sim.System to func() (*sim.Flight, error)
	work     atomic.Int64
}

// NewTrial returns a trial of w, which must not change, that no problem has evaluated yet.
func NewTrial(w *dac.Waveform) *Trial { return &Trial{Wave: w, flights: new(flights)} }

// Flight returns the waveform's flight in a system. Each system, known by its address, is simulated once.
func (t *Trial) Flight(ctx context.Context, s *sim.System) (*sim.Flight, error) {
	fly, _ := t.flights.bySystem.LoadOrStore(s, sync.OnceValues(func() (*sim.Flight, error) {
		f, err := s.RecordContext(ctx, t.Wave)
		if err == nil {
			t.flights.work.Add(int64(f.Work()))
		}
		return f, err
	}))
	return fly.(func() (*sim.Flight, error))()
}

// Evaluate returns t with the problem's residuals. It shares t's flights.
func (p *Problem) Evaluate(ctx context.Context, t *Trial) (*Trial, error) {
	t, err := p.evaluateStiff(ctx, t)
	if err != nil {
		return nil, err
	}
	return t.with(ctx, p.Soft)
}

func (p *Problem) evaluateStiff(ctx context.Context, t *Trial) (*Trial, error) {
	t, err := (&Trial{Wave: t.Wave, flights: t.flights}).with(ctx, p.Stiff)
	if err == nil {
		t.stiffCost = t.Cost
	}
	return t, err
}

// with returns t with the residuals of more blocks.
func (t *Trial) with(ctx context.Context, blocks []Block) (*Trial, error) {
	more := make([]Residuals, len(blocks))
	err := parallel.Each(len(blocks), func(i int) (err error) {
		more[i], err = blocks[i].Evaluate(ctx, t)
		return err
	})
	if err != nil {
		return nil, err
	}
	next := *t
	next.residuals = slices.Concat(t.residuals, more)
	for _, r := range more {
		next.Cost += floats.Dot(r.Values, r.Values)
	}
	return &next, ctx.Err()
}

const (
	// mostEntries bounds a Jacobian. Two copies of that size stay well under a gigabyte.
	mostEntries = 30_000_000
	// blockEntries bounds one block's, before it is reduced to shapes.
	blockEntries = mostEntries / 2
	// windowEntries bounds one of the overhead alone, which leaves room for a very long waveform itself.
	windowEntries = mostEntries / 4
)

// linearisation is the derivatives of a trial's residuals by shape and channel.
type linearisation struct {
	problem *Problem   // for which it can serve again, or nil
	jac     lsq.Matrix // shape i of channel c is column i*channels+c
	shapes  []dac.Shape
	index   [][]int // by block, the residuals that have rows
	lengths []int   // by block, how many residuals there were
}

// lastFixed returns the last row that a step from t must leave alone, since From says so or for lack of memory.
func (p *Problem) lastFixed(t *Trial) int {
	overhead := 1
	for _, r := range t.residuals {
		if len(r.Values) > 0 {
			overhead += r.Overhead
		}
	}
	return max(p.From, t.Wave.Len()-cmp.Or(p.entries, windowEntries)/(len(t.Wave.Names)*overhead))
}

// linearise differentiates as many of t's residuals as memory allows. In a very long waveform only the last shapes are free.
func (p *Problem) linearise(ctx context.Context, t *Trial, shapes []dac.Shape) (*linearisation, error) {
	rows, electrodes, from := 0, len(t.Wave.Names), p.lastFixed(t)
	for _, r := range t.residuals {
		rows += len(r.Values)
	}
	l := &linearisation{problem: p, shapes: after(shapes, from), index: make([][]int, len(t.residuals))}
	columns := len(l.shapes) * len(p.Space.Channels)
	share := min(1, float64(mostEntries)/float64(max(1, columns*rows)))
	large := rows*(t.Wave.Len()-from)*electrodes > blockEntries
	parts := make([]lsq.Matrix, len(t.residuals))
	err := parallel.Each(len(parts), func(i int) error {
		r := t.residuals[i]
		if len(r.Values) == 0 {
			return nil
		} else if large {
			runtime.GC() // the collector would otherwise keep earlier Jacobians beside this one
		}
		most := min(int(share*float64(len(r.Values))), blockEntries/((t.Wave.Len()-from)*electrodes))
		d, err := r.Linearise(ctx, max(r.Overhead, most), from)
		if err == nil {
			l.index[i], parts[i] = d.Index, p.Space.reduce(d, electrodes, from, l.shapes)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	rows = 0
	for i, index := range l.index {
		l.lengths, rows = append(l.lengths, len(t.residuals[i].Values)), rows+len(index)
	}
	if large {
		runtime.GC()
	}
	l.jac = lsq.NewMatrix(rows, columns)
	_ = parallel.Blocks(columns, 256, func(lo, hi int) error {
		for j := lo; j < hi; j++ {
			col := l.jac.Col(j)
			for _, part := range parts {
				col = col[copy(col, part.Col(j)):]
			}
		}
		return nil
	})
	return l, nil
}

// reduce turns derivatives by sample and electrode, from a row on, into those by shape and channel.
func (s Space) reduce(d Derivatives, electrodes, from int, shapes []dac.Shape) lsq.Matrix {
	n := len(d.Index)
	jac := lsq.NewMatrix(n, len(shapes)*len(s.Channels))
	for i, shape := range shapes {
		for c, channel := range s.Channels {
			for k, v := range shape.Values {
				for _, e := range channel.Electrodes {
					at := ((shape.First+k-from)*electrodes+e)*d.Jacobian.Rows + d.Skip
					floats.AddScaled(jac.Col(i*len(s.Channels)+c), v*d.Weight, d.Jacobian.Data[at:][:n])
				}
			}
		}
	}
	return jac
}

// suits reports whether l has rows for t's residuals, as it does unless a block has changed its length.
func (l *linearisation) suits(t *Trial) bool {
	return slices.EqualFunc(l.lengths, t.residuals, func(n int, r Residuals) bool { return n == len(r.Values) })
}

// values returns those of t's residuals that have rows.
func (l *linearisation) values(t *Trial) (r []float64) {
	for block, index := range l.index {
		for _, i := range index {
			r = append(r, t.residuals[block].Values[i])
		}
	}
	return r
}
