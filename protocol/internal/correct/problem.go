package correct

import (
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
	// Penalty, if set, shapes the trust region about a trial for steps on the soft blocks. It cannot go with Confine.
	Penalty func(context.Context, *Trial) (Penalty, error)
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
	// windowEntries bounds one of the overhead alone, which leaves room for a very long waveform itself.
	windowEntries = mostEntries / 3
)

// linearisation is the derivatives of a trial's residuals by sample and channel.
type linearisation struct {
	problem *Problem
	samples lsq.Matrix // sample from+k of channel c is column k*channels+c
	from    int
	index   [][]int // by block, the residuals that have rows
	lengths []int   // by block, how many residuals there were
}

// linearise differentiates as many of t's residuals as memory allows. In a very long waveform only the last part is free.
func (p *Problem) linearise(ctx context.Context, t *Trial) (*linearisation, error) {
	channels, rows, overhead := p.Space.Channels, 0, 1
	for _, r := range t.residuals {
		if len(r.Values) > 0 {
			rows, overhead = rows+len(r.Values), overhead+r.Overhead
		}
	}
	electrodes := len(t.Wave.Names)
	l := &linearisation{problem: p, from: max(p.From, t.Wave.Len()-windowEntries/(electrodes*overhead))}
	columns := (t.Wave.Len() - l.from) * len(channels)
	share := min(1, float64(mostEntries)/float64((t.Wave.Len()-l.from)*electrodes*max(1, rows)))
	if rows*columns > windowEntries {
		runtime.GC() // the collector would otherwise keep the last Jacobian beside this one
	}
	parts := make([]Derivatives, len(t.residuals))
	err := parallel.Each(len(parts), func(i int) (err error) {
		if r := t.residuals[i]; len(r.Values) > 0 {
			parts[i], err = r.Linearise(ctx, max(r.Overhead, int(share*float64(len(r.Values)))), l.from)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	rows = 0
	for i, part := range parts {
		l.index, l.lengths, rows = append(l.index, part.Index), append(l.lengths, len(t.residuals[i].Values)), rows+len(part.Index)
	}
	l.samples = lsq.NewMatrix(rows, columns)
	_ = parallel.Blocks(columns, 1024, func(lo, hi int) error {
		for j := lo; j < hi; j++ {
			stack(l.samples.Col(j), parts, j/len(channels)*electrodes, channels[j%len(channels)].Electrodes)
		}
		return nil
	})
	return l, nil
}

// stack adds to a column the parts' derivatives by some electrodes, in the sample whose columns begin at first.
func stack(col []float64, parts []Derivatives, first int, electrodes []int) {
	for _, part := range parts {
		n := len(part.Index)
		for i := 0; i < len(electrodes) && n > 0; i++ {
			floats.AddScaled(col[:n], part.Weight, part.Jacobian.Data[(first+electrodes[i])*part.Jacobian.Rows+part.Skip:][:n])
		}
		col = col[n:]
	}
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
