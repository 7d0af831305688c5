package sim

import (
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

func calcium(t testing.TB) electrodes.Ion {
	ion, err := electrodes.ParseIon("40Ca+")
	require.NoError(t, err)
	return ion
}

// bowl is a harmonic trap of 1, 3 and 4 MHz. A volt on "push" moves it 1 um
// along x, and a volt on "stiffen" adds (1 MHz)² to the curvature along x.
func bowl(t testing.TB) System {
	ion := calcium(t)
	k := ion.Mass / ion.Charge * math.Pow(2*math.Pi*1e6, 2)
	term := func(i, j, l int, c float64) electrodes.Term {
		return electrodes.Term{Powers: [3]int{i, j, l}, Coefficient: c}
	}
	return System{Ion: ion, Trap: &electrodes.Trap{Electrodes: []electrodes.Electrode{
		{Name: "bowl", Kind: electrodes.Fixed, Field: electrodes.Polynomial{term(2, 0, 0, k/2), term(0, 2, 0, 9*k/2), term(0, 0, 2, 8*k)}},
		{Name: "push", Kind: electrodes.DC, Field: electrodes.Polynomial{term(1, 0, 0, -k*1e-6)}},
		{Name: "stiffen", Kind: electrodes.DC, Field: electrodes.Polynomial{term(2, 0, 0, k/2)}},
	}}}
}

func bowlWave(period float64, volts ...float64) *dac.Waveform {
	return &dac.Waveform{Names: []string{"push", "stiffen"}, Period: period, Volts: volts}
}

func TestForcedOscillator(t *testing.T) {
	const omega, shift = 2 * math.Pi * 1e6, 0.05
	s := bowl(t)
	kick := s.Ion.Mass * omega * shift * shift * 1e-12 / (2 * units.HBar) // the quanta of one sudden shift
	for _, c := range []struct {
		filter dac.Filter
		gain   float64 // |H|² at the mode
	}{
		{dac.Filter{}, 1},
		{dac.Filter{Poles: []float64{0.5e6}}, 1. / 5},
		{dac.Filter{Poles: []float64{1e6, 1e6}}, 1. / 4},
		{dac.Filter{Poles: []float64{2e9, 1e6}}, 1 / (2 + 0.5e-6)},
		{dac.Filter{Butterworth: dac.Butterworth{Order: 5, Cutoff: 0.5e6}}, 1. / 1025},
	} {
		for _, period := range []float64{20e-9, 330e-9, 7.1e-6} {
			s.Filter = c.filter
			r, err := s.Run(bowlWave(period, 0, 0, shift, 0, 2*shift, 0))
			require.NoError(t, err)
			want := kick * c.gain * 4 * math.Pow(math.Cos(omega*period/2), 2) // two shifts interfere
			// The run stops when the filter has 0.3 pm left to go, of amplitudes from 2 nm up.
			require.InEpsilon(t, want, r.Nbar, 1e-3, "%+v every %g s", c.filter, period)
			require.InEpsilon(t, math.Exp(-r.Nbar), r.Fidelity, 1e-9)
			require.Less(t, r.Squeezing(), 1e-20)
		}
	}
}

func TestSuddenChangeOfFrequency(t *testing.T) {
	r, err := bowl(t).Run(bowlWave(50e-9, 0, 0, 0, 3)) // 1 MHz to 2 MHz
	require.NoError(t, err)
	require.InEpsilon(t, 1./8, r.Modes[0].Squeezing, 1e-10) // (ω₁ - ω₀)² / 4ω₀ω₁
	require.InEpsilon(t, 1./8, r.Nbar, 1e-10)
	require.InEpsilon(t, 2*math.Sqrt2/3, r.Fidelity, 1e-10) // 2 √(ω₀ω₁) / (ω₀ + ω₁)
	require.InEpsilon(t, 2e6, r.Modes[0].Freq, 1e-12)
}

func TestFlightFollowsTheClosedForm(t *testing.T) {
	const omega, period = 2 * math.Pi * 1e6, 1e-6
	s := bowl(t)
	f, err := s.Record(bowlWave(period, 0, 0, 1, 0))
	require.NoError(t, err)
	for i := f.Index(period); i < f.Len(); i++ {
		p := f.At(i)
		require.InDelta(t, 1e-6*(1-math.Cos(omega*(p.Time-period))), p.Position[0], 1e-11) // the nodes are of fourth order
		require.InEpsilon(t, units.HBar/(2*s.Ion.Mass*omega), p.Covariance[0][0], 1e-4)
		well, modes, ok := f.Well(i)
		require.True(t, ok)
		require.InDelta(t, 1e-6, well.Position[0], 1e-15)
		require.InEpsilon(t, f.Nbar, modes[0].Nbar(), 1e-4)
	}
	require.InEpsilon(t, 1e-6, f.Swing(), 1e-9)
}

func exampleSystem(t testing.TB, trap string, start mat3.Vec, filter dac.Filter) System {
	s := System{Ion: calcium(t), Start: start, Filter: filter, Pseudopotential: true}
	var err error
	s.Trap, err = electrodes.ReadTrap("../examples/" + trap + ".trap.toml")
	require.NoError(t, err)
	return s
}

func linearSystem(t testing.TB) System {
	return exampleSystem(t, "five-wire", mat3.Vec{-140e-6, 0, 66e-6}, dac.Filter{Poles: []float64{1e6}})
}

func referenceWave(t testing.TB, s System, name string, period float64) *dac.Waveform {
	w, err := dac.ReadWaveform("testdata/"+name, s.Trap.Names(), period)
	require.NoError(t, err)
	return w
}

func TestQuantaMatchTheReference(t *testing.T) {
	var ref struct {
		Waveforms map[string]struct {
			Nbar  float64
			Modes mat3.Vec `json:"nbar_modes"`
			Freqs mat3.Vec `json:"frequencies_hz"`
		}
	}
	data, err := os.ReadFile("testdata/quanta.json")
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &ref))
	for name, c := range map[string]struct {
		system System
		period float64
	}{
		"linear-cold.csv":              {linearSystem(t), 20e-9},
		"linear-quasistatic.csv":       {linearSystem(t), 20e-9},
		"slow-dac-cold.csv":            {exampleSystem(t, "wide", mat3.Vec{-140e-6, 0, 166e-6}, dac.Filter{Poles: []float64{300e3}}), 400e-9},
		"steep-filter-quasistatic.csv": {exampleSystem(t, "five-wire", mat3.Vec{-105e-6, 0, 66e-6}, dac.Filter{Butterworth: dac.Butterworth{Order: 6, Cutoff: 1.3e6}}), 30e-9},
		"taper-quasistatic.csv":        {exampleSystem(t, "taper", mat3.Vec{0, 1e-6, 0}, dac.Filter{}), 10e-9},
	} {
		want := ref.Waveforms[name]
		r, err := c.system.Run(referenceWave(t, c.system, name, c.period))
		require.NoError(t, err, name)
		t.Logf("%s: %.7g, reference %.7g; modes %.5g %.5g %.5g, reference %.5g", name, r.Nbar, want.Nbar, r.Modes[0].Nbar(), r.Modes[1].Nbar(), r.Modes[2].Nbar(), want.Modes)
		tol := max(0.01*want.Nbar, 2e-5) // as the reference states
		require.InDelta(t, want.Nbar, r.Nbar, tol, name)
		for i, m := range r.Modes {
			require.InDelta(t, want.Modes[i], m.Nbar(), tol, name)
			require.InEpsilon(t, want.Freqs[i], m.Freq, 1e-6, name)
		}
	}
}

