package dac

import (
	"io/fs"
	"math"
	"math/cmplx"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/internal/lti"
)

func TestStepResponseMatchesClosedForms(t *testing.T) {
	const freq = 1e6
	for _, x := range []float64{0, 0.1, 1, 4, 30} { // x = ω t
		at, r := x/(2*math.Pi*freq), x/math.Sqrt2
		for _, c := range []struct {
			filter Filter
			want   float64
		}{
			{Filter{}, 1},
			{Filter{Poles: []float64{freq}}, 1 - math.Exp(-x)},
			{Filter{Poles: []float64{freq, freq}}, 1 - (1+x)*math.Exp(-x)},
			{Filter{Poles: []float64{freq, 2 * freq}}, 1 - 2*math.Exp(-x) + math.Exp(-2*x)},
			{Filter{Butterworth: Butterworth{2, freq}}, 1 - math.Exp(-r)*(math.Cos(r)+math.Sin(r))},
		} {
			require.InDelta(t, c.want, c.filter.StepResponse(at), 1e-13, "%+v at %g", c.filter, x)
		}
	}
}

func TestButterworthIsMaximallyFlat(t *testing.T) {
	const cutoff, dt = 1e6, 2e-9
	for _, order := range []int{1, 3, 6} {
		f := lti.New(Filter{Butterworth: Butterworth{order, cutoff}}.StateSpace())
		steps := make([]float64, int(f.Settling(1e-9)/dt))
		for k := range steps {
			steps[k] = f.Step(float64(k+1)*dt) - f.Step(float64(k)*dt)
		}
		for _, x := range []float64{0.5, 1, 2} {
			var h complex128
			for k, s := range steps {
				h += cmplx.Rect(s, -2*math.Pi*x*cutoff*dt*(float64(k)+0.5))
			}
			// The midpoint sum errs by (ω dt)²/24.
			require.InEpsilon(t, 1/math.Sqrt(1+math.Pow(x, float64(2*order))), cmplx.Abs(h), 1e-4)
		}
	}
}

func TestDelayOfPolesAdds(t *testing.T) {
	f := lti.New(Filter{Poles: []float64{1e6, 4e6}}.StateSpace())
	require.InEpsilon(t, 1.25e-6/(2*math.Pi), f.Delay(), 1e-12)
}

func TestFilterValidate(t *testing.T) {
	for _, f := range []Filter{
		{Poles: []float64{0}}, {Poles: []float64{math.NaN()}}, {Poles: []float64{-1e6}},
		{Butterworth: Butterworth{0, 1e6}}, {Butterworth: Butterworth{2, 0}}, {Butterworth: Butterworth{1000, 1e6}},
	} {
		require.ErrorIs(t, f.Validate(), fs.ErrInvalid, "%+v", f)
	}
}
