package design

import (
	"errors"
	"maps"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/minimax"
	"ionglide/internal/parallel"
	"ionglide/invariant"
)

// Potential is a fixed potential through which a uniform force steers the ion,
// so that the curvature follows from the ion's position alone.
type Potential interface {
	// Curvature returns M at z: the Hessian of the potential energy over the
	// mass. It is called from several goroutines at once.
	Curvature(z [3]float64) ([3][3]float64, error)
}

// FieldPotential returns the Potential whose energy over the mass is scale times
// the field. For a field in volts, scale is the ion's charge over its mass.
func FieldPotential(field electrodes.Field, scale float64) Potential {
	return fieldPotential{field, scale}
}

type fieldPotential struct {
	field electrodes.Field
	scale float64
}

func (f fieldPotential) Curvature(z [3]float64) ([3][3]float64, error) {
	var d electrodes.Derivatives
	err := f.field.DerivativesTo(&d, z, electrodes.Hessian)
	return mat3.ScaleMat(f.scale, d.Hessian), err
}

// TrapPotential returns the whole potential of a trap, its pseudopotential
// included, with the dc electrodes held at volts. Those not named are at 0 V.
func TrapPotential(trap *electrodes.Trap, ion electrodes.Ion, volts map[string]float64) (Potential, error) {
	basis, err := electrodes.NewBasis(trap, ion)
	if err != nil {
		return nil, err
	}
	p := &trapPotential{basis: basis, volts: make([]float64, basis.Len()), scale: ion.Charge / ion.Mass}
	for _, name := range slices.Sorted(maps.Keys(volts)) {
		i, err := trap.Index(name)
		if err != nil {
			return nil, err
		}
		p.volts[i] = volts[name]
	}
	p.locals.New = func() any { return new(electrodes.Local) }
	return p, nil
}

type trapPotential struct {
	basis  *electrodes.Basis
	volts  []float64
	scale  float64
	locals sync.Pool
}

func (p *trapPotential) Curvature(z [3]float64) ([3][3]float64, error) {
	local := p.locals.Get().(*electrodes.Local)
	defer p.locals.Put(local)
	if err := p.basis.LocalTo(local, z, electrodes.Hessian); err != nil {
		return mat3.Mat{}, err
	}
	_, hessian := local.Total(p.volts)
	return mat3.ScaleMat(p.scale, hessian), nil
}

// curvatureIn returns the potential's curvature in its first dim dimensions.
func curvatureIn(p Potential, dim int, z mat3.Vec) (mat3.Mat, error) {
	clear(z[dim:])
	m, err := p.Curvature(z)
	if err == nil && !(mat3.Frobenius(m) < math.Inf(1)) {
		err = errors.New("the potential's curvature is not finite")
	}
	return mat3.Leading(dim, m), err
}

// potentialProbe remembers the potential at the last position asked for, since
// most of the solver's questions do not move the ion.
type potentialProbe struct {
	problem       *Problem
	z             mat3.Vec
	m             mat3.Mat
	slopes        [3]mat3.Mat // ∂M/∂z
	known, sloped bool
}

func (p *potentialProbe) moveTo(z mat3.Vec) (m mat3.Mat, err error) {
	if !p.known || z != p.z {
		p.m, err = curvatureIn(p.problem.Potential, p.problem.Dim, z)
		p.z, p.known, p.sloped = z, err == nil, false
	}
	return p.m, err
}

// pullback turns a derivative with respect to M into one with respect to z.
func (p *potentialProbe) pullback(gm mat3.Mat) (gz mat3.Vec) {
	if !p.sloped {
		p.findSlopes()
	}
	gm = mat3.Leading(p.problem.Dim, gm)
	for i := range p.problem.Dim {
		gz[i] = sumOfProducts(gm, p.slopes[i])
	}
	return gz
}

// findSlopes takes a field's own third derivatives, and otherwise differences: a
// pseudopotential's would need fourth derivatives of the rf field.
func (p *potentialProbe) findSlopes() {
	p.sloped = true
	if f, ok := p.problem.Potential.(fieldPotential); ok {
		var d electrodes.Derivatives
		if f.field.DerivativesTo(&d, p.z, electrodes.Third) == nil {
			for i, third := range d.Third {
				p.slopes[i] = mat3.ScaleMat(f.scale, third)
			}
			return
		}
	}
	h := 1e-5 * p.problem.Length // the cube root of the rounding error, for central differences
	for i := range p.problem.Dim {
		if p.problem.Plain[i] {
			continue
		}
		sides, span := [2]mat3.Mat{p.m, p.m}, 0.0
		for k, step := range [2]float64{-h, h} {
			z := p.z
			z[i] += step
			if m, err := curvatureIn(p.problem.Potential, p.problem.Dim, z); err == nil {
				sides[k], span = m, span+h
			}
		}
		p.slopes[i] = mat3.ScaleMat(1/max(span, h), mat3.AddScaledMat(sides[1], -1, sides[0]))
	}
}

// squeezingSize is the squeezing amplitude that the solver sees as 1.
const squeezingSize = 0.1

