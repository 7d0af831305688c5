package electrodes

import (
	"fmt"
	"math"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Basis is a trap as one ion feels it: a potential for each dc electrode, on
// top of the rf pseudopotential and whatever is static.
type Basis struct {
	trap                  *Trap
	ion                   Ion
	dc, rf, fixed, pseudo []Electrode
}

// NewBasis returns the basis of a trap for an ion. Later changes to t do not affect it.
func NewBasis(t *Trap, ion Ion) (*Basis, error) {
	if err := t.Validate(); err != nil {
		return nil, err
	}
	if !(ion.Mass > 0) || ion.Charge == 0 || !finite(ion.Mass) || !finite(ion.Charge) {
		return nil, input.KeyErrorf("", "ion", "needs a positive mass and a charge, not %g kg and %g C", ion.Mass, ion.Charge)
	}
	b := &Basis{trap: t.Clone(), ion: ion}
	for _, e := range t.Electrodes {
		e.Gain = e.gain()
		switch e.Kind {
		case DC:
			b.dc = append(b.dc, e)
		case RF:
			b.rf = append(b.rf, e)
		case Fixed:
			b.fixed = append(b.fixed, e)
		case Pseudopotential:
			b.pseudo = append(b.pseudo, e)
		}
	}
	return b, nil
}

// Len returns the number of dc electrodes.
func (b *Basis) Len() int { return len(b.dc) }

// Local holds every part of the potential at one point: potentials alone, or
// gradients and Hessians. The zero value is ready for LocalTo, which reuses its memory.
type Local struct {
	DC     []Derivatives // per volt asked of each dc electrode, gain included
	Static Derivatives   // fixed electrodes, the dc electrodes' offsets and the stray field
	Pseudo Derivatives   // the pseudopotential, in volts
	RF     Derivatives   // the rf potential at its crest; zero for a ready pseudopotential

	scratch Derivatives
}

// LocalTo stores in dst the potentials at p if order is Potential, or their
// derivatives up to order, which may be at most Hessian.
func (b *Basis) LocalTo(dst *Local, p [3]float64, order Order) error {
	if err := b.pseudoTo(dst, p, order); err != nil {
		return err
	}
	if len(dst.DC) != len(b.dc) {
		dst.DC = make([]Derivatives, len(b.dc))
	}
	stray := b.trap.StrayField
	dst.Static = Derivatives{Potential: -mat3.Dot(stray, p), Gradient: mat3.Scale(-1, stray)}
	if err := sumTo(&dst.Static, &dst.scratch, b.fixed, 1, p, order); err != nil {
		return err
	}
	for i := range b.dc {
		e, d := &b.dc[i], &dst.DC[i]
		if err := e.Field.DerivativesTo(d, p, order); err != nil {
			return fieldError(e, p, err)
		}
		if e.Offset != 0 {
			dst.Static.addScaled(e.Offset, d, order)
		}
		if e.Gain != 1 {
			d.scale(e.Gain)
		}
	}
	return nil
}

// sumTo adds to dst the electrodes' fields at the given volts.
func sumTo(dst, scratch *Derivatives, list []Electrode, volts float64, p [3]float64, order Order) error {
	for i := range list {
		e := &list[i]
		if err := e.Field.DerivativesTo(scratch, p, order); err != nil {
			return fieldError(e, p, err)
		}
		dst.addScaled(volts*e.Gain, scratch, order)
	}
	return nil
}

// pseudoTo fills in dst.RF and dst.Pseudo = Q |∇RF|² / (4 m Ω²).
func (b *Basis) pseudoTo(dst *Local, p [3]float64, order Order) error {
	if order > Hessian {
		panic("electrodes: the pseudopotential has no derivative beyond its Hessian")
	}
	drive, rf, ps := b.trap.RF, &dst.RF, &dst.Pseudo
	*rf, *ps = Derivatives{}, Derivatives{}
	if len(b.rf) > 0 {
		if err := sumTo(rf, &dst.scratch, b.rf, drive.Amplitude, p, order+1); err != nil {
			return err
		}
		omega := 2 * math.Pi * drive.Freq
		k, g, h := b.ion.Charge/(2*b.ion.Mass*omega*omega), &rf.Gradient, &rf.Hessian
		ps.Potential = k / 2 * mat3.Dot(*g, *g)
		for i := range 3 {
			ps.Gradient[i] = k * (h[i][0]*g[0] + h[i][1]*g[1] + h[i][2]*g[2])
			for j := range i + 1 {
				t := &rf.Third[i][j]
				v := k * (h[i][0]*h[j][0] + h[i][1]*h[j][1] + h[i][2]*h[j][2] + t[0]*g[0] + t[1]*g[1] + t[2]*g[2])
				ps.Hessian[i][j], ps.Hessian[j][i] = v, v
			}
		}
	}
	if len(b.pseudo) == 0 {
		return nil
	}
	ratio := drive.Amplitude * 1e6 / drive.Freq
	return sumTo(ps, &dst.scratch, b.pseudo, ratio*ratio*b.ion.Charge/units.ElementaryCharge*units.Dalton/b.ion.Mass, p, order)
}

func fieldError(e *Electrode, p [3]float64, err error) error {
	return fmt.Errorf("electrode %s at %s: %w", e.Name, units.FormatPoint(p), err)
}

// Total returns the gradient and Hessian of the whole potential, pseudopotential
// included, with the dc electrodes at volts. A nil volts grounds them.
func (l *Local) Total(volts []float64) (gradient [3]float64, hessian [3][3]float64) {
	var gx, gy, gz, xx, xy, xz, yy, yz, zz float64
	add := func(v float64, d *Derivatives) {
		g, h := &d.Gradient, &d.Hessian
		gx, gy, gz = gx+v*g[0], gy+v*g[1], gz+v*g[2]
		xx, xy, xz = xx+v*h[0][0], xy+v*h[0][1], xz+v*h[0][2]
		yy, yz, zz = yy+v*h[1][1], yz+v*h[1][2], zz+v*h[2][2]
	}
	add(1, &l.Static)
	add(1, &l.Pseudo)
	for i, v := range volts {
		add(v, &l.DC[i])
	}
	setSymmetric(&hessian, xx, xy, xz, yy, yz, zz)
	return [3]float64{gx, gy, gz}, hessian
}

// TotalPotential is Total for a Local of order Potential.
func (l *Local) TotalPotential(volts []float64) float64 {
	sum := l.Static.Potential + l.Pseudo.Potential
	for i, v := range volts {
		sum += v * l.DC[i].Potential
	}
	return sum
}

// chargeToMass turns a gradient into minus an acceleration, and a Hessian into M.
func (b *Basis) chargeToMass() float64 { return b.ion.Charge / b.ion.Mass }

// MaxMathieuQ is the Mathieu q above which the pseudopotential stops being a
// good model: it then puts a mode's frequency more than 3% too low.
const MaxMathieuQ = 0.4

// MathieuQ returns the largest Mathieu q of the rf field at p, or 0 for a trap
// with no rf. From a ready pseudopotential it holds only near an rf null.
func (b *Basis) MathieuQ(p [3]float64) (float64, error) {
	var l Local
	if err := b.pseudoTo(&l, p, Hessian); err != nil || len(b.rf)+len(b.pseudo) == 0 {
		return 0, err
	}
	omega := 2 * math.Pi * b.trap.RF.Freq
	if len(b.pseudo) > 0 {
		values, _ := mat3.Eigen(mat3.ScaleMat(b.chargeToMass(), l.Pseudo.Hessian))
		return math.Sqrt(8*max(0, values[2])) / omega, nil
	}
	values, _ := mat3.Eigen(l.RF.Hessian)
	return 2 * math.Abs(b.chargeToMass()) * max(-values[0], values[2]) / (omega * omega), nil
}
