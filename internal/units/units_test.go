package units

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSpellingsGiveTheSameBits(t *testing.T) {
	for _, c := range []struct {
		d         Dimension
		want      float64
		spellings []string
	}{
		{Second, 3.6e-6, []string{"3.6 us", "3.6us", "3.6 µs", "3.6μs", " 3.6\u00a0us ", "3,6 us", "3600 ns", "3.6e-6 s", "3.6E-3ms", "+3.6 US", "3.6 ΜS", "3.6 usec", "3.6 microseconds", "3.6 æs", ".0036 ms"}},
		{Metre, -140e-6, []string{"-140 um", "−140 µm", "–0.14mm", "-140 microns", "-0,140 mm", "-140. um"}},
		{Hertz, 1.3e6, []string{"1.3 MHz", "1.3 Mhz", "1.3 MHZ", "1300 kHz", "1300 KHz", "1.3e6 hz", "1.3 megahertz"}},
		{Volt, 0.25, []string{"250 mV", "250 mv", "0.25 v", "0.25 volts"}},
		{VoltPerSecond, 2e7, []string{"20 V/us", "20 V / µs", "20 mV/ns"}},
		{VoltPerMetre, 100, []string{"100 V/m", "1 V/cm", "0.1 mV/um"}},
		{Kilogram, 2 * 1.66053906660e-27, []string{"2 u", "2 amu", "2 Da"}},
		{Coulomb, 2 * 1.602176634e-19, []string{"2 e", "2e"}},
	} {
		for _, s := range c.spellings {
			got, err := Parse(s, c.d)
			require.NoError(t, err, s)
			require.Equal(t, c.want, got, s)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for s, cause := range map[string]string{
		"1":           "has no unit",
		"1 mHz":       `m is milli and M is mega; did you mean "MHz"?`,
		"1 mhz":       "ambiguous",
		"1,000 kHz":   "write 1.000 or 1000",
		"1 us":        "a unit of time, not of frequency",
		"6e6 rad/s":   "angular",
		"1 MHx":       "unknown unit",
		"":            "is not a frequency",
		"nan Hz":      "is not a frequency",
		"1e999 Hz":    "not a number",
		"1e-999 Hz":   "not a number",
		"1e999999 Hz": "not a number",
		"1.2.3 Hz":    "not a number",
		"--1 Hz":      "not a number",
	} {
		_, err := Parse(s, Hertz)
		require.ErrorContains(t, err, cause, s)
	}
	_, err := Parse("1 MV", Volt)
	require.ErrorIs(t, err, ErrAmbiguous)
}

func TestFactors(t *testing.T) {
	for unit, want := range map[string]float64{"um": 1e-6, "40 um": 40e-6, "m": 1} {
		got, err := Factor(unit, Metre)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, unit := range []string{"0 um", "-1 um", "", "40"} {
		_, err := Factor(unit, Metre)
		require.Error(t, err, unit)
	}
	got, err := HeaderFactor("mhz", Hertz)
	require.NoError(t, err)
	require.Equal(t, 1e6, got)
	_, err = HeaderFactor("mHz", Hertz)
	require.ErrorIs(t, err, ErrAmbiguous)
}

func TestExactRoundTrips(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for d := range Dimension(len(dimensions)) {
		values := []float64{0, 1, -1e-6, math.MaxFloat64, math.SmallestNonzeroFloat64}
		for range 300 {
			values = append(values, random.NormFloat64()*math.Pow10(random.IntN(50)-35))
		}
		for _, x := range values {
			got, err := Parse(Exact(x, d), d)
			require.NoError(t, err)
			require.Equal(t, x, got, Exact(x, d))
		}
	}
}

func TestFormat(t *testing.T) {
	require.Equal(t, "1 MHz", Format(999_999.9, Hertz))
	require.Equal(t, "-66.33 um", Format(-66.3325e-6, Metre))
	require.Equal(t, "0 V", Format(math.Copysign(0, -1), Volt))
}

func FuzzParse(f *testing.F) {
	for _, s := range []string{"3.6 us", "−1,5e3µm", "1 mHz", "2e", "1e-320 V/mm²"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		for d := range Dimension(len(dimensions)) {
			if x, err := Parse(s, d); err == nil {
				back, err := Parse(Exact(x, d), d)
				require.NoError(t, err)
				require.Equal(t, x, back)
			}
		}
	})
}

func ExampleParse() {
	t, _ := Parse("3600ns", Second)
	fmt.Println(t, Exact(t, Second))
	_, err := Parse("3.6", Second)
	fmt.Println(err)
	// Output:
	// 3.6e-06 3.6 us
	// 3.6 has no unit; write the time with one, such as "3.6 us"
}

func TestABareNumberInSIIsAdvisedTheSIUnit(t *testing.T) {
	_, err := Parse("4e-06", Second)
	require.ErrorContains(t, err, `"4e-06 s"`)
	_, err = Parse("1000000", Hertz)
	require.ErrorContains(t, err, `"1000000 Hz"`)
}
