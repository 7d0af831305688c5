package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/sim"
)

// transcript is the JSON of a command whose result is what it did.
type transcript struct {
	Messages []string     `json:"messages"` // the lines that it prints without --json
	Files    []string     `json:"files,omitempty"`
	Changes  []changeJSON `json:"changes,omitempty"`
}

// changeJSON is what it costs to change a waveform. The quanta are null where a dry run has no result.
type changeJSON struct {
	Deviation float64  `json:"deviation_v"`
	Given     *float64 `json:"nbar_given"`
	Played    *float64 `json:"nbar_played"`
}

// addChange records a change, from the dry runs before and after it. Either may be nil.
func (t *transcript) addChange(deviation float64, given, played *sim.Result) {
	nbar := func(r *sim.Result) *float64 {
		if r == nil {
			return nil
		}
		return &r.Nbar
	}
	t.Changes = append(t.Changes, changeJSON{deviation, nbar(given), nbar(played)})
}

type transcriptKey struct{}

// transcriptOf returns the transcript of a running command. Without --json, nobody reads it.
func transcriptOf(cmd *cobra.Command) *transcript {
	if t, ok := cmd.Context().Value(transcriptKey{}).(*transcript); ok {
		return t
	}
	return new(transcript)
}

// withTranscript gives cmd a --json flag. The transcript is printed after a
// failure too, since it says what an instrument has been sent.
func withTranscript(cmd *cobra.Command) *cobra.Command {
	asJSON, run := cmd.Flags().Bool("json", false, "print what was done as JSON"), cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !*asJSON {
			return run(cmd, args)
		}
		t, out, text := &transcript{Messages: []string{}}, cmd.OutOrStdout(), new(strings.Builder)
		cmd.SetContext(context.WithValue(cmd.Context(), transcriptKey{}, t))
		cmd.SetOut(text)
		failed := run(cmd, args)
		for line := range strings.Lines(text.String()) {
			t.Messages = append(t.Messages, strings.TrimSuffix(line, "\n"))
		}
		if err := writeJSON(out, t); failed == nil {
			return err
		}
		return failed
	}
	return cmd
}
