package sim

import (
	"io/fs"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/dsp/fourier"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/units"
)

var sixteenBits = dac.Spec{Model: dac.Sim, Bits: 16, Low: -10, High: 10}

func forecast(t *testing.T, s System, w *dac.Waveform, lab Lab, pairs int) *Budget {
	f, err := s.Record(w)
	require.NoError(t, err)
	b, err := Forecast(t.Context(), []*Flight{f}, lab, sixteenBits, pairs)
	require.NoError(t, err)
	require.InEpsilon(t, b.Nbar, total(b.Shares), 1e-12)
	return b
}

func TestHeatingAtRestIsTheClosedForm(t *testing.T) {
	const span = 20e-6
	still := bowlWave(span/2, 0, 0, 0, 0)
	for _, exponent := range []float64{0, 1, 2} {
		b := forecast(t, bowl(t), still, Lab{Heating: Heating{145.95, 1e6, exponent}}, 0)
		want := 145.95 * span * (1 + math.Pow(3, -1-exponent) + math.Pow(4, -1-exponent))
		require.InEpsilon(t, want, b.Nbar, 1e-6)
		require.Less(t, b.StaticNbar, 1e-15)
	}
	// "push" makes k × 1 um of field a volt. At S = 1e-12 (V/m)²/Hz, 40Ca+ gains 145.95 quanta a second, and one pole at the mode halves that.
	s := bowl(t)
	s.Filter.Poles = []float64{1e6}
	field := s.Ion.Mass / s.Ion.Charge * math.Pow(2*math.Pi*1e6, 2) * 1e-6
	b := forecast(t, s, still, Lab{NoiseDensity: 1e-6 / field}, 0)
	require.InEpsilon(t, 145.95/2*span, b.Nbar, 1e-4)
	require.Equal(t, "push", b.Shares[0].Electrode)

	// Uniform noise heats only the centre of mass of two equal ions, twice as fast.
	s.Ions = []Particle{{Ion: s.Ion}, {Ion: s.Ion}}
	b = forecast(t, s, still, Lab{Heating: Heating{100, 1e6, 1}}, 0)
	require.InEpsilon(t, 2*100*span*(1+1./9+1./16), b.Nbar, 1e-6)
}

// Noise is played as random samples on "push", while the well moves, and stiffens fast enough to squeeze.
func TestNoiseOnAMovingIonMatchesRandomWaveforms(t *testing.T) {
	const rows, period, sigma, draws = 100, 20e-9, 2e-3, 600
	s, clean := bowl(t), bowlWave(period)
	for k := range rows {
		u := min(1, float64(k)/15)
		clean.Volts = append(clean.Volts, 0.01*u, 3*u)
	}
	rng, mean := rand.New(rand.NewPCG(5, 6)), 0.0
	for range draws {
		w := clean.Clone()
		for k := 1; k < rows-1; k++ {
			w.Row(k)[0] += sigma * rng.NormFloat64()
		}
		r, err := s.Run(w)
		require.NoError(t, err)
		mean += r.Nbar / draws
	}
	b := forecast(t, s, clean, Lab{NoiseDensity: sigma * math.Sqrt(2*period)}, 0)
	require.InEpsilon(t, mean-b.StaticNbar, b.Nbar-b.StaticNbar, 0.12) // three standard errors of 600 exponential draws
}

func TestNonlinearityMatchesRandomConverters(t *testing.T) {
	const draws, codes = 600, 5
	s, clean := bowl(t), bowlWave(110e-9)
	for _, level := range []float64{0, 0, 1, 2, 2, 1, 3, 0, 4} {
		clean.Volts = append(clean.Volts, level*1e-9, 0)
	}
	rng, mean := rand.New(rand.NewPCG(7, 8)), 0.0
	for range draws {
		w, errors := clean.Clone(), map[float64]float64{}
		for k := range w.Len() {
			if errors[w.Row(k)[0]] == 0 {
				errors[w.Row(k)[0]] = codes * 20. / 65536 * rng.NormFloat64()
			}
			w.Row(k)[0] += errors[w.Row(k)[0]]
		}
		r, err := s.Run(w)
		require.NoError(t, err)
		mean += r.Nbar / draws
	}
	require.InEpsilon(t, mean, forecast(t, s, clean, Lab{Nonlinearity: codes}, 0).Nbar, 0.12) // as above
}

