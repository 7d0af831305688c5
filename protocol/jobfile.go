package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"
	"strings"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol/internal/keys"
)

type jobFile struct {
	apparatusTables
	Ion   keys.Ion    `toml:"ion"`
	Move  moveTable   `toml:"move"`
	Start []wellTable `toml:"start"`
	End   []wellTable `toml:"end"`
	jobDesignKeys
}

// apparatusTables are the keys of a job file that do not describe its move.
type apparatusTables struct {
	Trap    string              `toml:"trap"`
	Ions    map[string]ionEntry `toml:"ions"`
	Lab     labTable            `toml:"lab"`
	Trigger struct {
		RFPhase *units.Angle `toml:"rf_phase"`
	} `toml:"trigger"`
	Robust struct {
		Gain        float64     `toml:"gain"`
		StrayField  units.Field `toml:"stray_field"`
		RFAmplitude float64     `toml:"rf_amplitude"`
		Cutoff      float64     `toml:"cutoff"`
	} `toml:"robust"`
	DAC        dacTable    `toml:"dac"`
	Filter     filterTable `toml:"filter"`
	Electrodes wiringTable `toml:"electrodes"`
	Weights    struct {
		Position  units.Length  `toml:"position"`
		Curvature float64       `toml:"curvature"`
		Volts     units.Voltage `toml:"volts"`
		Smoothing units.Time    `toml:"smoothing"`
	} `toml:"weights"`
}

type moveTable struct {
	From           []units.Length   `toml:"from"`
	To             []units.Length   `toml:"to"`
	Via            [][]units.Length `toml:"via"`
	ViaTolerance   *units.Length    `toml:"via_tolerance"`
	Duration       units.Time       `toml:"duration"`
	AxialFreq      units.Frequency  `toml:"axial_frequency"`
	FinalAxialFreq *units.Frequency `toml:"final_axial_frequency"`
	Curvature      string           `toml:"curvature"`
	MaxQuanta      *float64         `toml:"max_quanta"`
}

type wiringTable struct {
	Tie    [][]string               `toml:"tie"`
	Hold   map[string]units.Voltage `toml:"hold"`
	Limits map[string]struct {
		Range []units.Voltage `toml:"range"`
		Slew  units.SlewRate  `toml:"slew"`
	} `toml:"limits"`
}

// ReadJob reads a job file and the trap that it names. A point given as [x, y]
// gets the height at which the rf field is weakest.
func ReadJob(path string) (*Job, error) {
	var f jobFile
	if err := input.DecodeTOML(path, &f); err != nil {
		return nil, err
	}
	j, err := f.job(path)
	if err != nil {
		return nil, input.InFile(path, err)
	}
	return j, j.Validate()
}

func (f *jobFile) job(path string) (*Job, error) {
	j, err := f.apparatusTables.job(path)
	if err != nil {
		return nil, err
	}
	switch listed := f.Start != nil || f.End != nil; {
	case j.Ions != nil && f.Ion != (keys.Ion{}):
		return nil, input.KeyErrorf("", "ion", "give [ion] or [ions], but not both")
	case j.Ions == nil:
		if j.Ion, err = f.Ion.Ion(); err != nil {
			return nil, err
		} else if listed {
			j.Ions = []NamedIon{{"ion", j.Ion}}
		}
	}
	if j.Move, err = f.Move.move(j); err != nil {
		return nil, err
	}
	if j.Ions != nil {
		if j.Start, err = readStop(j, "start", f.Start); err != nil {
			return nil, err
		}
		if j.End, err = readStop(j, "end", f.End); err != nil {
			return nil, err
		}
		first, last := j.Start.Wells[0], j.End.Wells[0]
		j.Move.From, j.Move.To, j.Move.AxialFreq, j.Move.FinalAxialFreq = first.At, last.At, first.AxialFreq, last.AxialFreq
	}
	return j, f.jobDesignKeys.apply(j)
}

// job returns a job with all but its move and its stops.
func (f *apparatusTables) job(path string) (*Job, error) {
	if f.Trap == "" {
		return nil, input.KeyErrorf("", "trap", `is missing; name the trap file above the first [table], as in trap = "my.trap.toml"`)
	}
	w := f.Weights
	if min(float64(w.Position), w.Curvature, float64(w.Volts), float64(w.Smoothing)) < 0 {
		return nil, input.KeyErrorf("", "weights", "cannot be negative")
	}
	j := &Job{
		Path:         path,
		Robust:       Robust{f.Robust.Gain, float64(f.Robust.StrayField), f.Robust.RFAmplitude, f.Robust.Cutoff},
		TriggerPhase: (*float64)(f.Trigger.RFPhase),
		Weights:      electrodes.Weights{Position: float64(w.Position), Curvature: w.Curvature, Volts: float64(w.Volts), Smoothing: float64(w.Smoothing)},
	}
	var err error
	if j.Trap, err = electrodes.ReadTrap(input.Resolve(path, f.Trap)); errors.Is(err, fs.ErrNotExist) {
		return nil, input.KeyErrorf(path, "trap", "%w", err)
	} else if err != nil {
		return nil, err
	}
	if err := cmp.Or(readIons(j, f.Ions), f.Filter.apply(j), f.Lab.apply(j)); err != nil {
		return nil, err
	}
	if j.DAC, err = f.DAC.spec(path, j.Trap.Names()); err != nil {
		return nil, err
	}
	j.Wiring, err = f.Electrodes.wiring()
	return j, err
}

