package sim

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// CheckStability reports whether the rf would hold an ion that passes through p,
// with the dc electrodes at volts. The error wraps ErrUnstable if a mode there
// has reached half the rf's frequency. A dc curvature that does not confine is
// no fault, since a fast move may pass through one.
func (s System) CheckStability(ion int, volts []float64, p [3]float64) error {
	const safe = 0.5 // a Mathieu q at which only an a above 0.47 is unstable, far beyond any trap's
	if !s.Oscillates() {
		return nil
	}
	species := s.particles()[ion].Ion
	basis, err := electrodes.NewBasis(s.Trap, species)
	if err != nil {
		return err
	}
	q, err := basis.MathieuQ(p)
	if err != nil || q < safe {
		return err
	}
	m := &model{ions: []electrodes.Ion{species}, bases: []*electrodes.Basis{basis}, forces: fullRF{rate: 2 * math.Pi * s.Trap.RF.Freq}}
	monodromy, err := m.frozenMonodromy(volts, p, 0)
	if err != nil {
		return err
	}
	var eigen mat.Eigen
	eigen.Factorize(monodromy, mat.EigenNone)
	const beyond = 1.5 // a q at which no a that confines the other axis is stable
	unstable := q > beyond
	for _, v := range eigen.Values(nil) {
		unstable = unstable || real(v) < -1-1e-6
	}
	if unstable {
		return fmt.Errorf("at %s, where q = %.3g, the ion is %w", units.FormatPoint(p), q, ErrUnstable)
	}
	return nil
}

// frozenMonodromy returns what a period of the rf, from time t, does to small
// oscillations of a lone ion that is pinned at p with the dc electrodes at volts.
func (m *model) frozenMonodromy(volts []float64, p [3]float64, t float64) (*mat.Dense, error) {
	const steps = 8 // for an error of 1e-7
	var e, frozen electrodes.Expansion
	if err := m.bases[0].ExpandTo(&e, p, false); err != nil {
		return nil, err
	}
	for c := taylor.Hessian; c < taylor.Third; c++ {
		frozen.Static[c], frozen.RF[c] = e.Static[c]+e.Pseudo[c], e.RF[c]
		for i, v := range volts {
			frozen.Static[c] += v * taylor.Row(e.DC, i)[c]
		}
	}
	g, state, h := newIntegrator(m), newState(1), 2*math.Pi/(steps*m.forces.omega())
	g.expansions[0] = &frozen
	g.load(nil)
	m.setSolutions(state, plusIdentity(mat.NewDense(6, 6, nil), 1))
	for i := range steps {
		g.spread(m.forces, t+float64(i)*h, h)
		g.advance(state)
	}
	return m.phaseMatrix(state), nil
}
