package importer

import (
	"context"
	"math"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"ionglide/electrodes"
	"ionglide/internal/labdata"
)

func importLab(t testing.TB, pattern string, opts Options) (*Imported, error) {
	paths, err := filepath.Glob(labdata.Path(t, "data/"+pattern))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	return Import(context.Background(), paths, opts)
}

func labBasis(t *testing.T, im *Imported, species string) *electrodes.Basis {
	ion, err := electrodes.ParseIon(species)
	require.NoError(t, err)
	basis, err := electrodes.NewBasis(im.Trap, ion)
	require.NoError(t, err)
	return basis
}

func TestLabLayouts(t *testing.T) {
	opts := Options{RF: []string{"RF*"}, Drive: electrodes.Drive{Amplitude: 42.2, Freq: 20e6}}
	im, err := importLab(t, "gds/piecewise*", opts)
	require.NoError(t, err)
	well, err := labBasis(t, im, "40Ca+").Well(make([]float64, 41), [3]float64{0, 0, 90e-6})
	require.NoError(t, err)
	require.InDeltaSlice(t, []float64{0, 0, 89.395e-6}, well.Position[:], 1e-9)
	require.InEpsilonSlice(t, []float64{0.9820e6, 0.9820e6, 1.9640e6}, well.Freqs[:], 2e-5)

	drawn, err := electrodes.ReadTrap(labdata.Path(t, "cases/x-junction.trap.toml"))
	require.NoError(t, err)
	require.Equal(t, importedKinds(&Imported{Trap: drawn}), importedKinds(im))
	for i, e := range drawn.Electrodes {
		got := slices.Concat(im.Trap.Electrodes[i].Field.(*electrodes.Polygons).Rings()...)
		want := slices.Concat(e.Field.(*electrodes.Polygons).Rings()...)
		require.Len(t, got, len(want))
		for k := range want {
			require.InDeltaSlice(t, want[k][:], got[k][:], 1e-15)
		}
	}

	for pattern, dc := range map[string]int{"gds/fivewire*": 18, "gds/turn*": 16} {
		im, err := importLab(t, pattern, opts)
		require.NoError(t, err)
		require.Len(t, im.Trap.Names(), dc)
		require.Len(t, im.Trap.Electrodes, dc+2)
	}
	im, err = importLab(t, "gds/t_junction*", Options{})
	require.NoError(t, err)
	require.Len(t, im.Trap.Names(), 29)
}

// The reference is NumPy's least-squares quartic, with no use of Laplace's
// equation, through the 17 x 9 x 9 points around the origin. The file's authors
// give 1.00001, 2.49762 and 3.11945 MHz, from a tricubic through the mesh noise.
func TestLabNPZ(t *testing.T) {
	opts := Options{Pseudopotential: "RF_pondpot_1V1MHz1amu", Drive: electrodes.Drive{Amplitude: 360.187, Freq: 113.733e6}}
	_, err := importLab(t, "npz/*.npz", opts)
	require.ErrorContains(t, err, "--length-unit")
	opts.LengthUnit = 1
	im, err := importLab(t, "npz/*.npz", opts)
	require.NoError(t, err)
	require.Empty(t, im.Warnings)
	require.Equal(t, []string{"DCCa6", "DCCa7", "DCCa8", "DCCc6", "DCCc7", "DCCc8"}, im.Trap.Names())
	well, err := labBasis(t, im, "40Ca+").Well([]float64{0.718091, -1.37803, 0.714209, 0.637163, -1.36658, 0.63921}, [3]float64{})
	require.NoError(t, err)
	require.InDeltaSlice(t, []float64{0, 0, 0}, well.Position[:], 0.1e-6)
	require.InEpsilonSlice(t, []float64{1.00486e6, 2.56902e6, 3.14377e6}, well.Freqs[:], 1e-3)
}

// The reference is SciPy's interpolating quintic spline of the field in the
// plane x = 0. The files' authors give (4.00, 35.88) um, and 8.179 and 8.182 MHz.
func TestLabVTK(t *testing.T) {
	for _, opts := range []Options{{RF: []string{"*RF"}}, {Pseudopotential: "pseudo_potential"}} {
		opts.LengthUnit, opts.Drive = 40e-6, electrodes.Drive{Amplitude: 50, Freq: 100e6}
		im, err := importLab(t, "vtk/*.vtk", opts)
		require.NoError(t, err)
		require.Len(t, im.Trap.Names(), 5)
		stations, err := Survey(im.Trap, electrodes.Ion{Mass: 25 * 1.66053907e-27, Charge: 1.602176634e-19}, &[2][3]float64{{-1e-6, 0, 0}, {1e-6, 0, 0}}, 1)
		require.NoError(t, err)
		require.InDeltaSlice(t, []float64{0, 3.9586e-6, 35.7746e-6}, stations[1].Position[:], 0.02e-6)
		require.InEpsilonSlice(t, []float64{8.3845e6, 8.3922e6}, stations[1].Freqs[:], 5e-3)
	}
}

func TestLabCOMSOL(t *testing.T) {
	_, err := importLab(t, "comsol/*.csv", Options{})
	require.ErrorContains(t, err, "a line cut, not a grid")
	require.ErrorContains(t, err, "Regular grid")
}

func TestLabFLD(t *testing.T) {
	im, err := importLab(t, "fld/*.fld", Options{})
	require.NoError(t, err)
	m := im.Trap.Electrodes[0].Field.(*electrodes.Map)
	axes := m.Grid().Axes()
	require.Equal(t, []int{29, 43, 3}, []int{len(axes[0]), len(axes[1]), len(axes[2])})
	lo, hi := m.Bounds()
	require.InDeltaSlice(t, []float64{-0.8e-3, -2.1e-3, 0, 2e-3, 2.1e-3, 0.2e-3}, append(lo[:], hi[:]...), 1e-15)
	require.Equal(t, 2811.0, math.Round(im.Sources[0].Quality.Unusable*29*43*3))
	require.ErrorIs(t, m.DerivativesTo(new(electrodes.Derivatives), [3]float64{0, -2e-3, 1e-4}, electrodes.Gradient), electrodes.ErrOutside)
}