func TestJacobianMatchesDifferences(t *testing.T) {
	for _, filter := range []dac.Filter{{}, {Poles: []float64{1e6}}, {Poles: []float64{90e6}, Butterworth: dac.Butterworth{Order: 3, Cutoff: 2e6}}} {
		s := linearSystem(t).With(Deviation{Gain: 0.02})
		s.Filter = filter
		w := referenceWave(t, s, "linear-cold.csv", 20e-9)
		moving := len(w.Volts)
		w.Volts = append(w.Volts, slices.Repeat(w.Row(w.Len()-1), 200)...) // so that every run ends at the same time
		f, err := s.Record(w)
		require.NoError(t, err)
		probe := Probe{Point: f.Index(3e-6), Direction: mat3.Vec{6e7, 0, 8e7}}
		jac, err := f.Jacobian(probe)
		require.NoError(t, err)

		rng := rand.New(rand.NewPCG(9, 10))
		n, want := len(w.Names), make([]float64, jac.Rows)
		up, down := w.Clone(), w.Clone()
		for i := n; i < moving; i++ {
			d := 2e-3 * rng.NormFloat64()
			up.Volts[i], down.Volts[i] = w.Volts[i]+d/2, w.Volts[i]-d/2
			addScaled(want, d, jac.Data[i*jac.Rows:])
		}
		got := make([]float64, jac.Rows)
		for sign, w := range map[float64]*dac.Waveform{1: up, -1: down} {
			g, err := s.Record(w)
			require.NoError(t, err)
			r := g.Residual()
			addScaled(got, sign, append(r[:], mat3.Dot(probe.Direction, g.At(probe.Point).Position)))
		}
		for _, part := range [][2]int{{0, DisplacementResiduals}, {DisplacementResiduals, Residuals}, {Residuals, Residuals + 1}} {
			var size, miss float64
			for i := part[0]; i < part[1]; i++ {
				size, miss = math.Hypot(size, want[i]), math.Hypot(miss, got[i]-want[i])
			}
			// The third derivative, and a probe's Green's function, are taken once a step.
			require.Less(t, miss, 0.01*size, "rows %v behind %+v", part, filter)
		}
	}
}

func TestResidualAddsUpToTheQuanta(t *testing.T) {
	f, err := bowl(t).Record(bowlWave(100e-9, 0, 0, 0.001, 0.05, 0, 0.02))
	require.NoError(t, err)
	sum := 0.0
	for _, r := range f.Residual() {
		sum += r * r
	}
	require.InEpsilon(t, f.Nbar, sum, 1e-3) // they differ by the square of the squeezing
}

func TestLoss(t *testing.T) {
	s := linearSystem(t)
	for name, change := range map[string]func(row []float64){
		"pulled into the chip": func(row []float64) { row[3], row[14] = -300, -300 },
		"no well at the end":   func(row []float64) { clear(row); row[3], row[14] = 1, 1 },
	} {
		w := referenceWave(t, s, "linear-cold.csv", 20e-9)
		for k := 10; k < w.Len(); k++ {
			change(w.Row(k))
		}
		_, err := s.Run(w)
		_, lost := errors.AsType[*LostError](err)
		require.True(t, lost, "%s: %v", name, err)
	}
	_, err := bowl(t).Run(bowlWave(1e-8, 1, -2, 0, 0))
	require.ErrorIs(t, err, electrodes.ErrNoWell)
}

func BenchmarkRun(b *testing.B) {
	s := linearSystem(b)
	w := referenceWave(b, s, "linear-cold.csv", 20e-9)
	for b.Loop() {
		_, err := s.Run(w)
		require.NoError(b, err)
	}
}
