package bem

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/units"
)

func rectangle(length, width float64) []Conductor {
	return []Conductor{{Name: "A", Triangles: []Triangle{{{0, 0, 0}, {length, 0, 0}, {length, width, 0}}, {{0, 0, 0}, {length, width, 0}, {0, width, 0}}}}}
}

// A square is one panel at first, and has the capacitance 0.3667874 times 4πε₀ and its side.
func TestALonePanelIsRefined(t *testing.T) {
	s, err := Solve(t.Context(), rectangle(1, 1), Region{Lo: [3]float64{0, 0, 2}, Hi: [3]float64{1, 1, 3}}, Settings{Tolerance: 1e-3})
	require.NoError(t, err)
	require.Equal(t, Converged, s.Status)
	require.InEpsilon(t, 0.3667874, s.Capacitance[0][0]*units.CoulombConstant, 1e-3)
}

// A ribbon that is too narrow to be cut lengthwise keeps the error of its edges.
func TestRefinementStalls(t *testing.T) {
	const tolerance = 1e-5
	s, err := Solve(t.Context(), rectangle(1, 1e-7), Region{Lo: [3]float64{0, 0, 2}, Hi: [3]float64{1, 1, 3}}, Settings{Tolerance: tolerance})
	require.NoError(t, err)
	require.Equal(t, Stalled, s.Status)
	require.Greater(t, s.Error, tolerance)
	require.Less(t, s.Panels, 1000, "it stops long before the limit of panels")
}

// A region that is too large for its grid takes minutes, so this one is given too few nodes.
func TestACoarseGridLimitsTheMaps(t *testing.T) {
	const tolerance = 1e-3
	p, panels, err := newProblem(t.Context(), rectangle(1, 1), Region{Lo: [3]float64{0.6, 0.6, 0.1}, Hi: [3]float64{1.4, 0.8, 0.3}},
		Settings{Tolerance: tolerance, MaxPanels: DefaultMaxPanels, Progress: func(Progress) {}})
	require.NoError(t, err)
	last, status, err := p.refine(t.Context(), panels)
	require.NoError(t, err)
	fine, err := p.solution(t.Context(), last, status)
	require.NoError(t, err)
	require.Equal(t, Converged, fine.Status)

	for a, x := range p.grid.axes {
		p.grid.axes[a] = floats.Span(make([]float64, 5), x[0], x[len(x)-1])
	}
	coarse, err := p.solution(t.Context(), last, status)
	require.NoError(t, err)
	require.Equal(t, GridLimit, coarse.Status)
	worst := 0.0
	for x := 0.6; x < 1.4; x += 0.02 {
		var a, b electrodes.Derivatives
		require.NoError(t, fine.Maps[0].DerivativesTo(&a, [3]float64{x, 0.7, 0.1}, electrodes.Potential))
		require.NoError(t, coarse.Maps[0].DerivativesTo(&b, [3]float64{x, 0.7, 0.1}, electrodes.Potential))
		worst = max(worst, math.Abs(a.Potential-b.Potential))
	}
	require.Greater(t, worst, tolerance, "the tolerance is truly missed")
	require.Greater(t, coarse.Error, tolerance)
}