func (t moveTable) move(j *Job) (Move, error) {
	m := Move{Duration: float64(t.Duration), AxialFreq: float64(t.AxialFreq)}
	switch modes := []string{"controlled", "null"}; strings.ToLower(t.Curvature) {
	case "", modes[0]:
	case modes[1]:
		m.NullCurvature = true
	default:
		return m, input.KeyErrorf("", "move.curvature", `is "controlled" or "null", not %q%s`, t.Curvature, input.Suggest(t.Curvature, modes))
	}
	for _, optional := range []struct {
		key      string
		src, dst *float64
	}{
		{"via_tolerance", (*float64)(t.ViaTolerance), &m.ViaTolerance},
		{"final_axial_frequency", (*float64)(t.FinalAxialFreq), &m.FinalAxialFreq},
		{"max_quanta", t.MaxQuanta, &m.MaxQuanta},
	} {
		if optional.src != nil {
			if *optional.dst = *optional.src; !(*optional.src > 0) {
				return m, input.KeyErrorf("", "move."+optional.key, "must be positive")
			}
		}
	}
	basis, err := electrodes.NewBasis(j.Trap, j.Ion)
	if err != nil {
		return m, err
	}
	if j.Ions == nil {
		if m.From, err = locate(j, basis, "move.from", t.From); err != nil {
			return m, err
		}
		if m.To, err = locate(j, basis, "move.to", t.To); err != nil {
			return m, err
		}
	} else if t.From != nil || t.To != nil || t.AxialFreq != 0 || t.FinalAxialFreq != nil {
		return m, input.KeyErrorf("", "move", "a job with [ions], [[start]] or [[end]] gives its points and frequencies in [[start]] and [[end]], not as from, to or axial_frequency here")
	}
	m.Via = make([][3]float64, len(t.Via))
	for i, via := range t.Via {
		if m.Via[i], err = locate(j, basis, fmt.Sprintf("move.via[%d]", i+1), via); err != nil {
			return m, err
		}
	}
	return m, nil
}

// locate completes a point of the job file. With x alone it lies on the rf null, and with x and y where the rf field is weakest.
func locate(j *Job, basis *electrodes.Basis, key string, coordinates []units.Length) (p [3]float64, err error) {
	n := len(coordinates)
	if n < 1 || n > 3 {
		return p, input.KeyErrorf("", key, `has %d coordinates; give [x], [x, y] or [x, y, z], as in ["-140 um", "0 um"]`, n)
	}
	for i, c := range coordinates {
		p[i] = float64(c)
	}
	if n < 3 && (j.Trap.RF == (electrodes.Drive{}) || math.Hypot(p[0], p[1]) >= 1) {
		return p, input.KeyErrorf("", key, "there is no rf field here to set the height; give [x, y, z]")
	}
	switch n {
	case 1:
		var null electrodes.NullPoint
		null, err = basis.FindNull(p, [3]float64{1})
		p = null.Position
	case 2:
		p[2], err = basis.Height(p[0], p[1])
	}
	if errors.Is(err, electrodes.ErrOutside) {
		return p, &LimitError{ConstraintConfinement, fmt.Sprintf("%s: %v", key, err), "choose a point inside the trap's field maps, or import larger ones"}
	} else if err != nil {
		return p, &LimitError{ConstraintConfinement, fmt.Sprintf("%s: %v", key, err), "choose a point over the trap's rf null, or give [x, y, z]"}
	}
	if err := basis.LocalTo(new(electrodes.Local), p, electrodes.Hessian); err != nil {
		return p, input.KeyErrorf("", key, "%w", err)
	}
	return p, nil
}

func (t wiringTable) wiring() (Wiring, error) {
	w := Wiring{Tied: t.Tie, Held: map[string]float64{}, Limits: map[string]ElectrodeLimits{}}
	for name, v := range t.Hold {
		w.Held[name] = float64(v)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Limits)) {
		table := t.Limits[name]
		l := ElectrodeLimits{Slew: float64(table.Slew)}
		if table.Range != nil {
			if len(table.Range) != 2 || !(table.Range[0] < table.Range[1]) {
				return w, input.KeyErrorf("", "electrodes.limits."+name+".range", `must be [low, high], as in ["-5 V", "5 V"]`)
			}
			l.Low, l.High = float64(table.Range[0]), float64(table.Range[1])
		}
		w.Limits[name] = l
	}
	return w, nil
}
