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
	cmd.Flags().BoolVar(&f.on, "full-rf", false, "give the pseudopotential's result, and beside it the full rf's at each phase")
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
	kept   *sim.RFRun // a run that kept the ion, if any did
	pseudo *sim.Result
}

// study returns nil unless the flag is on.
func (f *fullRFFlags) study(ctx context.Context, job *protocol.Job, playback *protocol.Playback) (*fullRFStudy, error) {
	if !f.on {
		return nil, nil
	}
	runs, err := job.System().FullRF(ctx, playback.Played, f.phases)
	if err != nil {
		return nil, fmt.Errorf("--full-rf: %w", err)
	}
	s := &fullRFStudy{runs: runs, pseudo: &playback.Result}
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
	fmt.Fprintf(out, "%-10s%-11s%-11s%-11s%-11s%s\n", "Rf phase", "Quanta", "Mode 1", "Mode 2", "Mode 3", "Squeezing")
	for _, r := range s.runs {
		fmt.Fprintf(out, "%-10s", fmt.Sprintf("%.4g deg", r.Phase*180/math.Pi))
		if r.Lost != nil {
			fmt.Fprintf(out, "lost at %s\n", units.Format(r.Lost.Time, units.Second))
			continue
		}
		fmt.Fprintf(out, "%-11.3g%-11.3g%-11.3g%-11.3g%.3g\n", r.Nbar, r.Modes[0].Nbar(), r.Modes[1].Nbar(), r.Modes[2].Nbar(), r.Squeezing())
	}
	if s.kept == nil {
		return
	}
	fmt.Fprint(out, "\nSecular frequencies, and their shift from the pseudopotential's:\n ")
	for i, freq := range s.kept.Final.Freqs {
		fmt.Fprintf(out, " %s (%+.2f%%)", units.Format(freq, units.Hertz), 100*(freq/s.pseudo.Final.Freqs[i]-1))
	}
	fmt.Fprintf(out, "\nMicromotion in the last well: %.1f nm.\n", s.kept.Micromotion*1e9)
	mean := s.quanta.Mean()
	fmt.Fprintf(out, "The mean is %.4g quanta, against %.4g in the pseudopotential: a difference of %+.3g.\n", mean, s.pseudo.Nbar, mean-s.pseudo.Nbar)
}

type fullRFJSON struct {
	Nbar        orNull        `json:"nbar"`
	Difference  orNull        `json:"nbar_difference"`
	Lost        int           `json:"lost"`
	Freqs       *[3]float64   `json:"frequencies_hz"`
	Micromotion *float64      `json:"micromotion_m"`
	Phases      []rfPhaseJSON `json:"phases"`
}

type rfPhaseJSON struct {
	Phase    float64     `json:"phase_rad"`
	Nbar     orNull      `json:"nbar"`
	Modes    *[3]float64 `json:"nbar_modes"`
	Fidelity float64     `json:"fidelity"`
}

func (s *fullRFStudy) json() *fullRFJSON {
	if s == nil {
		return nil
	}
	mean := s.quanta.Mean()
	j := &fullRFJSON{Nbar: orNull(mean), Difference: orNull(mean - s.pseudo.Nbar), Lost: s.quanta.Lost()}
	if s.kept != nil {
		j.Freqs, j.Micromotion = &s.kept.Final.Freqs, &s.kept.Micromotion
	}
	for _, r := range s.runs {
		phase := rfPhaseJSON{Phase: r.Phase, Nbar: orNull(r.Nbar), Fidelity: r.Fidelity}
		if r.Lost == nil {
			phase.Modes = &[3]float64{r.Modes[0].Nbar(), r.Modes[1].Nbar(), r.Modes[2].Nbar()}
		}
		j.Phases = append(j.Phases, phase)
	}
	return j
}
