package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ionglide/internal/input"
)

// registry holds the constructors of the commands under each parent's name.
var registry = map[string][]func() *cobra.Command{}

// register adds a command under parent: "", "trap" or "calibrate". Each
// command's file calls it from init.
func register(parent string, newCmd func() *cobra.Command) {
	registry[parent] = append(registry[parent], newCmd)
}

func newRootCmd() *cobra.Command {
	root := newParentCmd("ionglide", "", "Voltages that move a trapped ion and leave it cold")
	root.Long = `ionglide designs the electrode voltages that move a trapped ion and leave it
cold, plays them through a model of your DAC, filter and trap, and loads them
into an instrument.

Exit status: 0 done; 1 the job cannot be met, the ion is lost, or the
instrument failed; 2 bad input or usage.`
	root.Example = `  ionglide init first
  ionglide run first/job.toml`
	root.Version = version()
	root.SetVersionTemplate("ionglide {{.Version}}\n")
	// A parent runs only to report a missing command, so cobra's two usage lines say the same.
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "{{if .HasAvailableSubCommands}}\n  {{.CommandPath}} [command]{{end}}", "", 1))
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(suggestFlag)
	root.PersistentPreRunE = protectInputs
	root.AddCommand(
		newParentCmd("trap", "trap", "Import a trap, draw it, or find its wells"),
		newParentCmd("calibrate", "calibrate", "Correct the model of a trap from measurements on the ion"))
	return root
}

// newParentCmd returns a command that only holds those registered under parent.
func newParentCmd(name, parent, short string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name + " COMMAND",
		Short: short,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			var names []string
			for _, sub := range cmd.Commands() {
				names = append(names, sub.Name())
			}
			return fmt.Errorf("unknown command %q%s", args[0], input.Suggest(args[0], names))
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.HasParent() {
				cmd.PrintErr(cmd.UsageString())
				return input.Errorf("", 0, "%s needs one of the commands above", name)
			}
			return cmd.Help()
		},
		DisableFlagsInUseLine: true,
	}
	for _, newCmd := range registry[parent] {
		cmd.AddCommand(newCmd())
	}
	return cmd
}

// suggestFlag adds "did you mean" to an unknown flag, or to the misspelt
// command that made it unknown.
func suggestFlag(cmd *cobra.Command, err error) error {
	if args := cmd.Flags().Args(); cmd.HasSubCommands() && len(args) > 0 {
		return cmd.ValidateArgs(args)
	}
	typed, found := strings.CutPrefix(err.Error(), "unknown flag: ")
	if !found {
		return err
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, "--"+f.Name) })
	return fmt.Errorf("%w%s", err, input.Suggest(typed, names))
}

// protectInputs refuses to write a result over a file that the command reads.
// Calibration alone may update its input in place.
func protectInputs(cmd *cobra.Command, args []string) error {
	if cmd.HasParent() && cmd.Parent().Name() == "calibrate" {
		return nil
	}
	for _, name := range []string{"output", "report", "plot", "planned", "realised"} {
		flag := cmd.Flags().Lookup(name)
		if flag == nil {
			continue
		}
		result, err := os.Stat(flag.Value.String())
		if err != nil || !result.Mode().IsRegular() {
			continue
		}
		for _, arg := range args {
			if source, err := os.Stat(arg); err == nil && os.SameFile(source, result) {
				return fmt.Errorf("--%s would replace the input %s; name another file", name, arg)
			}
		}
	}
	return nil
}

// warnf prints a warning on standard error.
func warnf(cmd *cobra.Command, format string, a ...any) {
	fmt.Fprintf(cmd.ErrOrStderr(), "warning: %s\n", strings.TrimSuffix(fmt.Sprintf(format, a...), "\n"))
}

// printJSON prints v as the one object on standard output.
func printJSON(cmd *cobra.Command, v any) error { return writeJSON(cmd.OutOrStdout(), v) }

func writeJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
