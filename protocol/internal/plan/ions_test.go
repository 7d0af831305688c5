package plan

import (
	"cmp"
	"math"
	"math/cmplx"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/matn"
	"ionglide/internal/units"
	"ionglide/invariant"
)

// hardware has 16 bits over ±volts every 20 ns, behind one pole at 1 MHz.
func hardware(t testing.TB, trapName string, volts, duration float64) Hardware {
	trap, err := electrodes.ReadTrap("../../../examples/" + trapName + ".trap.toml")
	require.NoError(t, err)
	scale := dac.Scale{Low: -volts, Step: 2 * volts / 65536, Codes: 65536}
	h := Hardware{Trap: trap, Supplies: trap.Supplies(-volts, scale.Volts(65535)), Filter: dac.Filter{Poles: []float64{1e6}}, Period: 20e-9}
	for range h.Supplies {
		h.Scales = append(h.Scales, scale)
	}
	h.Rows = int(math.Round(duration/h.Period)) + 2
	return h
}

// wellAt is a well of ions named by letters from a, at x and y in um.
type wellAt struct {
	ions string
	x, y float64
}

// scene is a rearrangement in few words.
type scene struct {
	trap, species string
	freq, micros  float64
	start, end    []wellAt
	via           []wellAt
	volts         float64
}

func (s scene) build(t testing.TB) (Hardware, Rearrangement) {
	h := hardware(t, cmp.Or(s.trap, "register"), cmp.Or(s.volts, 10), s.micros*1e-6)
	r := Rearrangement{Duration: s.micros * 1e-6, ViaTolerance: 10e-6}
	for i, name := range strings.Fields(s.species) {
		ion, err := electrodes.ParseIon(name)
		require.NoError(t, err)
		r.Ions, r.Names = append(r.Ions, ion), append(r.Names, string(rune('a'+i)))
	}
	basis, err := electrodes.NewBasis(h.Trap, r.Ions[0])
	require.NoError(t, err)
	wells := func(list []wellAt) (wells []Well) {
		for _, w := range list {
			z, err := basis.Height(w.x*1e-6, w.y*1e-6)
			require.NoError(t, err)
			well := Well{At: mat3.Vec{w.x * 1e-6, w.y * 1e-6, z}, AxialFreq: s.freq}
			for _, letter := range w.ions {
				well.Ions = append(well.Ions, int(letter-'a'))
			}
			wells = append(wells, well)
		}
		return wells
	}
	r.Start, r.End = wells(s.start), wells(s.end)
	for _, w := range wells(s.via) {
		r.Via = append(r.Via, w.At)
	}
	return h, r
}

// fly integrates Newton's equations and their linearisation under the plan's volts
// in continuous time, and returns the quanta in all and those of squeezing. It shares
// with the planner only the trap's fields, the repulsion and the propagator.
func fly(t testing.TB, h Hardware, r Rearrangement, p *Plan) (quanta, squeezed float64) {
	bases, err := electrodes.NewEnsemble(h.Trap, r.Ions)
	require.NoError(t, err)
	settle := func(row []float64, tau float64) *electrodes.Crystal {
		var near [][3]float64
		for _, target := range p.At(tau) {
			near = append(near, target.Position)
		}
		c, err := bases.Crystal(row, near)
		require.NoError(t, err)
		return c
	}
	var local electrodes.Local
	pull := func(x, row []float64) ([]float64, invariant.Harmonic) {
		forces, hessian := bases.Repulsion(matn.Points(x))
		for i, ion := range r.Ions {
			require.NoError(t, bases[i].LocalTo(&local, mat3.Vec(x[3*i:]), electrodes.Hessian))
			g, own := local.Total(row)
			forces[i] = mat3.Scale(1/ion.Mass, mat3.AddScaled(forces[i], -ion.Charge, g))
			matn.AddBlock(hessian, i, i, ion.Charge, own)
		}
		return matn.Flatten(forces), invariant.Harmonic{M: mat.DenseCopyOf(bases.MassWeighted(hessian)).RawMatrix().Data}
	}
	first, last := settle(p.First, 0), settle(p.Last, 1)
	// The volts that make the targets exactly, at the ends and middles of the steps.
	steps := int(2 * math.Pi * first.Modes[len(first.Modes)-1].Freq * p.Duration / 0.3)
	dt := p.Duration / float64(steps)
	all := sample(p.source.moving, dt/4, p.Duration, dt/2, 2*steps+1)
	set := p.hardware.widened(100).static()
	set.Near, set.Weights = all.near, p.hardware.Weights.WithDefaults(h.Supplies)
	sol, err := p.source.bases.Solve(all.targets, set)
	require.NoError(t, err)
	row := func(k int) []float64 { return sol.Volts[k*len(p.First):][:len(p.First)] }
	sum := func(a []float64, s float64, b []float64) []float64 {
		return floats.AddScaledTo(make([]float64, len(a)), a, s, b)
	}
	x, v := matn.Flatten(first.Positions), make([]float64, 3*len(bases))
	k1, before := pull(x, p.First)
	packet := invariant.GroundState(before)
	for k := range steps { // Nyström's method of fourth order
		k2, middle := pull(sum(sum(x, dt/2, v), dt*dt/8, k1), row(2*k+1))
		k3, _ := pull(sum(sum(x, dt, v), dt*dt/2, k2), row(2*k+2))
		x, v = sum(sum(x, dt, v), dt*dt/6, sum(k1, 2, k2)), sum(v, dt/6, sum(sum(k1, 4, k2), 1, k3))
		var after invariant.Harmonic
		k1, after = pull(x, row(2*k+2))
		packet.Step(dt, before, middle, after)
		before = after
	}
	_, final := pull(matn.Flatten(last.Positions), p.Last)
	squeezed = packet.Quanta(final, 1)
	quanta = squeezed
	for _, mode := range last.Modes {
		var amplitude complex128
		omega := 2 * math.Pi * mode.Freq
		for i, e := range mode.Vector {
			amplitude += complex(math.Sqrt(r.Ions[i].Mass), 0) * complex(omega*mat3.Dot(e, mat3.Sub(mat3.Vec(x[3*i:]), last.Positions[i])), mat3.Dot(e, mat3.Vec(v[3*i:])))
		}
		quanta += math.Pow(cmplx.Abs(amplitude), 2) / (2 * units.HBar * omega)
	}
	return quanta, squeezed
}