var calibrated = Lab{Errors: []Error{
	{Source: SharedGain, Sigma: 1e-3}, {Source: ElectrodeGain, Sigma: 1e-3}, {Source: FilterCutoff, Sigma: 5e-3},
	{Source: ElectrodeCutoff, Sigma: 5e-3}, {Source: StrayField, Sigma: 3}, {Source: RFAmplitude, Sigma: 1e-3},
}}

func TestForecastMatchesAMonteCarlo(t *testing.T) {
	const draws = 200
	s := linearSystem(t)
	w := referenceWave(t, s, "linear-cold.csv", 20e-9)
	for cause, lab := range map[string]Lab{"electrode_cutoff": calibrated, "higher_order": {Errors: []Error{{Source: StrayFieldX, Sigma: 30}}}} {
		errors, rng, mean := lab.Independent(s), rand.New(rand.NewPCG(11, 12)), 0.0
		for i := range draws {
			sigmas := make([]float64, len(errors))
			for j := range sigmas {
				sigmas[j] = rng.NormFloat64()
			}
			if len(errors) == 1 { // even quantiles tame the fourth power's tail
				sigmas[0] = math.Sqrt2 * math.Erfinv(2*(float64(i)+0.5)/draws-1)
			}
			r, err := s.Deviate(errors, sigmas).Run(w)
			require.NoError(t, err)
			mean += r.Nbar / draws
		}
		b := forecast(t, s, w, lab, 32)
		require.InEpsilon(t, mean, b.Nbar, 0.2, cause) // three standard errors of the Monte Carlo
		require.Equal(t, cause, b.Shares[0].Cause)
	}
}

func TestLabRefusesBadSizes(t *testing.T) {
	for key, lab := range map[string]Lab{
		"lab.gain":              {Errors: []Error{{Source: SharedGain, Sigma: 1}}},
		"lab.stray_field":       {Errors: []Error{{Source: StrayField, Sigma: math.NaN()}}},
		"lab.wobble":            {Errors: []Error{{Source: "wobble"}}},
		"lab.nonlinearity":      {Nonlinearity: -1},
		"lab.heating_frequency": {Heating: Heating{Rate: 10}},
		"lab.heating_exponent":  {Heating: Heating{10, 1e6, -1}},
	} {
		require.ErrorIs(t, lab.Validate(), fs.ErrInvalid)
		require.ErrorContains(t, lab.Validate(), key)
	}
}

// splitOperator solves Schrödinger's equation along x, in units of the oscillator, for the potential
// x²/2 - push x + cubic x³ with both held through each row. It returns ⟨a†a⟩.
func splitOperator(push, cubic []float64, period float64) float64 {
	const n, width, substeps = 256, 32.0, 40
	fft, psi, x, p := fourier.NewCmplxFFT(n), make([]complex128, n), make([]float64, n), make([]float64, n)
	for i := range psi {
		x[i], p[i] = width*(float64(i)/n-0.5), 2*math.Pi/width*float64((i+n/2)%n-n/2)
		psi[i] = complex(math.Exp(-x[i]*x[i]/2), 0)
	}
	h := period / substeps
	for k := range push {
		for range substeps {
			kick := func() {
				for i, x := range x {
					psi[i] *= cmplx.Rect(1, -h/2*(x*x/2-push[k]*x+cubic[k]*x*x*x))
				}
			}
			kick()
			fft.Coefficients(psi, psi)
			for i, p := range p {
				psi[i] *= cmplx.Rect(1./n, -h*p*p/2)
			}
			fft.Sequence(psi, psi)
			kick()
		}
	}
	meanSquare := func(values []float64) float64 {
		sum, norm := 0.0, 0.0
		for i, v := range values {
			sum, norm = sum+v*v*abs2(psi[i]), norm+abs2(psi[i])
		}
		return sum / norm
	}
	potential := meanSquare(x)
	fft.Coefficients(psi, psi)
	return (potential+meanSquare(p))/2 - 0.5
}

