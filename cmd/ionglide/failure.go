package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/internal/input"
	"ionglide/protocol"
	"ionglide/sim"
)

// failure is why a command did not finish, as --json prints it.
type failure struct {
	Message string `json:"error"`
	Status  int    `json:"exit_status"`
	Kind    string `json:"error_kind"` // usage, input, refused, lost, interrupted, internal or failed

	// For a job that is refused.
	Limit  protocol.Constraint `json:"limit,omitempty"`
	Reason string              `json:"reason,omitempty"`
	Advice string              `json:"advice,omitempty"`

	// For bad input, as far as its place is known.
	File string `json:"error_file,omitempty"`
	Line int    `json:"error_line,omitempty"`
	Key  string `json:"error_key,omitempty"`

	// For an ion that is lost on the way.
	LostTime     *float64   `json:"lost_time_s,omitempty"`
	LostPosition *[3]orNull `json:"lost_position_m,omitempty"`

	hint string // follows the message on standard error
}

var interruption = failure{Message: "interrupted", Status: exitFailed, Kind: "interrupted"}

// classify describes the error of a command that has begun its work.
func classify(ctx context.Context, err error) *failure {
	f := &failure{Message: err.Error(), Status: exitFailed, Kind: "failed"}
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		f.Message, f.Kind = strings.ReplaceAll(f.Message, ctx.Err().Error(), interruption.Message), interruption.Kind
	} else if bad, ok := errors.AsType[*input.Error](err); ok {
		f.Status, f.Kind, f.File, f.Line, f.Key = exitBadInput, "input", bad.File, bad.Line, bad.Key
	} else if limit, ok := errors.AsType[*protocol.LimitError](err); ok {
		f.Kind, f.Limit, f.Reason, f.Advice = "refused", limit.Constraint, limit.Reason, limit.Advice
	} else if limit, ok := errors.AsType[*dac.EncodingError](err); ok {
		f.Kind, f.Limit, f.Reason, f.Advice = "refused", protocol.Constraint(limit.Limit), limit.Reason, limit.Advice
	} else if limit, ok := errors.AsType[*protocol.DesignError](err); ok {
		f.Kind, f.Limit, f.Reason, f.Advice = "refused", protocol.Constraint(limit.Limit), limit.Reason, limit.Advice
	} else if lost, ok := errors.AsType[*sim.LostError](err); ok {
		p := lost.Position
		f.Kind, f.LostTime, f.LostPosition = "lost", &lost.Time, &[3]orNull{orNull(p[0]), orNull(p[1]), orNull(p[2])}
	} else if sim.IsLoss(err) {
		f.Kind = "lost"
	}
	return f
}

// print writes the message for a person.
func (f *failure) print(stderr io.Writer) { fmt.Fprintf(stderr, "ionglide: %s\n%s", f.Message, f.hint) }

// addTo returns the one JSON object that holds the failure, and the keys of any
// object that the command printed before it failed.
func (f *failure) addTo(printed []byte) []byte {
	var own bytes.Buffer
	_ = writeJSON(&own, f) // its fields always encode
	var keys map[string]json.RawMessage
	if json.Unmarshal(printed, &keys) != nil || len(keys) == 0 {
		return own.Bytes()
	}
	// Where a key is in both, readers keep the last, which is the command's.
	return slices.Concat(bytes.TrimRight(own.Bytes(), "}\n"), []byte(","), bytes.TrimLeft(printed, " \n{"))
}

// wantsJSON reports whether a command line asks for JSON from a command that
// has the flag. It holds even if the rest of the line cannot be parsed.
func wantsJSON(root *cobra.Command, args []string) (wanted bool) {
	if cmd, _, err := root.Find(args); err != nil || cmd.Flags().Lookup("json") == nil {
		return false
	}
	for _, arg := range args {
		if value, found := strings.CutPrefix(arg, "--json="); found {
			wanted, _ = strconv.ParseBool(value)
		} else if arg == "--" {
			break
		}
		wanted = wanted || arg == "--json"
	}
	return wanted
}
