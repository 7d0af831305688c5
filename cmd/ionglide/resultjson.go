package main

import (
	"math"
	"strconv"

	"ionglide/cmd/ionglide/internal/outcome"
	"ionglide/protocol"
)

// orNull is a number that JSON shows as null when it is not finite.
type orNull float64

func (x orNull) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(x), 0) || math.IsNaN(float64(x)) {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, float64(x), 'g', -1, 64), nil
}

// resultJSON holds the keys that generate, run and dry-run share.
type resultJSON struct {
	Nbar         float64         `json:"nbar"`
	WorstPhase   float64         `json:"worst_phase_nbar"`
	MaxQuanta    float64         `json:"max_quanta"`
	Lab          *labJSON        `json:"lab"` // after nbar, for scripts that take the first line with that name
	RFModel      outcome.RFModel `json:"rf_model"`
	Modes        []float64       `json:"nbar_modes"`
	Displacement []float64       `json:"displacement_modes"`
	Squeezing    []float64       `json:"squeezing_modes"`
	Freqs        []float64       `json:"frequencies_hz"`
	ModeNames    []string        `json:"mode_names"`
	ModeWells    []int           `json:"mode_wells"`
	Fidelity     float64         `json:"fidelity"`
	Wells        []finalWellJSON `json:"wells"`
	Ions         []movedIonJSON  `json:"ions"`
	FirstWell    wellJSON        `json:"first_well"`
	LastWell     wellJSON        `json:"last_well"`
	Warnings     []string        `json:"warnings"`
}

type finalWellJSON struct {
	Ions     []string   `json:"ions"`
	Position [3]float64 `json:"position_m"`
	Nbar     float64    `json:"nbar"`
}

type movedIonJSON struct {
	Name    string     `json:"name"`
	Species string     `json:"species"`
	First   [3]float64 `json:"first_position_m"`
	Last    [3]float64 `json:"last_position_m"`
}

type labJSON struct {
	Nbar        float64            `json:"nbar"`
	StaticNbar  float64            `json:"static_nbar"`
	StdError    float64            `json:"std_error"`
	Advice      string             `json:"advice"`
	Shares      []shareJSON        `json:"shares"`
	Lost        float64            `json:"lost_fraction"`
	NonGaussian orNull             `json:"non_gaussian_nbar"`
	Typical     bool               `json:"typical"`
	Apparatus   map[string]float64 `json:"apparatus"`
}

type shareJSON struct {
	Cause     string  `json:"cause"`
	Label     string  `json:"label"`
	Advice    string  `json:"advice"`
	Nbar      float64 `json:"nbar"`
	Electrode string  `json:"electrode,omitempty"`
}

func (r result) json() resultJSON {
	j := resultJSON{
		Lab: newLabJSON(r.forecast), Nbar: r.Nbar, WorstPhase: r.worstPhase, MaxQuanta: r.job.Move.Ceiling(), RFModel: outcome.Model(r.job),
		Fidelity: r.Fidelity, FirstWell: wellJSON(r.Initial), LastWell: wellJSON(r.Final), Warnings: append([]string{}, r.warnings...),
	}
	for _, m := range r.Named {
		j.Modes, j.Displacement, j.Squeezing = append(j.Modes, m.Nbar()), append(j.Displacement, m.Displacement), append(j.Squeezing, m.Squeezing)
		j.Freqs, j.ModeNames, j.ModeWells = append(j.Freqs, m.Freq), append(j.ModeNames, m.Name), append(j.ModeWells, m.Well)
	}
	for _, w := range r.Wells {
		j.Wells = append(j.Wells, finalWellJSON{w.Ions, w.Centre, w.Nbar})
	}
	for _, ion := range r.Ions {
		j.Ions = append(j.Ions, movedIonJSON{ion.Name, ion.Ion.Name, ion.First, ion.Last})
	}
	return j
}

func newLabJSON(f *protocol.Forecast) *labJSON {
	if f == nil {
		return nil
	}
	j := &labJSON{
		Nbar: f.Nbar, StaticNbar: f.StaticNbar, StdError: f.StdError, Advice: outcome.Advice(&f.Budget), Shares: []shareJSON{},
		Lost: f.Lost, NonGaussian: orNull(f.NonGaussian), Typical: f.Typical, Apparatus: map[string]float64{},
	}
	for _, s := range f.Shares {
		j.Shares = append(j.Shares, shareJSON{s.Cause, s.Label, s.Advice, s.Nbar, s.Electrode})
	}
	for _, s := range outcome.Apparatus(f.Lab) {
		j.Apparatus[s.Key] = s.Value
	}
	return j
}
