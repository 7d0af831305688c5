package protocol

import (
	"cmp"
	"fmt"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/protocol/internal/plan"
	"ionglide/sim"
)

// The constraints that only several ions meet.
const (
	ConstraintQuartic       Constraint = plan.Quartic       // too weak, for a split or a merge
	ConstraintZigzag        Constraint = plan.Zigzag        // a row of ions buckles
	ConstraintWellsTooClose Constraint = plan.WellsTooClose // for each to have electrodes of its own
	ConstraintModeCrossing  Constraint = plan.ModeCrossing  // of an axial and a radial mode, in a swap
	ConstraintRearrangement Constraint = plan.Rearranging   // too much for one move through a junction
)

// NamedIon is one of a job's ions.
type NamedIon struct {
	Name string
	Ion  electrodes.Ion
}

// Stop is where all the ions rest, before or after a move.
type Stop struct {
	Wells []Well
	// Volts, if set, is the lab's own row for these wells, by dc electrode. It is
	// kept code for code, and the wells' figures describe what it makes.
	Volts []float64
}

// Well holds ions. Its figures are those that the heaviest of them would have there alone.
type Well struct {
	Ions      []string // in order along the weak axis, towards + of the coordinate nearest that axis
	At        [3]float64
	AxialFreq float64 // the lowest mode, in Hz
	// RadialFreqs are the modes that are level and upright without Tilt, in Hz.
	// The rf fixes the sum of the squares of all three, so either may be 0 for what is left.
	RadialFreqs [2]float64
	Tilt        float64 // turns the level mode upwards about the weak axis, in radians
}

func (w Well) same(other Well) bool {
	return slices.Equal(w.Ions, other.Ions) && w.At == other.At && w.AxialFreq == other.AxialFreq && w.RadialFreqs == other.RadialFreqs && w.Tilt == other.Tilt
}

// ions returns the job's ions, whichever way it gives them.
func (j *Job) ions() []NamedIon {
	if len(j.Ions) > 0 {
		return j.Ions
	}
	return []NamedIon{{"ion", j.Ion}}
}

// stops returns the job's start and end, whichever way it gives them. A zero frequency is whatever the trap makes.
func (j *Job) stops() (start, end Stop) {
	if len(j.Ions) > 0 {
		return j.Start, j.End
	}
	m, ion := j.Move, []string{"ion"}
	if !m.NullCurvature {
		m.FinalAxialFreq = cmp.Or(m.FinalAxialFreq, m.AxialFreq)
	}
	return Stop{Wells: []Well{{Ions: ion, At: m.From, AxialFreq: m.AxialFreq}}}, Stop{Wells: []Well{{Ions: ion, At: m.To, AxialFreq: m.FinalAxialFreq}}}
}

// members returns the places of a well's ions in the job's list, with -1 for an unknown name.
func (j *Job) members(w Well) (places []int) {
	for _, name := range w.Ions {
		places = append(places, slices.IndexFunc(j.ions(), func(ion NamedIon) bool { return ion.Name == name }))
	}
	return places
}

// heaviest returns the ion to which a well's figures refer.
func (j *Job) heaviest(w Well) electrodes.Ion {
	ions := j.ions()
	return ions[slices.MaxFunc(j.members(w), func(a, b int) int { return cmp.Compare(ions[a].Ion.Mass, ions[b].Ion.Mass) })].Ion
}

// particles places the ions at a stop.
func (j *Job) particles(stop Stop) []sim.Particle {
	list := make([]sim.Particle, len(j.ions()))
	for _, w := range stop.Wells {
		for place, i := range j.members(w) {
			if i >= 0 {
				list[i] = sim.Particle{Ion: j.ions()[i].Ion, Start: w.At, Place: place}
			}
		}
	}
	return list
}

// crystal returns where the ions rest at a stop that a row makes.
func (j *Job) crystal(stop Stop, row []float64) (*electrodes.Crystal, error) {
	s := j.System()
	s.Ions = j.particles(stop)
	return s.Crystal(row)
}