// squeezingModel is the solver's model of the true final state under null
// control. The ion's mode functions U start as the first well's, and V end as
// the last well's. Their Wronskian β = (Vᵀ U̇ - V̇ᵀ U)/2 is the squeezing
// amplitude: the ion ends with Σ|β|² quanta, and δβ = -∫ Vᵀ δM U dt/2.
type squeezingModel struct {
	task      *designTask
	axes      []int
	nodes     []*invariant.Node // at the ends and the middle of each step
	curvature []potentialProbe
	steps     int
	u, v      []complex128 // Dim² components at the end of each step
	backwards bool         // v is up to date
	x         []float64
	allowed   float64 // for each |β|
}

// squeezingSite returns the limit that the ion ends in its ground state. The
// fine grid must be loaded.
func (t *designTask) squeezingSite() minimax.Site {
	// Simpson's rule wants an even number of steps.
	steps := 2 * int(math.Ceil(t.radians()/(2*checkPhase)/2))
	m := &squeezingModel{task: t, axes: t.movingAxes(), x: make([]float64, t.family.Len()),
		steps: steps, u: make([]complex128, (steps+1)*t.Dim*t.Dim), v: make([]complex128, (steps+1)*t.Dim*t.Dim),
		allowed: math.Sqrt(t.MaxQuanta) / 10 / float64(t.Dim)} // a hundredth of the quanta in all
	for k := range 2*steps + 1 {
		m.nodes = append(m.nodes, t.family.Node(float64(k)/float64(2*steps)))
		m.curvature = append(m.curvature, potentialProbe{problem: t.Problem})
	}
	site := minimax.Site{Model: m, Secant: true}
	for i := range len(m.axes) * t.family.Spec().PathControls {
		site.Rows = append(site.Rows, minimax.Row{Offset: i, Weights: []float64{1}})
	}
	for range t.Dim * t.Dim {
		site.Constraints = append(site.Constraints, minimax.Constraint{Cone: minimax.Norm, Peak: limitPeak})
	}
	return site
}

func (m *squeezingModel) ground(curvature *mat3.Mat) *invariant.Packet {
	return invariant.GroundState(invariant.Harmonic{M: mat3.AppendLeading(nil, m.task.Dim, curvature)})
}

// sweep carries a state from one end to the other, and stores its mode functions in trail.
func (m *squeezingModel) sweep(state *invariant.Packet, trail []complex128, from, direction int) {
	var scratch [3][9]float64
	dim, h := m.task.Dim, float64(direction)*m.task.Duration/float64(m.steps)
	well := func(k, i int) invariant.Harmonic {
		return invariant.Harmonic{M: mat3.AppendLeading(scratch[i][:0], dim, &m.curvature[2*k+i*direction].m)}
	}
	for k := from; k+direction >= 0 && k+direction <= m.steps; k += direction {
		state.Step(h, well(k, 0), well(k, 1), well(k, 2))
		copy(trail[(k+direction)*dim*dim:], state.Modes())
	}
}

// ValuesTo implements minimax.Model.
func (m *squeezingModel) ValuesTo(g, u []float64) bool {
	copy(m.x, u)
	err := parallel.Blocks(len(m.nodes), 256, func(lo, hi int) error {
		var p invariant.Point
		for k := lo; k < hi; k++ {
			_ = m.nodes[k].At(&p, m.x) // R's coefficients are zero here, so it is positive
			if _, err := m.curvature[k].moveTo(p.Z); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return false
	}
	state := m.ground(&m.task.From.M)
	m.sweep(state, m.u, 0, 1)
	m.backwards = false
	for i, beta := range state.Squeezing(m.ground(&m.task.To.M)) {
		copy(g[4*i:], []float64{-m.allowed / squeezingSize, real(beta) / squeezingSize, imag(beta) / squeezingSize, 0})
	}
	return true
}

// GradientTo implements minimax.Model.
func (m *squeezingModel) GradientTo(dst, w []float64) {
	dim, last := m.task.Dim, m.steps
	if !m.backwards {
		m.sweep(m.ground(&m.task.To.M), m.v, last, -1)
		m.backwards = true
		_ = parallel.Each(last+1, func(k int) error { m.curvature[2*k].pullback(mat3.Mat{}); return nil })
	}
	clear(dst)
	for i := range dim {
		for j := range dim {
			re, im := w[4*(i*dim+j)+1], w[4*(i*dim+j)+2]
			if re == 0 && im == 0 {
				continue
			}
			for k := 1; k < last; k++ { // the control functions vanish at the ends
				var gm mat3.Mat
				for a, v := range m.v[(k*dim+i)*dim:][:dim] {
					for b, u := range m.u[(k*dim+j)*dim:][:dim] {
						gm[a][b] = real(complex(re, -im) * v * u)
					}
				}
				gz := m.curvature[2*k].pullback(gm)
				simpson := float64(2+2*(k%2)) / 3 * m.task.Duration / float64(last)
				for c, axis := range m.axes {
					offset, weights := m.nodes[2*k].Row(3 * c)
					floats.AddScaled(dst[offset:offset+len(weights)], -simpson/2*gz[axis]*m.task.Length/squeezingSize, weights)
				}
			}
		}
	}
}
