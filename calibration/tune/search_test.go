package tune

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/protocol"
)

var testTuneOptions = Options{Goal: 0.1, MaxMeasurements: 60, Noise: Noise{0.1, 0.02}}

func displacements(modes int) (l layout) {
	for m := range modes {
		l.first = append(l.first, protocol.Knob{Mode: m + 1})
	}
	return l
}

// parabolaLab is a trap in closed form: floor + gain |push - minimum|² quanta.
type parabolaLab struct {
	start, floor, gain float64
	// spoil, if set, may change a reading.
	spoil func(step int, truth float64, r *Reading)
}

// tune returns the last move, the number of readings, and the true quanta after that move.
func (l parabolaLab) tune(t *testing.T, seed uint64, o Options) (decision, int, float64) {
	random, minimum := rand.New(rand.NewPCG(seed, 3)), make([]float64, 6)
	for i := range minimum {
		minimum[i] = random.NormFloat64()
	}
	floats.Scale(math.Sqrt(l.start/l.gain)/floats.Norm(minimum, 2), minimum)
	var records []record
	for {
		move, err := decide(displacements(3), records, o)
		require.NoError(t, err)
		truth := l.floor + l.gain*math.Pow(floats.Distance(move.aim, minimum, 2), 2)
		if move.outcome != Measuring {
			return move, len(records), truth
		}
		r := Reading{Quanta: truth + o.Noise.sigma(truth)*random.NormFloat64()}
		if l.spoil != nil {
			l.spoil(len(records)+1, truth, &r)
		}
		records = append(records, record{move.aim, r})
	}
}

func TestTunerFindsTheBottomOfAParabola(t *testing.T) {
	const seeds = 10
	for name, c := range map[string]struct {
		lab  parabolaLab
		most int
	}{
		"ten quanta":       {parabolaLab{start: 10, gain: 1}, 30},
		"a thousand":       {parabolaLab{start: 1000, gain: 1}, 30},
		"a weaker trap":    {parabolaLab{start: 10, gain: 0.6}, 30},
		"a stronger trap":  {parabolaLab{start: 10, gain: 1.5}, 30},
		"one high reading": {parabolaLab{start: 10, gain: 1, spoil: scaleReading(4, 5)}, 30},
		"one low reading":  {parabolaLab{start: 10, gain: 1, spoil: scaleReading(4, 0.1)}, 30},
		"too hot to read": {parabolaLab{start: 10, gain: 1, spoil: func(_ int, truth float64, r *Reading) {
			if truth > 25 {
				*r = Reading{Lost: true}
			}
		}}, 30},
	} {
		t.Run(name, func(t *testing.T) {
			good := 0
			for seed := range uint64(seeds) {
				move, count, truth := c.lab.tune(t, seed, testTuneOptions)
				if move.outcome == Reached && truth < 0.1 && count <= c.most {
					good++
				}
			}
			require.GreaterOrEqual(t, good, seeds*9/10)
		})
	}
}

func scaleReading(step int, factor float64) func(int, float64, *Reading) {
	return func(now int, _ float64, r *Reading) {
		if now == step {
			r.Quanta *= factor
		}
	}
}

func TestTunerTellsAFloorFromSuccess(t *testing.T) {
	for seed := range uint64(10) {
		move, _, truth := parabolaLab{start: 10, floor: 0.5, gain: 1}.tune(t, seed, testTuneOptions)
		require.Equal(t, Floor, move.outcome)
		require.Less(t, truth, 0.65)
		require.InDelta(t, truth, move.quanta, 0.2)
	}
}

func TestTunerCutShortEndsNoWorseThanItBegan(t *testing.T) {
	o := testTuneOptions
	for o.MaxMeasurements = 1; o.MaxMeasurements < 10; o.MaxMeasurements++ {
		move, count, truth := parabolaLab{start: 10, gain: 1}.tune(t, uint64(o.MaxMeasurements), o)
		require.Equal(t, Spent, move.outcome)
		require.Equal(t, o.MaxMeasurements, count)
		require.LessOrEqual(t, truth, 10.001)
	}
}

func TestTunerLeavesAColdWaveformAlone(t *testing.T) {
	move, err := decide(displacements(1), []record{{[]float64{0, 0}, Reading{Quanta: -0.01}}}, testTuneOptions)
	require.NoError(t, err)
	require.Equal(t, decision{Reached, []float64{0, 0}, 0, 0.02}, move)
	_, err = decide(displacements(1), []record{{[]float64{0, 0}, Reading{Lost: true}}}, testTuneOptions)
	require.ErrorIs(t, err, errLost)
}
