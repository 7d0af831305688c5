package protocol

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/units"
	"ionglide/protocol/internal/keys"
)

// ionEntry is a line of [ions]: a species, or a table with a mass and a charge.
type ionEntry struct{ keys.Ion }

// UnmarshalTOML implements toml.Unmarshaler.
func (e *ionEntry) UnmarshalTOML(value any) error {
	if species, ok := value.(string); ok {
		e.Species = species
		return nil
	}
	table, _ := value.(map[string]any)
	texts := map[string]string{}
	for key, v := range table {
		texts[strings.ToLower(key)], _ = v.(string)
	}
	if species := texts["species"]; species != "" && len(table) == 1 {
		e.Species = species
		return nil
	}
	mass, charge := texts["mass"], texts["charge"]
	if mass == "" || charge == "" || len(table) != 2 {
		return errors.New(`want a species such as "40Ca+", or { mass = "41 u", charge = "1 e" }`)
	}
	return errors.Join(e.Mass.UnmarshalText([]byte(mass)), e.Charge.UnmarshalText([]byte(charge)))
}

// readIons sets the job's ions, in the order of their names.
func readIons(j *Job, table map[string]ionEntry) error {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		ion, err := table[name].Ion.Ion()
		if bad, ok := errors.AsType[*input.Error](err); ok {
			return input.KeyErrorf("", "ions."+name, "%w", bad.Err)
		}
		j.Ions = append(j.Ions, NamedIon{name, ion})
	}
	if j.Ions != nil {
		j.Ion = j.Ions[0].Ion
	}
	return nil
}

type wellTable struct {
	Ions        []string           `toml:"ions"`
	At          []units.Length     `toml:"at"`
	AxialFreq   units.Frequency    `toml:"axial_frequency"`
	RadialFreqs [2]units.Frequency `toml:"radial_frequencies"`
	Tilt        units.Angle        `toml:"tilt"`

	Voltages     map[string]units.Voltage `toml:"voltages"`
	VoltagesFile string                   `toml:"voltages_file"`
	VoltagesRow  *int                     `toml:"voltages_row"`
}

// readStop returns the stop whose wells the job's file lists under the key.
func readStop(j *Job, key string, tables []wellTable) (stop Stop, err error) {
	for i, t := range tables {
		w := Well{Ions: t.Ions, AxialFreq: float64(t.AxialFreq), RadialFreqs: [2]float64{float64(t.RadialFreqs[0]), float64(t.RadialFreqs[1])}, Tilt: float64(t.Tilt)}
		if w.Ions == nil && len(j.Ions) == 1 {
			w.Ions = []string{j.Ions[0].Name}
		}
		stop.Wells = append(stop.Wells, w)
		volts, err := t.volts(j, wellKey(key, i))
		if err != nil {
			return stop, err
		} else if volts != nil && stop.Volts != nil && !slices.Equal(volts, stop.Volts) {
			return stop, input.KeyErrorf("", wellKey(key, i), "has other voltages than an earlier well; one row makes all the wells, so give it once")
		} else if volts != nil {
			stop.Volts = volts
		}
	}
	if err := j.validateMembers(key, stop); err != nil {
		return stop, err
	}
	for i := range stop.Wells {
		w := &stop.Wells[i]
		basis, err := electrodes.NewBasis(j.Trap, j.heaviest(*w))
		if err != nil {
			return stop, err
		}
		if w.At, err = locate(j, basis, wellKey(key, i)+".at", tables[i].At); err != nil {
			return stop, err
		}
		if stop.Volts != nil {
			if err := j.measureWell(w, wellKey(key, i), stop.Volts); err != nil {
				return stop, err
			}
		}
	}
	return stop, nil
}

// measureWell replaces a well's figures by those that the lab's voltages give near its point.
func (j *Job) measureWell(w *Well, key string, volts []float64) error {
	if w.AxialFreq != 0 || w.RadialFreqs != [2]float64{} || w.Tilt != 0 {
		return input.KeyErrorf("", key, "the voltages set the well's frequencies and tilt; leave those keys out")
	}
	made, err := j.well(j.heaviest(*w), volts, w.At)
	if err != nil {
		return &LimitError{ConstraintConfinement, fmt.Sprintf("%s: its voltages hold no ion: %v", key, err), "check the voltages and their electrodes' names, or give a point nearer to their well"}
	}
	w.At, w.AxialFreq = made.Position, made.Freqs[0]
	return nil
}

// volts returns the lab's own row on the DAC's nearest codes, or nil if the table gives none.
func (t wellTable) volts(j *Job, key string) (row []float64, err error) {
	names := j.Trap.Names()
	switch {
	case t.Voltages != nil && t.VoltagesFile != "":
		return nil, input.KeyErrorf("", key, "give voltages or voltages_file, but not both")
	case t.VoltagesRow != nil && t.VoltagesFile == "":
		return nil, input.KeyErrorf("", key+".voltages_row", "needs voltages_file")
	case t.VoltagesFile != "":
		if row, err = t.fileRow(j, key); err != nil {
			return nil, err
		}
	case t.Voltages == nil:
		return nil, nil
	default:
		row = make([]float64, len(names))
		for _, name := range slices.Sorted(maps.Keys(t.Voltages)) {
			e, err := j.Trap.Index(name)
			if err != nil {
				return nil, input.KeyErrorf("", key+".voltages", "%w", err)
			}
			row[e] = float64(t.Voltages[name])
		}
	}
	played, err := j.DAC.Round(&dac.Waveform{Names: names, Period: j.DAC.Period, Volts: row})
	if err != nil {
		return nil, input.KeyErrorf("", key+".voltages", "%w", err)
	}
	if faults := j.wiringFaults(played); faults != nil {
		return nil, input.KeyErrorf("", key+".voltages", "break the job's wiring: %s", faults[0])
	}
	return played.Volts, nil
}

// fileRow reads a row of a table of volts: a waveform, a Sandia file, or any with a column for each electrode.
func (t wellTable) fileRow(j *Job, key string) ([]float64, error) {
	rows, err := dac.ReadRows(input.Resolve(j.Path, t.VoltagesFile), j.Trap.Names())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.KeyErrorf(j.Path, key+".voltages_file", "%w", err)
	} else if err != nil {
		return nil, err
	}
	k := 0
	if t.VoltagesRow != nil {
		k = *t.VoltagesRow
	}
	if n := len(rows); k >= n || k < -n || t.VoltagesRow == nil && n > 1 {
		return nil, input.KeyErrorf("", key+".voltages_row", "%s has %d rows; give one from 0 to %d, or -1 for the last", t.VoltagesFile, n, n-1)
	}
	return rows[(k+len(rows))%len(rows)], nil
}
