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
	"ionglide/internal/input"
	"ionglide/internal/output"
	"ionglide/sim"
)

// tuneFormat is the version of the state file that this package writes.
const tuneFormat = 1

// tuneState is the state file. Its paths are relative to it.
type tuneState struct {
	Job      string       `toml:"job"`
	Waveform string       `toml:"waveform"`
	Output   string       `toml:"output"`
	Warnings []string     `toml:"warnings,omitempty"`
	Options  Options      `toml:"options"`
	Origin   tuneOrigin   `toml:"origin"`
	Next     tuneNext     `toml:"next"`
	Records  []tuneRecord `toml:"measurement,omitempty"`
}

// tuneOrigin is what the pushes refer to. If any of it changes, they mean something else.
type tuneOrigin struct {
	Modes     []int     `toml:"pushed_modes"`
	Digest    string    `toml:"digest"`
	Signature []float64 `toml:"model"`
}

// tuneNext describes the waveform in the Output.
type tuneNext struct {
	Readings int       `toml:"after_measurements"`
	Outcome  Outcome   `toml:"outcome"`
	Push     []float64 `toml:"push"`
	Digest   string    `toml:"digest"`
	Quanta   float64   `toml:"best_quanta"`
	Sigma    float64   `toml:"best_sigma"`
}

// tuneDigest identifies a waveform by its voltages, however its file is formatted.
func tuneDigest(w *dac.Waveform) string {
	hash := sha256.New()
	_ = binary.Write(hash, binary.LittleEndian, w.Volts) // a hash takes any bytes
	return hex.EncodeToString(hash.Sum(nil)[:12])
}

// tuneSignature identifies a job by what it makes of the waveform: each mode's ⟨a⟩, and its frequency in kHz.
func tuneSignature(r sim.Result) (signature []float64) {
	for _, m := range r.Modes {
		signature = append(signature, real(m.Amplitude), imag(m.Amplitude), m.Freq/1e3)
	}
	return signature
}

// matches allows for another machine's rounding.
func (o tuneOrigin) matches(r sim.Result) bool {
	return floats.EqualApprox(o.Signature, tuneSignature(r), 1e-3)
}

func (s tuneState) save(files Files) error {
	s.Job, s.Waveform, s.Output = tuneRelative(files.State, files.Job), tuneRelative(files.State, files.Waveform), tuneRelative(files.State, files.Output)
	return output.WriteFile(files.State, func(w io.Writer) error {
		if _, err := fmt.Fprintf(w, "# The state of \"ionglide calibrate tune\".\nformat = %d\n", tuneFormat); err != nil {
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
	modes, o := s.Origin.Modes, s.Options
	damaged := func(key string) error {
		return input.KeyErrorf(path, key, "is missing or damaged; this is not a whole state of a tuning")
	}
	switch {
	case s.Job == "" || s.Waveform == "" || s.Output == "":
		return damaged("job")
	case o.Modes == nil || o.Goal == 0 || o.MaxMeasurements == 0 || o.Noise == Noise{}:
		return damaged("options")
	case len(modes) == 0 || len(modes) > 3 || slices.Min(modes) < 1 || slices.Max(modes) > 3:
		return damaged("origin.pushed_modes")
	case len(s.Next.Push) != 2*len(modes) || !slices.Contains([]Outcome{Measuring, Reached, Floor, Spent}, s.Next.Outcome):
		return damaged("next")
	case s.Next.Readings != len(s.Records) || len(s.Records) > maxTuneMeasurements:
		return damaged("measurement")
	}
	for i, r := range s.Records {
		if len(r.Push) != 2*len(modes) || r.Reading.validate(o.Noise) != nil {
			return damaged(fmt.Sprintf("measurement[%d]", i+1))
		}
	}
	t.files = Files{path, input.Resolve(path, s.Job), input.Resolve(path, s.Waveform), input.Resolve(path, s.Output)}
	return t.files.check()
}

// tuneAbsolute returns the absolute path of a file that may not exist yet, with the links among its folders resolved.
func tuneAbsolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		path = abs
	}
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(dir, filepath.Base(path))
	}
	return path
}

// tuneRelative returns how the state file refers to path: relative to itself, unless they are on different drives.
func tuneRelative(state, path string) string {
	path = tuneAbsolute(path)
	if relative, err := filepath.Rel(filepath.Dir(tuneAbsolute(state)), path); err == nil && tuneSameFile(input.Resolve(state, relative), path) {
		path = relative
	}
	return filepath.ToSlash(path)
}

func tuneSameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return tuneAbsolute(a) == tuneAbsolute(b) || errFirst == nil && errSecond == nil && os.SameFile(first, second)
}
