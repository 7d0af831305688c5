package protocol

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// editedJob reads the linear example with one piece of its text replaced.
func editedJob(t *testing.T, old, replacement string) (*Job, error) {
	text, err := os.ReadFile("../examples/linear.toml")
	require.NoError(t, err)
	require.Contains(t, string(text), old)
	examples, err := filepath.Abs("../examples")
	require.NoError(t, err)
	edited := strings.Replace(string(text), old, replacement, 1)
	edited = strings.Replace(edited, `trap = "`, `trap = "`+filepath.ToSlash(examples)+"/", 1)
	path := filepath.Join(t.TempDir(), "job.toml")
	require.NoError(t, os.WriteFile(path, []byte(edited), 0o644))
	return ReadJob(path)
}

func TestJobFileKeys(t *testing.T) {
	job, err := editedJob(t, `species = "40Ca+"`, `mass = "40 u"
charge = "2 e"
[robust]
stray_field = "5 V/m"
[electrodes]
tie = [["N1", "S1"]]
hold = { OUTER_N = "250 mV" }
limits.N6 = { range = ["-1 V", "2 V"], slew = "3 V/us" }`)
	require.NoError(t, err)
	require.InEpsilon(t, 40*1.66053906660e-27, job.Ion.Mass, 1e-8)
	require.InEpsilon(t, 2*1.602176634e-19, job.Ion.Charge, 1e-12)
	require.Equal(t, Robust{StrayField: 5}, job.Robust)
	require.Equal(t, Wiring{[][]string{{"N1", "S1"}}, map[string]float64{"OUTER_N": 0.25}, map[string]ElectrodeLimits{"N6": {-1, 2, 3e6}}}, job.Wiring)
	require.InDelta(t, 66.3e-6, job.Move.From[2], 0.05e-6)
}

func TestFiltersFileCoversEveryElectrode(t *testing.T) {
	const own = "[filter.electrodes.N1]\npoles = ['2 MHz']\n"
	for text, want := range map[string]string{
		"":                                 `no filter for electrode "N1"`,
		own:                                `no filter for electrode "N2"`,
		"[filter]\npoles = []\n" + own:     "",
		"filter.poles = ['1 MHz']\n" + own: "",
	} {
		path := filepath.Join(t.TempDir(), "filters.toml")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
		job, err := editedJob(t, `poles = ["1 MHz"]`, "file = '"+path+"'")
		if want != "" {
			require.ErrorContains(t, err, want)
			continue
		}
		require.NoError(t, err)
		require.Equal(t, []float64{2e6}, job.Filters["N1"].Poles)
	}
}

func TestIonsTakeTheKeysOfAnIon(t *testing.T) {
	for _, table := range []map[string]any{{"Mass": "88 u", "CHARGE": "1 e"}, {"species": "88Sr+"}} {
		var e ionEntry
		require.NoError(t, e.UnmarshalTOML(table))
		ion, err := e.Ion.Ion()
		require.NoError(t, err)
		require.InEpsilon(t, 88*1.66054e-27, ion.Mass, 2e-3)
	}
	require.Error(t, new(ionEntry).UnmarshalTOML(map[string]any{"mass": "88 u", "species": "88Sr+"}))
}

func TestBadJobNamesThePlaceAndTheCause(t *testing.T) {
	const duration = `duration = "4 us"`
	for _, c := range []struct{ old, replacement, want string }{
		{duration, "", "move.duration: must be given"},
		{duration, `duration = "-4 us"`, "move.duration: must be given and positive"},
		{duration, `duration = "4 s"`, "move.duration: 4 s takes 2e+08 samples"},
		{duration, `duration = 4e-6`, "unit"},
		{duration, `duraton = "4 us"`, `did you mean "duration"`},
		{duration, duration + "\nmax_quanta = 0", "move.max_quanta: must be positive"},
		{duration, duration + "\ncurvature = \"nul\"", `did you mean "null"`},
		{duration, duration + "\nvia = [[\"1 um\", \"1 um\", \"1 um\", \"1 um\"]]", "move.via[1]: has 4 coordinates"},
		{`axial_frequency = "1 MHz"`, "", "move.axial_frequency: must be given"},
		{`"0 um"]`, `"0 um", "-5 um"]`, "move.from: electrode RF at (-140, 0, -5) um: at or below"},
		{`"40Ca+"`, `"41Ca+"`, "ion.species"},
		{`"40Ca+"`, "\"40Ca+\"\nmass = \"40 u\"", "not both"},
		{`five-wire.trap`, `five-wires.trap`, `did you mean "five-wire.trap.toml"`},
		{`poles = ["1 MHz"]`, `poles = ["0 MHz"]`, "filter.poles"},
		{`poles = ["1 MHz"]`, `butterworth = { cutoff = "1 MHz" }`, "filter.butterworth.order"},
		{"[filter]", "[robust]\ngain = 2\n[filter]", "robust.gain"},
		{"[filter]", "[electrodes]\ntie = [[\"N1\", \"OUTER_M\"]]\n[filter]", `did you mean "OUTER_N"`},
		{"[filter]", "[electrodes]\nhold = { RF = \"1 V\" }\n[filter]", "only dc electrodes"},
		{"[filter]", "[electrodes]\nhold = { N1 = \"11 V\" }\n[filter]", "electrodes.hold.N1: leaves no voltage"},
	} {
		_, err := editedJob(t, c.old, c.replacement)
		require.ErrorIs(t, err, fs.ErrInvalid, c.want)
		require.ErrorContains(t, err, "job.toml")
		require.ErrorContains(t, err, c.want)
	}
}
