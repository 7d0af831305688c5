package tune

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/BurntSushi/toml"
	"gonum.org/v1/gonum/floats"

	"ionglide/dac"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/protocol"
	"ionglide/sim"
)

// stateFormat is the version of the state file that this package writes.
const stateFormat = 1

// state is the state file. Its paths are relative to it.
type state struct {
	Job      string   `toml:"job"`
	Waveform string   `toml:"waveform"`
	Output   string   `toml:"output"`
	Warnings []string `toml:"warnings,omitempty"`
	Options  Options  `toml:"options"`
	Origin   origin   `toml:"origin"`
	Next     next     `toml:"next"`
	Records  []record `toml:"measurement,omitempty"`
}

// origin is what the pushes refer to. If any of it changes, they mean something else.
type origin struct {
	Modes []int `toml:"pushed_modes"`
	// Model is empty in a file from before there was a choice, which was the pseudopotential.
	Model     electrodes.RFModel `toml:"rf_model,omitempty"`
	Digest    string             `toml:"digest"`
	Signature []float64          `toml:"model"`
	Extras    []protocol.Knob    `toml:"knob,omitempty"` // used from the start, after the modes' displacements
	Reserve   []protocol.Knob    `toml:"reserve,omitempty"`
}

func newOrigin(k *knobs, w *dac.Waveform, pseudopotential bool) origin {
	o := origin{Model: electrodes.FullRFModel, Digest: digest(w), Signature: signature(k.nudger.Original()), Reserve: k.reserve}
	if pseudopotential {
		o.Model = electrodes.PseudopotentialModel
	}
	for _, knob := range k.first {
		if knob == (protocol.Knob{Mode: knob.Mode}) {
			o.Modes = append(o.Modes, knob.Mode)
		} else {
			o.Extras = append(o.Extras, knob)
		}
	}
	return o
}

func (o origin) layout() (l layout) {
	for _, mode := range o.Modes {
		l.first = append(l.first, protocol.Knob{Mode: mode})
	}
	return layout{append(l.first, o.Extras...), o.Reserve}
}

// next describes the waveform in the Output.
type next struct {
	Readings int       `toml:"after_measurements"`
	Outcome  Outcome   `toml:"outcome"`
	Push     []float64 `toml:"push"`
	Digest   string    `toml:"digest"`
	Quanta   float64   `toml:"best_quanta"`
	Sigma    float64   `toml:"best_sigma"`
}

// digest identifies a waveform by its voltages, however its file is formatted.
func digest(w *dac.Waveform) string {
	hash := sha256.New()
	_ = binary.Write(hash, binary.LittleEndian, w.Volts) // a hash takes any bytes
	return hex.EncodeToString(hash.Sum(nil)[:12])
}

// signature identifies a job by what it makes of the waveform: each mode's ⟨a⟩, and its frequency in kHz.
func signature(r sim.Result) (numbers []float64) {
	for _, m := range r.AllModes() {
		numbers = append(numbers, real(m.Amplitude), imag(m.Amplitude), m.Freq/1e3)
	}
	return numbers
}

// matches allows for another machine's rounding.
func (o origin) matches(r sim.Result) bool {
	return floats.EqualApprox(o.Signature, signature(r), 1e-3)
}

func (s state) save(files Files) error {
	s.Job, s.Waveform, s.Output = relative(files.State, files.Job), relative(files.State, files.Waveform), relative(files.State, files.Output)
	return output.WriteFile(files.State, func(w io.Writer) error {
		if _, err := fmt.Fprintf(w, "# The state of \"ionglide calibrate tune\".\nformat = %d\n", stateFormat); err != nil {
			return err
		}
		encoder := toml.NewEncoder(w)
		encoder.Indent = ""
		return encoder.Encode(s)
	})
}

func (t *Tuning) load(path string) error {
	s := &t.state
	if err := input.DecodeTOML(path, s); err != nil {
		return err
	}
	s.Options.Pseudopotential = s.Origin.Model != electrodes.FullRFModel
	modes, o, l := s.Origin.Modes, s.Options, s.Origin.layout()
	fits := func(push []float64) bool {
		return len(push)%2 == 0 && len(push) >= 2*len(l.first) && len(push) <= 2*len(l.all())
	}
	damaged := func(key string) error {
		return input.KeyErrorf(path, key, "is missing or damaged; this is not a whole state of a tuning")
	}
	switch {
	case s.Job == "" || s.Waveform == "" || s.Output == "":
		return damaged("job")
	case o.Modes == nil || o.Goal == 0 || o.MaxMeasurements == 0 || o.Noise == Noise{}:
		return damaged("options")
	case len(modes) == 0 || slices.ContainsFunc(modes, func(m int) bool { return !slices.Contains(o.Modes, m) }):
		return damaged("origin.pushed_modes")
	case !fits(s.Next.Push) || !slices.Contains([]Outcome{Measuring, Reached, Floor, Spent}, s.Next.Outcome):
		return damaged("next")
	case s.Next.Readings != len(s.Records) || len(s.Records) > maxMeasurements:
		return damaged("measurement")
	}
	for i, r := range s.Records {
		if !fits(r.Push) || i == 0 && len(r.Push) > 2*len(l.first) || r.Reading.validate(o.Noise) != nil {
			return damaged(fmt.Sprintf("measurement[%d]", i+1))
		}
	}
	t.files = Files{path, input.Resolve(path, s.Job), input.Resolve(path, s.Waveform), input.Resolve(path, s.Output)}
	return t.files.check()
}

// absolute returns the absolute path of a file that may not exist yet, with the links among its folders resolved.
func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(dir, filepath.Base(path))
	}
	return path
}

// relative returns how the state file refers to path: relative to itself, unless they are on different drives.
func relative(state, path string) string {
	path = absolute(path)
	if short, err := filepath.Rel(filepath.Dir(absolute(state)), path); err == nil && sameFile(input.Resolve(state, short), path) {
		path = short
	}
	return filepath.ToSlash(path)
}

func sameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return absolute(a) == absolute(b) || errFirst == nil && errSecond == nil && os.SameFile(first, second)
}
