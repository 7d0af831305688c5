package protocol

import (
	"io/fs"
	"math/cmplx"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/dac"
	"ionglide/dac/pdq"
)

func TestNudgeIsPlayableAndShiftsTheIon(t *testing.T) {
	for name, change := range map[string]func(*Job){
		"linear": func(j *Job) {
			j.DAC.Slew = 3e6
			j.Wiring = Wiring{
				Tied: [][]string{{"N3", "S3"}}, Held: map[string]float64{"N1": 0.5},
				Limits: map[string]ElectrodeLimits{"N6": {Low: -0.25, High: 1}},
			}
		},
		"linear-pdq": func(*Job) {},
	} {
		t.Run(name, func(t *testing.T) {
			job, err := ReadJob(filepath.Join("..", "examples", name+".toml"))
			require.NoError(t, err)
			change(job)
			transport, err := Generate(t.Context(), job, Options{})
			require.NoError(t, err)
			base := transport.Waveform
			nudger, err := NewNudger(t.Context(), job, base)
			require.NoError(t, err)
			amplitudes := func(w *dac.Waveform) (mean [3]complex128) {
				runs, err := job.System().FullRF(t.Context(), w, 4)
				require.NoError(t, err)
				for k := range 3 * len(runs) {
					mean[k%3] += runs[k/3].Modes[k%3].Amplitude / 4
				}
				return mean
			}
			before := amplitudes(base)
			// The smallest is far less than one code of every sample would do.
			for _, shift := range [][3]complex128{{}, {0.05i}, {3 - 2i, 0.5, -1i}, {15}} {
				w, made, err := nudger.Nudge(shift)
				require.NoError(t, err)
				play, err := job.DryRun(w)
				require.NoError(t, err)
				require.Empty(t, play.Warnings)
				require.Equal(t, w.Volts, play.Played.Volts)
				require.Equal(t, base.Row(0), w.Row(0))
				require.Equal(t, base.Row(base.Len()-1), w.Row(w.Len()-1))
				for i, amplitude := range amplitudes(w) {
					moved := amplitude - before[i]
					require.Less(t, cmplx.Abs(moved-made[i]), 1e-9)
					require.Less(t, cmplx.Abs(moved-shift[i]), 0.03) // a thousandth of a quantum, far below what a lab resolves
				}
				if job.DAC.Model == dac.PDQ {
					fitted, err := pdq.Fit(job.DAC, w)
					require.NoError(t, err)
					require.Same(t, w, fitted[0], "the PDQ plays it as it is")
				}
			}

			slow := base.Clone()
			slow.Period *= 2
			_, err = NewNudger(t.Context(), job, slow)
			require.ErrorIs(t, err, fs.ErrInvalid)
			job.Wiring.Held = map[string]float64{"N7": 1}
			_, err = NewNudger(t.Context(), job, base)
			require.ErrorContains(t, err, "breaks the job's wiring")
		})
	}
}
