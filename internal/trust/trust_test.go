package trust

import (
	"errors"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func rosenbrock(x []float64) ([]float64, error) {
	return []float64{10 * (x[1] - x[0]*x[0]), 1 - x[0]}, nil
}

func TestEachStopIsNamed(t *testing.T) {
	start := []float64{-1.2, 1}
	for _, c := range []struct {
		problem  Dense
		settings Settings
		want     Status
		at       []float64
	}{
		{Dense{Residuals: rosenbrock}, Settings{Goal: 1e-20}, GoalReached, []float64{1, 1}},
		{Dense{Residuals: rosenbrock, High: []float64{0.5, 9}}, Settings{RelTolerance: 1e-12}, Stationary, []float64{0.5, 0.25}},
		{Dense{Residuals: rosenbrock}, Settings{Iterations: 2}, IterationLimit, nil},
		{Dense{Residuals: rosenbrock}, Settings{Stalled: func(c []float64) bool { return len(c) > 3 }}, Stalled, nil},
		{Dense{Residuals: func(x []float64) ([]float64, error) { // a kink, at which every model is wrong
			return []float64{1 + math.Abs(x[0]+1.2)}, nil
		}}, Settings{}, RadiusCollapsed, start},
	} {
		c.settings.Radius = 0.1
		r, err := c.problem.Solve(start, c.settings)
		require.NoError(t, err)
		require.Equal(t, c.want, r.Status, c.want.String())
		require.Equal(t, c.want == GoalReached || c.want == Stationary, r.Status.Converged())
		if c.at != nil {
			require.InDeltaSlice(t, c.at, r.Point, 1e-5)
		}
	}
}

func TestTallProblemGivesTheRegressionLine(t *testing.T) {
	y := []float64{1, 3, 2, 5} // at 0 to 3: intercept 1.1, slope 1.1, and 2.7 left over
	r, err := Dense{Residuals: func(x []float64) (r []float64, _ error) {
		for i, v := range y {
			r = append(r, x[0]+x[1]*float64(i)-v)
		}
		return r, nil
	}}.Solve([]float64{0, 0}, Settings{Radius: 1, RelTolerance: 1e-12})
	require.NoError(t, err)
	require.Equal(t, Stationary, r.Status)
	require.InDeltaSlice(t, []float64{1.1, 1.1}, r.Point, 1e-6)
	require.InDelta(t, 2.7, r.Cost, 1e-9)
}

func TestUndefinedPointsShortenTheStepAndErrorsEndIt(t *testing.T) {
	r, err := Dense{Residuals: func(x []float64) ([]float64, error) {
		if x[0] <= 0 {
			return nil, nil
		}
		return []float64{math.Log(x[0]) + 3}, nil
	}}.Solve([]float64{1}, Settings{Radius: 10, Goal: 1e-18})
	require.NoError(t, err)
	require.InEpsilon(t, math.Exp(-3), r.Point[0], 1e-8)

	broken := errors.New("broken")
	_, err = Dense{Residuals: func([]float64) ([]float64, error) { return nil, broken }}.Solve([]float64{1}, Settings{Radius: 1})
	require.ErrorIs(t, err, broken)
}