// well returns the well that one ion has near a point, in the job's model of the rf.
func (j *Job) well(ion electrodes.Ion, row []float64, near [3]float64) (electrodes.Well, error) {
	c, err := sim.System{Trap: j.Trap, Ion: ion, Start: near, Pseudopotential: j.Pseudopotential}.Crystal(row)
	if err != nil {
		return electrodes.Well{}, err
	}
	w := electrodes.Well{Position: c.Positions[0]}
	for i, mode := range c.Modes {
		w.Freqs[i], w.Axes[i] = mode.Freq, mode.Vector[0]
	}
	return w, nil
}

func (j *Job) validateStops() error {
	switch {
	case len(j.Ions) == 0 && len(j.Start.Wells)+len(j.End.Wells) > 0:
		return input.KeyErrorf("", "ions", "is missing; the wells need ions")
	case len(j.Ions) == 0:
		return nil
	case len(j.Ions) > sim.MaxIons:
		return input.KeyErrorf("", "ions", "has %d ions; the limit is %d", len(j.Ions), sim.MaxIons)
	case len(j.Ions) > 1 && j.Move.NullCurvature:
		return input.KeyErrorf("", "move.curvature", `"null" is for one ion; several need "controlled"`)
	}
	for _, ion := range j.Ions {
		if _, err := electrodes.NewBasis(j.Trap, ion.Ion); err != nil {
			return err
		}
		if ion.Ion.Charge*j.Ions[0].Ion.Charge < 0 {
			return input.KeyErrorf("", "ions."+ion.Name, "has the opposite charge to %s, and one well cannot hold both signs", j.Ions[0].Name)
		}
	}
	return cmp.Or(j.validateStop("start", j.Start), j.validateStop("end", j.End))
}

// validateStop checks a stop whose wells a file lists under the key.
func (j *Job) validateStop(key string, stop Stop) error {
	if err := j.validateMembers(key, stop); err != nil {
		return err
	}
	if n := len(j.Trap.Names()); stop.Volts != nil && len(stop.Volts) != n {
		return input.KeyErrorf("", key, "has %d voltages for %d dc electrodes", len(stop.Volts), n)
	}
	const farthest = 1 // m
	for i, w := range stop.Wells {
		key := wellKey(key, i)
		switch {
		case !(mat3.Norm(w.At) < farthest):
			return input.KeyErrorf("", key+".at", "is more than a metre from the trap's origin")
		case !(w.AxialFreq >= 1e3) && !(j.Move.NullCurvature && w.AxialFreq == 0):
			return input.KeyErrorf("", key+".axial_frequency", `must be given and at least 1 kHz, as in "1 MHz"`)
		case slices.ContainsFunc(w.RadialFreqs[:], func(f float64) bool { return f != 0 && !(f > w.AxialFreq) }):
			return input.KeyErrorf("", key+".radial_frequencies", `must be above the axial frequency, or "0 Hz" for what the rf leaves`)
		case slices.ContainsFunc(stop.Wells[:i], func(other Well) bool { return other.At == w.At }):
			return input.KeyErrorf("", key+".at", "is the point of an earlier well too; list the ions of one well in one table")
		}
	}
	return nil
}

// validateMembers checks that each ion is in exactly one well of a stop.
func (j *Job) validateMembers(key string, stop Stop) error {
	var names []string
	for _, ion := range j.Ions {
		names = append(names, ion.Name)
	}
	if len(stop.Wells) == 0 {
		return input.KeyErrorf("", key, "is missing; give a [[%s]] table for each well, with its ions, at and axial_frequency", key)
	}
	placed := map[string]bool{}
	for i, w := range stop.Wells {
		if len(w.Ions) == 0 {
			return input.KeyErrorf("", wellKey(key, i)+".ions", "is missing; list the well's ions in their order")
		}
		for _, name := range w.Ions {
			if !slices.Contains(names, name) {
				return input.KeyErrorf("", wellKey(key, i)+".ions", "[ions] has no %q%s", name, input.Suggest(name, names))
			} else if placed[name] {
				return input.KeyErrorf("", wellKey(key, i)+".ions", "%s is listed twice", name)
			}
			placed[name] = true
		}
	}
	for _, name := range names {
		if !placed[name] {
			return input.KeyErrorf("", key, "ion %s is in none of its wells", name)
		}
	}
	return nil
}

func wellKey(stop string, i int) string { return fmt.Sprintf("%s[%d]", stop, i+1) }

func (j *Job) species() (list []electrodes.Ion) {
	for _, ion := range j.ions() {
		list = append(list, ion.Ion)
	}
	return list
}
