package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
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
	root := newParentCmd("ionglide", "", "Voltages that move trapped ions and leave them cold")
	root.Long = `ionglide designs the electrode voltages that move trapped ions and leave them
cold, plays them through a model of your DAC, filter and trap, and loads them
into an instrument.

Exit status: 0 done; 1 the job cannot be met, an ion is lost, or the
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
			return unknownCommand(cmd, args[0])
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

func unknownCommand(parent *cobra.Command, typed string) error {
	var names []string
	for _, sub := range parent.Commands() {
		names = append(names, sub.Name())
		if slices.ContainsFunc(sub.Commands(), func(c *cobra.Command) bool { return c.Name() == typed }) {
			return fmt.Errorf("unknown command %q; did you mean %q?", typed, sub.Name()+" "+typed)
		}
	}
	return fmt.Errorf("unknown command %q%s", typed, input.Suggest(typed, names))
}

// addBuiltins adds cobra's help and completion, made to refuse a word that they
// do not know. It must follow SetOut.
func addBuiltins(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				if found, rest, _ := root.Find(args); len(rest) > 0 {
					return unknownCommand(found, rest[0])
				}
				return nil
			}
		case "completion":
			cmd.Use, cmd.Args = "completion SHELL", root.Args
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
}

// explainUsage rewords cobra's count of arguments, from the command's usage line.
func explainUsage(cmd *cobra.Command, err error) error {
	if !strings.Contains(err.Error(), " arg(s)") {
		return err
	}
	wanted := strings.Fields(cmd.Use[:strings.IndexAny(cmd.Use+"[", "[")])[1:]
	if i := slices.IndexFunc(wanted, func(word string) bool { return word[0] == '-' }); i >= 0 {
		wanted = wanted[:i]
	}
	given := cmd.Flags().Args()
	if len(given) < len(wanted) {
		return fmt.Errorf("missing %s", strings.Join(wanted[len(given):], " and "))
	}
	return fmt.Errorf("too many arguments: %q; a value with a space goes in quotes", given)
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

// outputFlags name a file that a command writes.
var outputFlags = []string{"output", "report", "plot", "planned", "realised"}

// protectInputs refuses to write a result over a file that the command reads.
// A fit alone may update its trap in place.
func protectInputs(cmd *cobra.Command, args []string) error {
	if cmd.CommandPath() == "ionglide calibrate fit" {
		return nil
	}
	for _, name := range outputFlags {
		flag := cmd.Flags().Lookup(name)
		if flag == nil {
			continue
		}
		result, err := os.Stat(flag.Value.String())
		if err != nil || !result.Mode().IsRegular() {
			continue
		}
		if filepath.Ext(result.Name()) == ".toml" && cmd.Name() != "import" {
			return fmt.Errorf("--%s would replace the trap or job %s; name another file", name, flag.Value)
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

// warnAll prints each of the warnings.
func warnAll(cmd *cobra.Command, warnings []string) {
	for _, w := range warnings {
		warnf(cmd, "%s", w)
	}
}

// printJSON prints v as the one object on standard output.
func printJSON(cmd *cobra.Command, v any) error { return writeJSON(cmd.OutOrStdout(), v) }

func writeJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
