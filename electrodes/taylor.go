package electrodes

import (
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
)

// Expansion holds every part of the potential to third order about one point,
// for simulators. Each part is 20 numbers: the derivatives x, y, z; xx, yy, zz,
// xy, xz, yz; xxx, yyy, zzz, xxy, xxz, xyy, yyz, xzz, yzz, xyz; and a zero.
// The zero value is ready for ExpandTo, which reuses its memory.
type Expansion struct {
	DC     []float64   // per volt asked of each dc electrode, gain included
	Static [20]float64 // fixed electrodes, the dc electrodes' offsets and the stray field
	RF     [20]float64 // the rf potential at its crest
	Pseudo [20]float64 // the pseudopotential, in volts

	scratch, rf Derivatives
}

// ExpandTo stores in dst the expansion about p. If averaged is set, the rf
// electrodes enter Pseudo and RF is zero. If not, Pseudo holds only what the
// trap has as a ready pseudopotential.
func (b *Basis) ExpandTo(dst *Expansion, p [3]float64, averaged bool) error {
	if len(dst.DC) != len(b.dc)*taylor.Size {
		dst.DC = make([]float64, len(b.dc)*taylor.Size)
	}
	if err := b.staticTo(dst.DC, (*taylor.Cubic)(&dst.Static), &dst.scratch, &p, Third); err != nil {
		return err
	}
	dst.RF, dst.Pseudo = [20]float64{}, [20]float64{}
	if err := b.groups.pseudo.addTo(dst.Pseudo[:], &dst.scratch, &p, Third); err != nil {
		return err
	}
	if err := b.groups.rf.addTo(dst.RF[:], &dst.scratch, &p, Third); err != nil || !averaged || len(b.rf) == 0 {
		return err
	}
	return b.averageRF(dst, p)
}

// averageRF moves dst.RF into dst.Pseudo as a pseudopotential. Its third
// derivatives need the rf's fourth along the rf field, which is a forward difference.
func (b *Basis) averageRF(dst *Expansion, p mat3.Vec) error {
	const difference = 1e-9 // m: far below any trap's scale, and far above rounding
	dst.rf.unpack((*taylor.Cubic)(&dst.RF), Third)
	g, h, t, k := &dst.rf.Gradient, &dst.rf.Hessian, &dst.rf.Third, b.ponderomotive()
	addPseudopotential((*taylor.Cubic)(&dst.Pseudo), k, g, h, t)
	nearby, field := dst.RF, math.Sqrt(dot(g, g))
	if field > difference*mat3.Frobenius(*h) { // else the point is on the rf null, where the term vanishes
		nearby, p = [20]float64{}, mat3.AddScaled(p, difference/field, *g)
		if err := b.groups.rf.addTo(nearby[:], &dst.scratch, &p, Third); err != nil {
			return err
		}
	}
	for n, at := range &[...][3]uint8{{0, 0, 0}, {1, 1, 1}, {2, 2, 2}, {0, 0, 1}, {0, 0, 2}, {0, 1, 1}, {1, 1, 2}, {0, 2, 2}, {1, 2, 2}, {0, 1, 2}} {
		i, j, l, n := at[0], at[1], at[2], taylor.Third+n
		dst.Pseudo[n] += k * (dot(&t[i][j], &h[l]) + dot(&t[i][l], &h[j]) + dot(&t[j][l], &h[i]) + (nearby[n]-dst.RF[n])*field/difference)
	}
	dst.RF = [20]float64{}
	return nil
}
