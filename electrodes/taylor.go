package electrodes

import (
	"math"

	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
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

	scratch, rf, nearby Derivatives
}

// ExpandTo stores in dst the expansion about p. If averaged is set, the rf
// electrodes enter Pseudo and RF is zero. If not, Pseudo holds only what the
// trap has as a ready pseudopotential.
func (b *Basis) ExpandTo(dst *Expansion, p [3]float64, averaged bool) error {
	if len(dst.DC) != len(b.dc)*taylor.Size {
		dst.DC = make([]float64, len(b.dc)*taylor.Size)
	}
	clear(dst.DC)
	stray, d := b.trap.StrayField, &dst.scratch
	dst.Static, dst.RF, dst.Pseudo = [20]float64{-stray[0], -stray[1], -stray[2]}, [20]float64{}, [20]float64{}
	for i := range b.dc {
		e := &b.dc[i]
		if err := e.Field.DerivativesTo(d, p, Third); err != nil {
			return fieldError(e, p, err)
		}
		d.addTo(taylor.Row(dst.DC, i), e.Gain)
		if e.Offset != 0 {
			d.addTo((*taylor.Cubic)(&dst.Static), e.Offset)
		}
	}
	drive := b.trap.RF
	ratio := drive.Amplitude * 1e6 / drive.Freq
	for _, part := range []struct {
		list  []Electrode
		volts float64
		sum   *[20]float64
	}{
		{b.fixed, 1, &dst.Static},
		{b.pseudo, ratio * ratio * b.ion.Charge / units.ElementaryCharge * units.Dalton / b.ion.Mass, &dst.Pseudo},
	} {
		for i := range part.list {
			e := &part.list[i]
			if err := e.Field.DerivativesTo(d, p, Third); err != nil {
				return fieldError(e, p, err)
			}
			d.addTo((*taylor.Cubic)(part.sum), part.volts*e.Gain)
		}
	}
	if len(b.rf) == 0 {
		return nil
	}
	dst.rf = Derivatives{}
	if err := sumTo(&dst.rf, d, b.rf, drive.Amplitude, p, Third); err != nil {
		return err
	}
	if averaged {
		return b.averageRF(dst, p)
	}
	dst.rf.addTo((*taylor.Cubic)(&dst.RF), 1)
	return nil
}

func (d *Derivatives) addTo(c *taylor.Cubic, s float64) {
	c.AddScaled(s, &d.Gradient, &d.Hessian, &d.Third)
}

// averageRF adds the pseudopotential of dst.rf to dst.Pseudo. Its third
// derivatives need the rf's fourth along the rf field, which is a forward difference.
func (b *Basis) averageRF(dst *Expansion, p mat3.Vec) error {
	const difference = 1e-9 // m: far below any trap's scale, and far above rounding
	rf, ps := &dst.rf, &dst.scratch
	g, h, t := rf.Gradient, &rf.Hessian, &rf.Third
	dst.nearby.Third = *t
	field := mat3.Norm(g)
	if field > difference*mat3.Frobenius(*h) { // else the point is on the rf null, where the term vanishes
		dst.nearby = Derivatives{}
		if err := sumTo(&dst.nearby, ps, b.rf, b.trap.RF.Amplitude, mat3.AddScaled(p, difference/field, g), Third); err != nil {
			return err
		}
	}
	for i := range 3 {
		ps.Gradient[i] = mat3.Dot(h[i], g)
		for j := i; j < 3; j++ {
			ps.Hessian[i][j] = mat3.Dot(h[i], h[j]) + mat3.Dot(t[i][j], g)
			for k := j; k < 3; k++ {
				ps.Third[i][j][k] = mat3.Dot(t[i][j], h[k]) + mat3.Dot(t[i][k], h[j]) + mat3.Dot(t[j][k], h[i]) +
					(dst.nearby.Third[i][j][k]-t[i][j][k])*field/difference
			}
		}
	}
	omega := 2 * math.Pi * b.trap.RF.Freq
	ps.addTo((*taylor.Cubic)(&dst.Pseudo), b.ion.Charge/(2*b.ion.Mass*omega*omega))
	return nil
}
