package sim

import (
	"math"

	"ionglide/electrodes"
	"ionglide/internal/dense"
	"ionglide/internal/mat3"
	"ionglide/internal/taylor"
	"ionglide/internal/units"
)

// The integrator alternates kicks and drifts, with the weights of the
// symplectic method SRKN₁₁ᵇ of order six (Blanes and Moan, J. Comput. Appl.
// Math. 142, 313, 2002). Being explicit, it costs the same for each ion added.
const stages = 12

var stageKick, stageDrift, stageTime = func() (b, a, c [stages]float64) {
	copy(b[:], []float64{0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879, 0.5})
	copy(a[:], []float64{0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928, 1})
	for i := range 5 {
		b[5], a[5], b[11-i], a[10-i] = b[5]-b[i], a[5]-2*a[i], b[i], a[i]
	}
	b[6] = b[5]
	for i := 1; i < stages; i++ {
		c[i] = c[i-1] + a[i-1]
	}
	return b, a, c
}()

// Voltages within a step are the parabola through its three Gauss-Legendre
// nodes, and derivatives are integrated on the same nodes. gaussA[i] integrates
// from the start of the step to node i.
var (
	root15      = math.Sqrt(15)
	gaussNode   = mat3.Vec{0.5 - root15/10, 0.5, 0.5 + root15/10}
	gaussWeight = mat3.Vec{5. / 18, 4. / 9, 5. / 18}
	gaussA      = mat3.Mat{
		{5. / 36, 2./9 - root15/15, 5./36 - root15/30},
		{5./36 + root15/24, 2. / 9, 5./36 - root15/24},
		{5./36 + root15/30, 2./9 + root15/15, 5. / 36},
	}
)

// lagrange returns the weights of the three nodes in the parabola at a fraction u of a step.
func lagrange(u float64) (w mat3.Vec) {
	for i := range w {
		a, b := gaussNode[(i+1)%3], gaussNode[(i+2)%3]
		w[i] = (u - a) * (u - b) / ((gaussNode[i] - a) * (gaussNode[i] - b))
	}
	return w
}

// integrator takes steps through fields that are expanded about a point for each ion.
type integrator struct {
	ions       []electrodes.Ion
	anchors    []mat3.Vec // the points of expansion
	expansions []*electrodes.Expansion

	volts  []float64 // at each node, and then a row of zeros
	parts  []float64 // for each ion, four Cubics: the potential at each node without the rf, and the rf at its crest
	fields []float64 // for each ion, a Cubic at each stage
	// weights mixes the four parts at each stage. turns is the rf's advance to each stage, for a step of length h.
	weights [stages * 4]float64
	turns   [stages][2]float64
	h       float64

	coupling []float64 // the Coulomb force's derivative, as a matrix
}

func newIntegrator(m *model) *integrator {
	n := len(m.ions)
	g := &integrator{
		ions: m.ions, anchors: make([]mat3.Vec, n), expansions: make([]*electrodes.Expansion, n), volts: make([]float64, 4*len(m.filters)),
		parts: make([]float64, 4*n*taylor.Size), fields: make([]float64, stages*n*taylor.Size), coupling: make([]float64, 9*n*n),
	}
	for s, u := range stageTime {
		w := lagrange(u)
		copy(g.weights[4*s:], w[:])
	}
	return g
}

// load sums the electrodes at the voltages of a step's three nodes.
func (g *integrator) load(volts []float64) {
	copy(g.volts, volts)
	n := len(volts) / 3
	for i, e := range g.expansions {
		static := taylor.Row(g.parts, 4*i)
		for c := range static {
			static[c] = e.Static[c] + e.Pseudo[c]
		}
		*taylor.Row(g.parts, 4*i+1), *taylor.Row(g.parts, 4*i+2), *taylor.Row(g.parts, 4*i+3) = *static, *static, e.RF
		dense.MulAdd(4, taylor.Size, n, dense.View(g.parts[4*i*taylor.Size:], taylor.Size), dense.View(g.volts, n), dense.View(e.DC, taylor.Size))
	}
}

// spread interpolates the loaded fields to the stages of a step from time t.
func (g *integrator) spread(f forces, t, h float64) {
	if h != g.h {
		for s, u := range stageTime {
			g.turns[s][0], g.turns[s][1] = math.Sincos(f.omega() * h * u)
		}
		g.h = h
	}
	sin, cos := f.wave(t)
	for s, turn := range &g.turns {
		g.weights[4*s+3] = cos*turn[1] - sin*turn[0]
	}
	clear(g.fields)
	for i := range g.ions {
		dense.MulAdd(stages, taylor.Size, 4, dense.View(g.fields[stages*i*taylor.Size:], taylor.Size), dense.View(g.weights[:], 4), dense.View(g.parts[4*i*taylor.Size:], taylor.Size))
	}
}

