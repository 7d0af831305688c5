package design

import (
	"cmp"
	"context"
	"math"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
)

// Sample returns the design on n even samples. If n is 0 it takes enough, up to
// 256001, that straight lines between them add under 1e-9 quanta.
//
// The Extra columns are the packet's widths sigma_x, sigma_y and sigma_z, by
// propagation, and in a problem with a Potential the invariant's curvature
// invariant_M_xx, invariant_M_xy and so on.
func (d *Design) Sample(ctx context.Context, n int) (*Protocol, error) {
	if n == 0 {
		var err error
		if n, err = d.enoughSamples(ctx); err != nil {
			return nil, err
		}
	}
	if n < 2 || n > input.MaxSamples {
		return nil, input.Errorf("", 0, "%d samples; want from 2 to %d", n, input.MaxSamples)
	}
	t := d.task
	var extra []Column
	for _, a := range axisLetters[:t.Dim] {
		extra = append(extra, Column{"sigma_" + string(a), make([]float64, n)})
	}
	each := int(math.Ceil(t.radians() / checkPhase / float64(n-1)))
	_, err := d.history().propagate(ctx, each*(n-1), func(step int, widths mat3.Vec) {
		if step%each == 0 {
			for i := range t.Dim {
				extra[i].Values[step/each] = widths[i]
			}
		}
	})
	if err != nil {
		return nil, err
	}
	var entries [][2]int
	for i := 0; i < t.Dim && t.Potential != nil; i++ {
		for j := i; j < t.Dim; j++ {
			entries = append(entries, [2]int{i, j})
			extra = append(extra, Column{"invariant_M_" + axisLetters[i:i+1] + axisLetters[j:j+1], make([]float64, n)})
		}
	}
	p, err := d.tabulate(n, func(k int, s *Instant) {
		for c, e := range entries {
			extra[t.Dim+c].Values[k] = s.InvariantM[e[0]][e[1]]
		}
	})
	if err != nil {
		return nil, err
	}
	p.Extra = extra
	return p, nil
}

// tabulate samples the required columns, and shows each sample to visit.
func (d *Design) tabulate(n int, visit func(k int, s *Instant)) (*Protocol, error) {
	p := blankProtocol(d.task.Dim, n)
	return p, parallel.Blocks(n, 256, func(lo, hi int) error {
		for k := lo; k < hi; k++ {
			s, err := d.At(float64(k) / float64(n-1))
			if err != nil {
				return err
			}
			p.T[k], p.Z[k], p.M[k], p.F[k] = s.Tau*s.Duration, s.Z, s.M, s.Force(s.Mass)
			visit(k, &s)
		}
		return nil
	})
}

// enoughSamples returns a round number of samples for linear interpolation.
func (d *Design) enoughSamples(ctx context.Context) (int, error) {
	const most = 256_000
	target := math.Sqrt(max(min(1e-9, d.task.MaxQuanta/10), d.Quanta/10))
	for intervals := 2000; intervals < most; { // a round number that suits a move of a few periods
		p, err := d.tabulate(intervals+1, func(int, *Instant) {})
		if err != nil {
			return 0, err
		}
		quanta, err := p.Quanta(d.task.Mass)
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return 0, err
		}
		added := math.Sqrt(max(quanta-d.Quanta, 0))
		if added <= target {
			return intervals + 1, nil
		}
		// The added amplitude falls as the square of the spacing.
		for intervals, added = 2*intervals, added/4; added > target && intervals < most; {
			intervals, added = 2*intervals, added/4
		}
	}
	return most + 1, nil
}
