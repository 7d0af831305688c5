package electrodes

import (
	"fmt"
	"math"

	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// Basis is a trap as one ion feels it: a potential for each dc electrode, on
// top of the rf pseudopotential and whatever is static.
type Basis struct {
	trap                  *Trap
	ion                   Ion
	dc, rf, fixed, pseudo []Electrode
	groups                struct{ dc, rf, fixed, pseudo group }
	offsets               []offset
}

// offset is a dc electrode's Offset, as the volts that would have to be asked of it.
type offset struct {
	place int
	volts float64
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
			if e.Offset != 0 {
				b.offsets = append(b.offsets, offset{len(b.dc), e.Offset / e.Gain})
			}
			b.dc = append(b.dc, e)
		case RF:
			b.rf = append(b.rf, e)
		case Fixed:
			b.fixed = append(b.fixed, e)
		case Pseudopotential:
			b.pseudo = append(b.pseudo, e)
		}
	}
	ratio := t.RF.Amplitude * 1e6 / t.RF.Freq // a ready pseudopotential is for 1 V, 1 MHz, 1 e and 1 u
	b.groups.dc, b.groups.rf, b.groups.fixed = newGroup(b.dc, 1, true), newGroup(b.rf, t.RF.Amplitude, false), newGroup(b.fixed, 1, false)
	b.groups.pseudo = newGroup(b.pseudo, ratio*ratio*ion.Charge/units.ElementaryCharge*units.Dalton/ion.Mass, false)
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
	rows    []float64
}

// LocalTo stores in dst the potentials at p if order is Potential, or their
// derivatives up to order, which may be at most Hessian.
func (b *Basis) LocalTo(dst *Local, p [3]float64, order Order) error {
	if err := b.pseudoTo(dst, p, order); err != nil {
		return err
	}
	if len(dst.DC) != len(b.dc) || len(dst.rows) != len(b.dc)*taylor.Size {
		dst.DC, dst.rows = make([]Derivatives, len(b.dc)), make([]float64, len(b.dc)*taylor.Size)
	}
	if order == Potential {
		return b.potentialsTo(dst, p)
	}
	var static taylor.Cubic
	if err := b.staticTo(dst.rows, &static, &dst.scratch, &p, order); err != nil {
		return err
	}
	dst.Static.unpack(&static, order)
	for i := range dst.DC {
		dst.DC[i].unpack(taylor.Row(dst.rows, i), order)
	}
	return nil
}

// potentialsTo fills in the potentials of dst.DC and dst.Static.
func (b *Basis) potentialsTo(dst *Local, p [3]float64) error {
	if err := b.groups.dc.potentials(&dst.scratch, p, func(i int, v float64) { dst.DC[i].Potential = v }); err != nil {
		return err
	}
	dst.Static.Potential = -mat3.Dot(b.trap.StrayField, p)
	for _, o := range b.offsets {
		dst.Static.Potential += o.volts * dst.DC[o.place].Potential
	}
	return b.groups.fixed.potentials(&dst.scratch, p, func(_ int, v float64) { dst.Static.Potential += v })
}

// staticTo overwrites dc with a row of derivatives for each dc electrode, and static with those that no DAC changes.
func (b *Basis) staticTo(dc []float64, static *taylor.Cubic, scratch *Derivatives, p *[3]float64, order Order) error {
	stray := &b.trap.StrayField
	*static = taylor.Cubic{-stray[0], -stray[1], -stray[2]}
	clear(dc)
	if err := b.groups.dc.addTo(dc, scratch, p, order); err != nil {
		return err
	}
	for _, o := range b.offsets {
		for i, v := range taylor.Row(dc, o.place) {
			static[i] += o.volts * v
		}
	}
	return b.groups.fixed.addTo(static[:], scratch, p, order)
}

// pseudoTo fills in dst.RF and dst.Pseudo = Q |∇RF|² / (4 m Ω²).
func (b *Basis) pseudoTo(dst *Local, p [3]float64, order Order) error {
	if order > Hessian {
		panic("electrodes: the pseudopotential has no derivative beyond its Hessian")
	}
	var rf, pseudo taylor.Cubic
	if err := b.groups.rf.addTo(rf[:], &dst.scratch, &p, order+1); err != nil {
		return err
	}
	dst.RF.unpack(&rf, Third)
	g, h, k := &dst.RF.Gradient, &dst.RF.Hessian, b.ponderomotive()
	dst.Pseudo.Potential = k / 2 * dot(g, g)
	if order == Potential {
		return b.groups.pseudo.potentials(&dst.scratch, p, func(_ int, v float64) { dst.Pseudo.Potential += v })
	}
	addPseudopotential(&pseudo, k, g, h, &dst.RF.Third)
	err := b.groups.pseudo.addTo(pseudo[:], &dst.scratch, &p, order)
	dst.Pseudo.unpack(&pseudo, order)
	return err
}

// ponderomotive returns Q / (2 m Ω²), or 0 without rf electrodes.
func (b *Basis) ponderomotive() float64 {
	if len(b.rf) == 0 {
		return 0
	}
	omega := 2 * math.Pi * b.trap.RF.Freq
	return b.ion.Charge / (2 * b.ion.Mass * omega * omega)
}

// addPseudopotential adds the gradient and Hessian of k |g|²/2, where g has the derivatives h and t.
func addPseudopotential(dst *taylor.Cubic, k float64, g *[3]float64, h *[3][3]float64, t *[3][3][3]float64) {
	for i := range h {
		dst[taylor.Gradient+i] += k * dot(&h[i], g)
	}
	for n, at := range &[...][2]uint8{{0, 0}, {1, 1}, {2, 2}, {0, 1}, {0, 2}, {1, 2}} {
		i, j := at[0], at[1]
		dst[taylor.Hessian+n] += k * (dot(&h[i], &h[j]) + dot(&t[i][j], g))
	}
}

// dot is mat3.Dot without the copies, which cost more than the products.
func dot(a, b *[3]float64) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }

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