const ca = "40Ca+ "

func plan(t testing.TB, h Hardware, r Rearrangement) (*Plan, error) {
	planner, err := NewIons(h, r)
	if err != nil {
		return nil, err
	}
	return planner.Plan(t.Context(), h.Schedules()[0])
}

func planned(t testing.TB, h Hardware, r Rearrangement) *Plan {
	p, err := plan(t, h, r)
	require.NoError(t, err)
	return p
}

// A plan alone, with no correction, leaves the ions nearly cold in the pseudopotential.
func TestPlansAreNearlyCold(t *testing.T) {
	for name, c := range map[string]struct {
		scene
		most float64 // quanta
	}{
		"mixed pair":   {scene{species: ca + "88Sr+", freq: 6e5, micros: 10, start: w{{"ab", -140, 0}}, end: w{{"ab", 140, 0}}}, 1e-3},
		"spectator":    {scene{species: ca + ca, freq: 1e6, micros: 5, start: w{{"a", -210, 0}, {"b", 280, 0}}, end: w{{"a", 70, 0}, {"b", 280, 0}}}, 1e-3},
		"merge":        {scene{species: ca + ca, freq: 1e6, micros: 12, start: w{{"a", -140, 0}, {"b", 140, 0}}, end: w{{"ab", 0, 0}}}, 0.03},
		"two and one":  {scene{species: ca + ca + ca, freq: 1e6, micros: 15, start: w{{"abc", 0, 0}}, end: w{{"ab", -140, 0}, {"c", 140, 0}}}, 0.3},
		"mixed swap":   {scene{species: ca + "88Sr+", freq: 6e5, micros: 15, start: w{{"ab", 0, 0}}, end: w{{"ba", 0, 0}}}, 0.01},
		"change wells": {scene{species: ca + ca, freq: 1e6, micros: 36, start: w{{"a", -140, 0}, {"b", 140, 0}}, end: w{{"b", -140, 0}, {"a", 140, 0}}}, 0.03},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h, r := c.build(t)
			p := planned(t, h, r)
			require.False(t, p.Limited)
			quanta, squeezed := fly(t, h, r, p)
			require.Less(t, quanta, c.most)
			require.Less(t, squeezed, 1e-4) // the invariant is closed
		})
	}
}

// In a swap the two lowest modes are the axial ones throughout, so the rocking mode crosses neither.
func TestASwapKeepsItsModesApart(t *testing.T) {
	h, r := scene{species: ca + ca, freq: 1e6, micros: 12, start: w{{"ab", 0, 0}}, end: w{{"ba", 0, 0}}}.build(t)
	p := planned(t, h, r)
	for k := range 101 {
		modes := p.Modes(float64(k) / 100)
		require.InEpsilon(t, 1e6, modes[0], 0.05)
		require.InEpsilon(t, math.Sqrt(3)*1e6, modes[1], 0.05)
		require.Greater(t, modes[2], 1.2*modes[1])
	}
}

// Over a gap between electrodes the quartic is far weaker than over the middle of one.
func TestASplitGoesToTheStrongestQuartic(t *testing.T) {
	lowest := func(x float64) float64 {
		h, r := scene{species: ca + ca, freq: 1e6, micros: 15, start: w{{"ab", x, 0}}, end: w{{"a", -140, 0}, {"b", 140, 0}}}.build(t)
		p, least := planned(t, h, r), math.Inf(1)
		for k := range 101 {
			least = min(least, p.Modes(float64(k) / 100)[0])
		}
		return least
	}
	require.Greater(t, lowest(0), 350e3)
	require.Greater(t, lowest(35), 350e3)
}

// The plan knows nothing of the field. At about 9 V/m both ions would end in one well.
func TestASplitStandsAStrayField(t *testing.T) {
	h, r := scene{species: ca + ca, freq: 1e6, micros: 12, start: w{{"ab", 0, 0}}, end: w{{"a", -140, 0}, {"b", 140, 0}}}.build(t)
	p := planned(t, h, r)
	tilted := h
	tilted.Trap = h.Trap.Clone()
	tilted.Trap.StrayField[0] = 5
	quanta, _ := fly(t, tilted, r, p)
	require.Less(t, quanta, 5.0)

	// Where the gains are the larger error, fewer volts tilt it less.
	h.GainSigma, h.StraySigma = 1e-3, 0.5
	require.Less(t, floats.Norm(planned(t, h, r).Filtered.Volts, 2), floats.Norm(p.Filtered.Volts, 2)/3)
}