func TestGaussianStateAgainstAWavePacket(t *testing.T) {
	const omega, rows, period = 2 * math.Pi * 1e6, 60, 50e-9
	s := bowl(t)
	length := math.Sqrt(units.HBar / (s.Ion.Mass * omega))
	s.Trap.Electrodes[2].Field = electrodes.Polynomial{{Powers: [3]int{3, 0, 0}, Coefficient: units.HBar * omega / (s.Ion.Charge * length * length * length)}}
	play := func(push, cubic func(phase float64) float64) (packet float64, b *Budget) {
		pushes, cubics, w := make([]float64, rows), make([]float64, rows), bowlWave(period)
		for k := range rows {
			if phase := omega * period * float64(k); k > 0 && k < rows-1 {
				pushes[k], cubics[k] = push(phase), cubic(phase)
			}
			w.Volts = append(w.Volts, pushes[k]*length/1e-6, cubics[k])
		}
		return splitOperator(pushes, cubics, omega*period), forecast(t, s, w, Lab{}, 0)
	}
	// A well far more anharmonic than a trap's, in which the ion is driven to several quanta.
	drive := func(phase float64) float64 { return 0.3 * math.Sin(phase) }
	packet, b := play(drive, func(float64) float64 { return 0.01 })
	_, harmonic := play(drive, func(float64) float64 { return 0 })
	require.InDelta(t, packet, b.Nbar, 0.3*math.Abs(packet-harmonic.Nbar))
	require.InEpsilon(t, packet, b.Nbar, 0.005)

	// A cubic term that rings at one and three times the mode heats a packet at rest. The Gaussian state cannot see it, and must say so.
	for _, harmonic := range []float64{1, 3} {
		packet, b = play(func(float64) float64 { return 0 }, func(phase float64) float64 { return 0.01 * math.Cos(harmonic*phase) })
		require.Less(t, b.Nbar, 1e-12)
		require.InEpsilon(t, packet, b.NonGaussian, 0.05) // first order in the cubic term
	}
}

func TestCrystalInTheFullRF(t *testing.T) {
	const q = 0.3
	s := paul(t, q)
	s.Ions = []Particle{{Ion: s.Ion}, {Ion: s.Ion}}
	c, err := s.Crystal([]float64{0, 0})
	require.NoError(t, err)
	// The centre of mass moves as one ion does. In a rocking mode, the other ion takes the axial a from the radial one.
	const axial = 1e-4
	alone, _ := mathieu(0, q)
	rocking, _ := mathieu(-axial, q)
	for i, beta := range []float64{math.Sqrt(axial), math.Sqrt(3 * axial), rocking, rocking, alone, alone} {
		require.InEpsilon(t, beta*paulFreq/2, c.Modes[i].Freq, 1e-7)
	}
	require.Equal(t, "axial stretch", c.Modes[1].Name)

	// A uniform push is felt by the centre of mass alone, with twice one ion's quanta.
	w := bowlWave(13e-9, 0, 0, 0.1, 0)
	pair, err := s.Run(w)
	require.NoError(t, err)
	one, err := paul(t, q).Run(w)
	require.NoError(t, err)
	require.InEpsilon(t, 2*one.Nbar, pair.Nbar, 1e-6)
	modes := pair.AllModes()
	require.InEpsilon(t, pair.Nbar, modes[4].Nbar()+modes[5].Nbar(), 1e-9)

	s.Ions = slices.Repeat(s.Ions, MaxIons)
	_, err = s.Run(w)
	require.ErrorContains(t, err, "the limit is 12")
}

// A slow split in a quartic well has a field beyond which both ions fall to one side.
func TestForecastFindsTheChanceThatASplitTips(t *testing.T) {
	s := bowl(t)
	s.Ions = []Particle{{Ion: s.Ion}, {Ion: s.Ion, Place: 1}}
	s.Trap.Electrodes[0].Field = append(s.Trap.Electrodes[0].Field.(electrodes.Polynomial), electrodes.Term{Powers: [3]int{4}, Coefficient: 3e16})
	w := bowlWave(50e-9)
	for k := range 41 {
		w.Volts = append(w.Volts, 0, -1.5*(1-math.Cos(math.Pi*float64(k)/40)))
	}
	held, tipped := 0.0, 200.0
	for tipped-held > 0.5 {
		field := (held + tipped) / 2
		r, err := s.With(Deviation{StrayField: [3]float64{field}}).Run(w)
		if err == nil {
			if _, final := r.Crystals(); final.Positions[0][0] < 0 {
				held = field
				continue
			}
		}
		tipped = field
	}
	const sigmas = 2.7
	b := forecast(t, s, w, Lab{Errors: []Error{{Source: StrayField, Sigma: held / sigmas}}}, 12)
	require.InEpsilon(t, math.Erfc(sigmas/math.Sqrt2), b.Lost, 0.5)
}
