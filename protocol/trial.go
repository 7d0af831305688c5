package protocol

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// What a finished move must meet.
const (
	wellTolerance      = plan.WellTolerance      // m, between an end well and its point
	frequencyTolerance = plan.FrequencyTolerance // relative, of an end well's lowest mode
	settleTime         = plan.SettleTime         // s after the move's duration
	settleDistance     = 0.5e-6                  // m from the final well, from then on
)

// trial is a waveform and what the simulation makes of it in each of the systems that it must suit.
type trial struct {
	wave    *dac.Waveform
	flights []*sim.Flight // the nominal system first
	// residual holds each flight's, weighted so that cost is their mean quanta,
	// and then one entry for each probe.
	residual []float64
	probes   []sim.Probe // where the nominal ion strays from a via point or its final well
	cost     float64
}

const (
	// strayMargin is the share of a distance limit at which the correction starts to push back.
	strayMargin = 0.85
	// strayCost is the residual for straying by a whole limit beyond that.
	strayCost = 1
)

// try simulates a waveform. If the ion is lost, the error is a *sim.LostError.
func (g *maker) try(w *dac.Waveform) (*trial, error) {
	if err := g.ctx.Err(); err != nil {
		return nil, err
	}
	t := &trial{wave: w, flights: make([]*sim.Flight, len(g.systems))}
	err := parallel.Each(len(g.systems), func(i int) (err error) {
		t.flights[i], err = g.systems[i].Record(w)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, f := range t.flights {
		r := f.Residual()
		t.residual = append(t.residual, r[:]...)
	}
	floats.Scale(g.flightWeight(), t.residual)

	f, move := t.flights[0], g.job.Move
	g.spent += f.Len()
	if mat3.Dist(f.Final.Position, move.To) > mat3.Dist(f.Initial.Position, move.From)+hopelessLag {
		return nil, &sim.LostError{Time: f.At(f.Len() - 1).Time, Position: f.Final.Position, Err: errors.New("it ends in another well")}
	}
	push := func(i int, away mat3.Vec, limit float64) {
		if d := mat3.Norm(away); d > strayMargin*limit {
			t.residual = append(t.residual, strayCost*(d/limit-strayMargin))
			t.probes = append(t.probes, sim.Probe{Point: i, Direction: mat3.Scale(strayCost/(d*limit), away)})
		}
	}
	for _, via := range move.Via {
		i, away := closestApproach(f, via)
		push(i, away, move.viaTolerance())
	}
	const most = 6
	peaks := lateSwings(f, move.Duration)
	for _, i := range peaks[:min(most, len(peaks))] {
		push(i, mat3.Sub(f.At(i).Position, f.Final.Position), settleDistance)
	}
	t.cost = floats.Dot(t.residual, t.residual)
	return t, nil
}

func (g *maker) flightWeight() float64 { return 1 / math.Sqrt(float64(len(g.systems))) }

// worst returns the most quanta in any of the trial's systems.
func (t *trial) worst() float64 {
	worst := 0.0
	for _, f := range t.flights {
		worst = max(worst, f.Nbar)
	}
	return worst
}

// closestApproach returns the point of a flight nearest to p, and the shortest vector from p to the path.
func closestApproach(f *sim.Flight, p mat3.Vec) (point int, away mat3.Vec) {
	from := mat3.Sub(f.Initial.Position, p)
	away = from
	for i := range f.Len() {
		to := mat3.Sub(f.At(i).Position, p)
		leg := mat3.Sub(to, from)
		share := max(0, min(1, -mat3.Dot(from, leg)/(mat3.Dot(leg, leg)+1e-40)))
		if v := mat3.AddScaled(from, share, leg); mat3.Dot(v, v) < mat3.Dot(away, away) {
			point, away = max(0, i-1+int(math.Round(share))), v
		}
		from = to
	}
	return point, away
}

// lateSwings returns the points, in order, at which the ion is farthest from its final well once it should have settled.
func lateSwings(f *sim.Flight, duration float64) []int {
	var peaks []int
	before, rising := 0.0, true
	for i := max(0, f.Index(duration+settleTime)-1); i < f.Len(); i++ {
		d := mat3.Dist(f.At(i).Position, f.Final.Position)
		if rising && d < before {
			peaks = append(peaks, i-1)
		}
		before, rising = d, d >= before
	}
	return slices.DeleteFunc(peaks, func(i int) bool {
		return mat3.Dist(f.At(i).Position, f.Final.Position) < strayMargin*settleDistance
	})
}
