package electrodes

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
)

// RFMinimum returns the point of weakest rf field that is reached from near by
// moving only along the given orthonormal directions. For the rf null of a
// linear trap, give the two directions across its axis.
func (b *Basis) RFMinimum(near [3]float64, directions ...[3]float64) ([3]float64, error) {
	if len(b.rf)+len(b.pseudo) == 0 {
		return near, fmt.Errorf("%w: the trap has no rf electrode", ErrNoWell)
	}
	var onto mat3.Mat
	for _, d := range directions {
		onto = mat3.AddScaledMat(onto, 1, mat3.Outer(d, d))
	}
	across := mat3.AddScaledMat(mat3.Identity(), -1, onto)
	var l Local
	qm := b.chargeToMass()
	x, _, err := descend(landscape{
		height: func(x []float64) (float64, error) {
			err := b.pseudoTo(&l, mat3.Vec(x), Potential)
			return qm * l.Pseudo.Potential, err
		},
		slope: func(x []float64) ([]float64, *mat.SymDense, error) {
			err := b.pseudoTo(&l, mat3.Vec(x), Hessian)
			h := mat3.InFrame(onto, mat3.ScaleMat(qm, l.Pseudo.Hessian))
			g := mat3.MulVec(onto, mat3.Scale(qm, l.Pseudo.Gradient))
			return g[:], matn.Leading(3, mat3.AddScaledMat(h, mat3.Frobenius(h), across)), err
		},
	}, near[:])
	if err != nil {
		return near, fmt.Errorf("%w in the rf field near %s: %w", ErrNoWell, units.FormatPoint(near), err)
	}
	return mat3.Vec(x), nil
}

// Height returns the z at which the rf field above (x, y) is weakest. Far from
// a trap every field fades, so only a true local minimum counts.
func (b *Basis) Height(x, y float64) (float64, error) {
	if len(b.rf)+len(b.pseudo) == 0 {
		return 0, fmt.Errorf("%w: the trap has no rf electrode to set a height", ErrNoWell)
	}
	type minimum struct{ z, value, stiffness float64 }
	var (
		minima   []minimum
		l        Local
		stiffest float64
		outside  error
	)
	qm, falling := b.chargeToMass(), false
	for _, z := range b.heights() {
		if err := b.pseudoTo(&l, mat3.Vec{x, y, z}, Gradient); err != nil {
			falling, outside = false, err
			continue
		}
		rising := qm*l.Pseudo.Gradient[2] >= 0
		if falling && rising {
			p, err := b.RFMinimum(mat3.Vec{x, y, z}, mat3.Vec{0, 0, 1})
			if err == nil && b.pseudoTo(&l, p, Hessian) == nil {
				stiffness := qm * l.Pseudo.Hessian[2][2]
				if err := b.pseudoTo(&l, p, Potential); err != nil {
					return 0, err
				}
				minima = append(minima, minimum{p[2], qm * l.Pseudo.Potential, stiffness})
				stiffest = max(stiffest, stiffness)
			}
		}
		falling = !rising
	}
	// A null far above the electrodes can be deeper than the trap's, but hardly confines.
	best := minimum{value: math.Inf(1)}
	for _, m := range minima {
		if m.stiffness >= 0.01*stiffest && m.value < best.value { // a tenth of the frequency
			best = m
		}
	}
	if math.IsInf(best.value, 1) {
		err := fmt.Errorf("%w: the rf field has no minimum above x = %s, y = %s", ErrNoWell,
			units.Format(x, units.Metre), units.Format(y, units.Metre))
		if _, _, bounded := b.rfBounds(); bounded && outside != nil {
			err = fmt.Errorf("%w (%w)", err, outside)
		}
		return 0, err
	}
	return best.z, nil
}

// rfBounds returns the range of z that every rf map covers.
func (b *Basis) rfBounds() (lo, hi float64, bounded bool) {
	lo, hi = math.Inf(-1), math.Inf(1)
	for _, e := range slices.Concat(b.rf, b.pseudo) {
		if box, ok := e.Field.(Bounded); ok {
			l, h := box.Bounds()
			lo, hi, bounded = max(lo, l[2]), min(hi, h[2]), true
		}
	}
	return lo, hi, bounded
}

// heights lists, in ascending order, the z at which Height looks.
func (b *Basis) heights() []float64 {
	var zs []float64
	if lo, hi, bounded := b.rfBounds(); bounded {
		const n = 128 // finer than most maps
		for i := range n {
			zs = append(zs, lo+(hi-lo)*(float64(i)+0.5)/n)
		}
		return zs
	}
	_, surface := slices.Concat(b.rf, b.pseudo)[0].Field.(*Polygons)
	for z := 1e-6; z < 0.02; z *= 1.08 { // any trap's height, in steps that no minimum fits between
		zs = append(zs, z)
		if !surface {
			zs = append(zs, -z)
		}
	}
	slices.Sort(zs)
	return zs
}