// advance takes s through the step that spread has prepared.
func (g *integrator) advance(s state) {
	for stage := range stages {
		g.kickAndDrift(s, stage, stageKick[stage]*g.h, stageDrift[stage]*g.h)
	}
}

// kickAndDrift accelerates s for a time kick in a stage's field, and then lets it coast for a time drift.
func (g *integrator) kickAndDrift(s state, stage int, kick, drift float64) {
	if len(g.ions) > 1 {
		g.repel(s, kick)
	}
	width := 6 * len(g.ions)
	for i := range g.ions {
		var h taylor.Symmetric
		x, v, anchor, k := s.position(i), s.velocity(i), &g.anchors[i], -kick*g.ions[i].Charge/g.ions[i].Mass
		gx, gy, gz := taylor.Row(g.fields, stages*i+stage).At(&h, x[0]-anchor[0], x[1]-anchor[1], x[2]-anchor[2])
		v[0], v[1], v[2] = v[0]+k*gx, v[1]+k*gy, v[2]+k*gz
		x[0], x[1], x[2] = x[0]+drift*v[0], x[1]+drift*v[1], x[2]+drift*v[2]

		xx, yy, zz, xy, xz, yz := k*h[0], k*h[1], k*h[2], k*h[3], k*h[4], k*h[5]
		X, V := s.x[3*i*width:], s.v[3*i*width:]
		x0, x1, x2, v0, v1, v2 := X[:width], X[width:][:width], X[2*width:][:width], V[:width], V[width:][:width], V[2*width:][:width]
		for c, a := range x0 {
			b, d := x1[c], x2[c]
			p, q, r := v0[c]+(xx*a+xy*b+xz*d), v1[c]+(xy*a+yy*b+yz*d), v2[c]+(xz*a+yz*b+zz*d)
			v0[c], v1[c], v2[c], x0[c], x1[c], x2[c] = p, q, r, a+drift*p, b+drift*q, d+drift*r
		}
	}
}

// repel applies the Coulomb forces for a time kick.
func (g *integrator) repel(s state, kick float64) {
	size := 3 * len(g.ions)
	clear(g.coupling)
	for i, a := range g.ions {
		for j, b := range g.ions[:i] {
			r := mat3.Sub(*s.position(i), *s.position(j))
			inverse := 1 / mat3.Dot(r, r)
			push := kick * units.CoulombConstant * a.Charge * b.Charge * inverse * math.Sqrt(inverse)
			onA, onB, va, vb := push/a.Mass, push/b.Mass, s.velocity(i), s.velocity(j)
			for p := range 3 {
				va[p], vb[p] = va[p]+onA*r[p], vb[p]-onB*r[p]
				rowA, rowB, along := g.coupling[(3*i+p)*size:], g.coupling[(3*j+p)*size:], -3*r[p]*inverse
				slope := mat3.Vec{along * r[0], along * r[1], along * r[2]}
				slope[p]++
				for q, d := range slope {
					rowA[3*i+q], rowA[3*j+q] = rowA[3*i+q]+onA*d, -onA*d
					rowB[3*j+q], rowB[3*i+q] = rowB[3*j+q]+onB*d, -onB*d
				}
			}
		}
	}
	dense.MulAdd(size, 2*size, size, dense.View(s.v, 2*size), dense.View(g.coupling, size), dense.View(s.x, 2*size))
}

// fastestRate bounds from above the angular frequency, or rate of escape, in the loaded fields without the rf.
func (g *integrator) fastestRate(s state) float64 {
	most := 0.0
	for i, ion := range g.ions {
		h := taylor.Row(g.parts, 4*i+1).Hessian()
		mean := (h[0] + h[1] + h[2]) / 3
		a, b, c := h[0]-mean, h[1]-mean, h[2]-mean
		spread := a*a + b*b + c*c + 2*(h[3]*h[3]+h[4]*h[4]+h[5]*h[5])
		stiffness := math.Abs(ion.Charge) * (math.Abs(mean) + math.Sqrt(2*spread/3))
		for j, other := range g.ions {
			if d := mat3.Dist(*s.position(i), *s.position(j)); j != i {
				stiffness += 4 * units.CoulombConstant * math.Abs(ion.Charge*other.Charge) / (d * d * d) // Gershgorin's bound
			}
		}
		most = max(most, stiffness/ion.Mass)
	}
	return math.Sqrt(most)
}
