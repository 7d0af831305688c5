package main

import (
	"context"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// fullRFFlags are dry-run's --full-rf and its setting.
type fullRFFlags struct {
	on     bool
	phases int
}

func (f *fullRFFlags) declare(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.on, "full-rf", false, "also give the result at each phase of the full rf, beside the pseudopotential's")
	cmd.Flags().IntVar(&f.phases, "phases", 8, "the number of rf phases for --full-rf")
}

func (f *fullRFFlags) check(cmd *cobra.Command) error {
	if f.on {
		return nil
	}
	return needsFlag(cmd, "full-rf", "phases")
}

// fullRFStudy is what --full-rf finds.
type fullRFStudy struct {
	runs   []sim.RFRun
	quanta sim.Ensemble
	kept   *sim.RFRun  // a run that kept the ion, if any did
	pseudo *sim.Result // nil if the pseudopotential loses an ion
}

// study returns nil unless the flag is on.
func (f *fullRFFlags) study(ctx context.Context, job *protocol.Job, playback *protocol.Playback) (*fullRFStudy, error) {
	if !f.on {
		return nil, nil
	}
	announce(ctx, "playing each phase of the rf")
	runs, err := job.System().FullRF(ctx, playback.Played, f.phases)
	if err != nil {
		return nil, fmt.Errorf("--full-rf: %w", err)
	}
	s := &fullRFStudy{runs: runs, pseudo: &playback.Result}
	if averaged := job.System(); !averaged.Pseudopotential {
		averaged.Pseudopotential, s.pseudo = true, nil
		if flight, err := averaged.RecordContext(ctx, playback.Played); err == nil {
			s.pseudo = &flight.Result
		} else if !sim.IsLoss(err) {
			return nil, err
		}
	}
	for i, r := range runs {
		if s.quanta = append(s.quanta, r.Nbar); s.kept == nil && r.Lost == nil {
			s.kept = &runs[i]
		}
	}
	return s, nil
}

// loss returns an error if the ion was lost at any phase.
func (s *fullRFStudy) loss() error {
	if s == nil {
		return nil
	}
	for _, r := range s.runs {
		if r.Lost != nil {
			return fmt.Errorf("in the full rf, at %d of %d phases: %w", s.quanta.Lost(), len(s.runs), r.Lost)
		}
	}
	return nil
}

func (s *fullRFStudy) print(out io.Writer) {
	if s == nil {
		return
	}
	fmt.Fprintf(out, "\nIn the full rf field, counted from the periodic motion of the last well\n\n")
	rows := []string{"Rf phase\tQuanta"}
	if s.kept != nil {
		for i := range s.kept.AllModes() {
			rows[0] += fmt.Sprint("\tMode ", i+1)
		}
		rows[0] += "\tSqueezing"
	}
	for _, r := range s.runs {
		rows = append(rows, fmt.Sprintf("%.4g deg\t%s", r.Phase*180/math.Pi, phaseCells(r)))
	}
	printColumns(out, rows)
	if s.kept != nil {
		s.printComparison(out)
	}
}

func phaseCells(r sim.RFRun) string {
	if r.Lost != nil {
		return "lost at " + units.Format(r.Lost.Time, units.Second)
	}
	cells := fmt.Sprintf("%.3g", r.Nbar)
	for _, m := range r.AllModes() {
		cells += fmt.Sprintf("\t%.3g", m.Nbar())
	}
	return cells + fmt.Sprintf("\t%.3g", r.Squeezing())
}

// printComparison sets the full rf beside the pseudopotential.
func (s *fullRFStudy) printComparison(out io.Writer) {
	mean := s.quanta.Mean()
	fmt.Fprintf(out, "\nMicromotion in the last well: %.1f nm.\n", s.kept.Micromotion*1e9)
	if s.pseudo == nil {
		fmt.Fprintf(out, "The mean is %.4g quanta. In the pseudopotential an ion is lost.\n", mean)
		return
	}
	fmt.Fprint(out, "Secular frequencies, and their shift from the pseudopotential's:\n ")
	averaged := s.pseudo.AllModes()
	for i, m := range s.kept.AllModes() {
		fmt.Fprintf(out, " %s (%+.2f%%)", units.Format(m.Freq, units.Hertz), 100*(m.Freq/averaged[i].Freq-1))
	}
	fmt.Fprintf(out, "\nThe mean is %.4g quanta, against %.4g in the pseudopotential: a difference of %+.3g.\n", mean, s.pseudo.Nbar, mean-s.pseudo.Nbar)
}

type fullRFJSON struct {
	Nbar        orNull        `json:"nbar"`
	Difference  orNull        `json:"nbar_difference"`
	Lost        int           `json:"lost"`
	Freqs       []float64     `json:"frequencies_hz"`
	Micromotion *float64      `json:"micromotion_m"`
	Phases      []rfPhaseJSON `json:"phases"`
}

type rfPhaseJSON struct {
	Phase    float64   `json:"phase_rad"`
	Nbar     orNull    `json:"nbar"`
	Modes    []float64 `json:"nbar_modes"`
	Fidelity float64   `json:"fidelity"`
}

func (s *fullRFStudy) json() *fullRFJSON {
	if s == nil {
		return nil
	}
	mean := s.quanta.Mean()
	j := &fullRFJSON{Nbar: orNull(mean), Difference: orNull(math.NaN()), Lost: s.quanta.Lost()}
	if s.pseudo != nil {
		j.Difference = orNull(mean - s.pseudo.Nbar)
	}
	if s.kept != nil {
		j.Micromotion = &s.kept.Micromotion
		for _, m := range s.kept.AllModes() {
			j.Freqs = append(j.Freqs, m.Freq)
		}
	}
	for _, r := range s.runs {
		phase := rfPhaseJSON{Phase: r.Phase, Nbar: orNull(r.Nbar), Fidelity: r.Fidelity}
		if r.Lost == nil {
			for _, m := range r.AllModes() {
				phase.Modes = append(phase.Modes, m.Nbar())
			}
		}
		j.Phases = append(j.Phases, phase)
	}
	return j
}
