package outcome

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol"
	"ionglide/sim"
)

// Outcome is a result with its parts named.
type Outcome struct {
	sim.Result
	Ions  []Ion
	Wells []Well // those of the last row
	Named []Mode // all 3N, in ascending order of frequency
}

// Ion is one of the job's ions, and where it rests in the first and the last row.
type Ion struct {
	protocol.NamedIon
	First, Last [3]float64
}

// Well is a well of the last row, with the quanta in its modes.
type Well struct {
	Ions   []string   // in order along its weak axis
	Centre [3]float64 // the mean of their positions
	Nbar   float64
}

// Label lists the well's ions.
func (w Well) Label() string { return strings.Join(w.Ions, ", ") }

// Mode is a mode of the last row.
type Mode struct {
	sim.Mode
	Name string // such as "axial stretch"
	Well int    // in Outcome.Wells
}

// New names the parts of a job's result.
func New(job *protocol.Job, r sim.Result) *Outcome {
	o := &Outcome{Result: r}
	initial, final := r.Crystals()
	for i, ion := range Ions(job) {
		o.Ions = append(o.Ions, Ion{ion, initial.Positions[i], final.Positions[i]})
	}
	for _, members := range final.Wells {
		var w Well
		for _, i := range members {
			w.Ions, w.Centre = append(w.Ions, o.Ions[i].Name), mat3.AddScaled(w.Centre, 1/float64(len(members)), final.Positions[i])
		}
		o.Wells = append(o.Wells, w)
	}
	for i, m := range r.AllModes() {
		mode := Mode{m, final.Modes[i].Name, final.Modes[i].Well}
		if mode.Name == "" {
			mode.Name = loneModeName(r.Final, i)
		}
		o.Named = append(o.Named, mode)
		o.Wells[mode.Well].Nbar += m.Nbar()
	}
	return o
}

// ModeLabel names a mode, with its well's ions where there are several wells.
func (o *Outcome) ModeLabel(i int) string {
	if m := o.Named[i]; len(o.Wells) > 1 {
		return m.Name + " of " + o.Wells[m.Well].Label()
	}
	return o.Named[i].Name
}

// loneModeName names a lone ion's mode as electrodes.Crystal would: axial, or radial with its nearest coordinate.
func loneModeName(w electrodes.Well, mode int) string {
	if mode == 0 {
		return "axial"
	}
	return "radial " + "xyz"[MatchAxes(mat3.Identity(), w.Axes)[mode]:][:1]
}

// MatchAxes returns, for each of the wanted directions, a different one of the axes, so that they are as parallel as can be.
func MatchAxes(axes, wanted [3][3]float64) (match [3]int) {
	best := -1.0
	for _, order := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		overlap := 0.0
		for j := range order {
			overlap += math.Abs(mat3.Dot(wanted[j], axes[order[j]]))
		}
		if overlap > best {
			best, match = overlap, order
		}
	}
	return match
}

// Ions returns a job's ions, whichever way it gives them.
func Ions(job *protocol.Job) []protocol.NamedIon {
	if len(job.Ions) > 0 {
		return job.Ions
	}
	return []protocol.NamedIon{{Name: "ion", Ion: job.Ion}}
}

// Plural returns the first wording for a job of one ion, and the second for several.
func Plural(job *protocol.Job, one, several string) string {
	if len(job.Ions) > 1 {
		return several
	}
	return one
}

// Species words a job's ions: "40Ca+", "2 × 40Ca+" or "9Be+ and 24Mg+".
func Species(job *protocol.Job) string {
	var names []string
	count := map[string]int{}
	for _, ion := range Ions(job) {
		name := cmp.Or(ion.Ion.Name, "an ion")
		if count[name]++; count[name] == 1 {
			names = append(names, name)
		}
	}
	for i, name := range names {
		if count[name] > 1 {
			names[i] = fmt.Sprintf("%d × %s", count[name], strings.TrimPrefix(name, "an "))
		}
	}
	return strings.Join(names, " and ")
}

// Rearrangement words what a job of several ions does to their wells.
func Rearrangement(job *protocol.Job) string {
	before, after := arrangement(job.Start), arrangement(job.End)
	if before == after {
		return "moved as " + before
	}
	return "from " + before + " to " + after
}

// arrangement words a stop as its wells from - to + of the coordinate that parts them most: "(a, b) (c)".
func arrangement(stop protocol.Stop) string {
	wells, axis := slices.Clone(stop.Wells), 0
	apart := mat3.Sub(wells[len(wells)-1].At, wells[0].At)
	for k := range apart {
		if math.Abs(apart[k]) > math.Abs(apart[axis]) {
			axis = k
		}
	}
	slices.SortStableFunc(wells, func(a, b protocol.Well) int { return cmp.Compare(a.At[axis], b.At[axis]) })
	words := make([]string, len(wells))
	for i, w := range wells {
		words[i] = "(" + strings.Join(w.Ions, ", ") + ")"
	}
	return strings.Join(words, " ")
}

// RFModel says how the rf was simulated.
type RFModel string

// The models of the rf.
const (
	FullRF          RFModel = "full"
	Pseudopotential RFModel = "pseudopotential"
	NoRF            RFModel = "none"
)

// Model returns the model of the rf in which a job is simulated.
func Model(job *protocol.Job) RFModel {
	switch {
	case job.System().Oscillates():
		return FullRF
	case slices.ContainsFunc(job.Trap.Electrodes, func(e electrodes.Electrode) bool {
		return e.Kind == electrodes.RF || e.Kind == electrodes.Pseudopotential
	}):
		return Pseudopotential
	}
	return NoRF
}

// Words names the model within a sentence.
func (m RFModel) Words() string {
	return map[RFModel]string{FullRF: "the full rf field", Pseudopotential: "the rf's pseudopotential", NoRF: "static fields"}[m]
}
