package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ionglide/dac"
	"ionglide/dac/export"
	"ionglide/internal/input"
	"ionglide/internal/lti"
	"ionglide/internal/output"
	"ionglide/internal/units"
)

func init() { register("", newExportCmd) }

// exportFormat is one value of --format.
type exportFormat struct {
	name  string
	card  dac.Model // the ARTIQ card that plays it, if any
	flags []string  // those that only some formats take
	// single converts one waveform, and several any number. With both, a .py file selects several.
	single  func(e *exportRun, w *dac.Waveform) (*export.File, error)
	several func(e *exportRun, moves []export.Move) (*export.Bundle, error)
}

var exportFormats = []exportFormat{
	{name: "npz", single: func(e *exportRun, w *dac.Waveform) (*export.File, error) { return export.NPZ(e.spec, w) }},
	{
		name: "shuttler", card: dac.Shuttler, flags: []string{"clock", "knot-spacing", "event-period", "from", "ramp"}, several: exportExperiment,
		single: func(e *exportRun, w *dac.Waveform) (*export.File, error) {
			return export.Shuttler(e.spec, w, export.ShuttlerOptions{KnotSpacing: e.knotSpacing})
		},
	},
	{
		name: "fastino", card: dac.Fastino, flags: []string{"log2-width", "event-period", "from", "ramp"}, several: exportExperiment,
		single: func(e *exportRun, w *dac.Waveform) (*export.File, error) { return export.Fastino(e.spec, w) },
	},
	{name: "sandia", single: func(e *exportRun, w *dac.Waveform) (*export.File, error) { return export.Sandia(e.spec, w) }},
	{name: "ioncontrol", several: exportIonControl},
}

func exportFormatNames() (names []string) {
	for _, f := range exportFormats {
		names = append(names, f.name)
	}
	return names
}

type exportFlags struct {
	changeFlags
	format, out, from                                   string
	samplePeriod, clock, knotSpacing, eventPeriod, ramp float64
	log2Width                                           int
}

func (flags *exportFlags) add(cmd *cobra.Command) {
	flags.changeFlags.add(cmd)
	f := cmd.Flags()
	f.StringVar(&flags.format, "format", "", "the `format`: "+strings.Join(exportFormatNames(), ", "))
	f.StringVarP(&flags.out, "output", "o", "", "the `file` to write")
	f.Var(positiveQuantity{&flags.eventPeriod, units.Second}, "event-period", "ARTIQ: the time that DMA takes for an event, in place of dac.event_period")
	f.StringVar(&flags.from, "from", "", "ARTIQ: the experiment finds the outputs on the last row of this waveform `file`, or at \"zero\"")
	f.Var(positiveQuantity{&flags.ramp, units.Second}, "ramp", "ARTIQ: it goes from there to the first row over this time, and not in a step")
	f.IntVar(&flags.log2Width, "log2-width", 0, "Fastino: the gateware's log2_width, in place of dac.log2_width")
	f.Var(positiveQuantity{&flags.clock, units.Hertz}, "clock", "Shuttler: the card's clock, 125 MHz unless it was built for 100 MHz")
	f.Var(positiveQuantity{&flags.knotSpacing, units.Second}, "knot-spacing", "Shuttler: the least time between knots in JSON, if your kernel beats nine clocks a channel")
	cmd.MarkFlagsRequiredTogether("from", "ramp")
	cobra.CheckErr(cmp.Or(cmd.MarkFlagRequired("format"), cmd.MarkFlagRequired("output"),
		cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(exportFormatNames(), cobra.ShellCompDirectiveNoFileComp))))
}

func newExportCmd() *cobra.Command {
	var flags exportFlags
	cmd := &cobra.Command{
		Use:   "export JOB W.csv [W2.csv ...] --format F -o FILE",
		Short: "Write a waveform for an instrument that has no serial link",
		Long: `Export writes a waveform in another program's terms:

  npz         a NumPy archive of times, names and volts
  shuttler    for ARTIQ's Shuttler: a ready experiment if FILE ends in .py, or else JSON
  fastino     for ARTIQ's Fastino, likewise
  sandia      the voltage text of Sandia's traps
  ioncontrol  IonControl's voltage table, with its shim tables and shuttling XML

An experiment and IonControl's files hold any number of waveforms. The cards have
their own clock and resolution: export says how far a waveform changes and what
that costs in quanta, and refuses one that ARTIQ could not deliver in time.
The experiments have been run on a model of the core device, not on a real card.`,
		Example: `  ionglide export examples/linear.toml linear.csv --format npz -o linear.npz
  ionglide export job.toml there.csv back.csv --format shuttler -o transport.py`,
		Args: cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return runExport(cmd, flags, func() ([]move, error) { return readMoves(cmd, args[0], args[1:], flags.samplePeriod) })
		},
	}
	flags.add(cmd)
	addPseudopotentialFlag(cmd)
	addSamplePeriodFlag(cmd, &flags.samplePeriod)
	return withTranscript(cmd)
}

// exportRun is one run of the command.
type exportRun struct {
	exportFlags
	cmd   *cobra.Command
	kind  exportFormat
	moves []move
	spec  dac.Spec // of the converter that will play them
}

func runExport(cmd *cobra.Command, flags exportFlags, read func() ([]move, error)) (err error) {
	e := &exportRun{exportFlags: flags, cmd: cmd}
	if err := cmp.Or(e.chooseFormat(), output.Check(flags.out)); err != nil {
		return err
	}
	if e.moves, err = read(); err != nil {
		return err
	}
	if err := e.chooseConverter(); err != nil {
		return err
	}
	if err := e.changeFlags.apply(cmd, e.moves, e.spec, false); err != nil {
		return err
	}
	bundle, err := e.convert()
	if err != nil {
		return err
	}
	for i, m := range e.moves {
		if err := e.describe(m, bundle.Played[i], bundle.Spec); err != nil {
			return err
		}
	}
	warnAll(cmd, bundle.Warnings)
	return e.write(bundle)
}

func (e *exportRun) chooseFormat() error {
	name, names := strings.ToLower(e.format), exportFormatNames()
	i := slices.Index(names, name)
	if i < 0 {
		return input.KeyErrorf("", "--format", "%q is not one of %s%s", e.format, strings.Join(names, ", "), input.Suggest(name, names))
	}
	e.kind = exportFormats[i]
	for _, other := range exportFormats {
		foreign := slices.DeleteFunc(slices.Clone(other.flags), func(flag string) bool { return slices.Contains(e.kind.flags, flag) })
		if err := refuseFlags(e.cmd, "is for --format "+other.name, foreign...); err != nil {
			return err
		}
	}
	if e.kind.single == nil || e.kind.several != nil && strings.EqualFold(filepath.Ext(e.out), ".py") {
		e.kind.single = nil
		return refuseFlags(e.cmd, "is for JSON; the experiment has its own", "knot-spacing")
	}
	return refuseFlags(e.cmd, "is for an experiment; end the name of the output in .py", "from", "ramp")
}

func (e *exportRun) chooseConverter() error {
	job := e.moves[0].job
	if e.spec = job.DAC; e.kind.card == "" {
		return nil
	}
	e.spec = export.Card(e.kind.card, job.DAC)
	e.spec.EventPeriod = cmp.Or(e.eventPeriod, e.spec.EventPeriod)
	if e.cmd.Flags().Changed("log2-width") {
		e.spec.Log2Width = e.log2Width
	}
	if e.clock > 0 {
		e.spec.Clock, e.spec.Period = e.clock, 1/e.clock
	}
	return e.spec.Validate(job.Trap.Names())
}

func (e *exportRun) convert() (b *export.Bundle, err error) {
	switch first := e.moves[0]; {
	case e.kind.single == nil:
		var moves []export.Move
		for _, m := range e.moves {
			moves = append(moves, export.Move{Name: m.name, From: m.from, To: m.to, Waveform: m.waveform})
		}
		if b, err = e.kind.several(e, moves); err != nil && len(moves) == 1 {
			err = fmt.Errorf("%s: %w", first.path, err)
		}
		return b, err
	case len(e.moves) > 1:
		return nil, input.KeyErrorf("", "--format", "this %s file holds one waveform; ioncontrol holds several, and so does a card's experiment, named FILE.py", e.kind.name)
	default:
		file, err := e.kind.single(e, first.waveform)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", first.path, err)
		}
		return &export.Bundle{Played: []*dac.Waveform{file.Played}, Spec: file.Spec, Warnings: file.Warnings, Parts: []export.Part{{Write: file.Write}}}, nil
	}
}

func exportExperiment(e *exportRun, moves []export.Move) (*export.Bundle, error) {
	job := e.moves[0].job
	from, err := presentVolts(job, e.from, e.samplePeriod)
	if err != nil {
		return nil, err
	}
	const code = 1.0 / (1 << 16) // of the largest step
	settle := lti.New(job.Filter.StateSpace()).Settling(code)
	for _, own := range job.Filters {
		settle = max(settle, lti.New(own.StateSpace()).Settling(code))
	}
	return export.Experiment(e.spec, moves, export.ExperimentOptions{Settle: settle, From: from, Ramp: e.ramp})
}

func exportIonControl(e *exportRun, moves []export.Move) (*export.Bundle, error) {
	for i, m := range e.moves {
		shims, err := unitShims(e.cmd, m)
		if err != nil && e.cmd.Context().Err() == nil {
			warnf(e.cmd, "the shim tables are left out: %v", err)
			break
		} else if err != nil {
			return nil, err
		}
		for axis, s := range shims {
			moves[i].Shims[axis] = s.Volts
		}
	}
	return export.IonControl(e.spec, moves)
}

// describe says what becomes of a move, and what that costs.
func (e *exportRun) describe(m move, played *dac.Waveform, spec dac.Spec) error {
	out, subject := e.cmd.OutOrStdout(), "The waveform"
	if len(e.moves) > 1 {
		subject = m.name
	}
	// Beyond this factor in time it is another waveform, and a long one to simulate.
	const unrecognisable = 2
	switch same := slices.Equal(played.Volts, m.waveform.Volts); {
	case same && played.HasPeriod(m.waveform.Period) && (e.correct || e.shim != ""):
		fmt.Fprintf(out, "%s needs no further change: %s.\n", subject, describeWaveform(played))
	case same && played.HasPeriod(m.waveform.Period):
		fmt.Fprintf(out, "%s is unchanged: %s.\n", subject, describeWaveform(played))
	case same:
		slower := played.Period / m.waveform.Period
		fmt.Fprintf(out, "%s keeps its rows, but is played as %s.\n", subject, describeWaveform(played))
		if slower > unrecognisable {
			warnf(e.cmd, "%s will take %.3g times as long as it was made for; expect it to heat or lose the ions", m.path, slower)
		} else {
			printQuanta(e.cmd, "as given", m.job, m.waveform)
			printQuanta(e.cmd, "as played", m.job, played)
		}
	default:
		fmt.Fprintf(out, "%s is played as %s, with %d bits.\n", subject, describeWaveform(played), spec.Bits)
		loses, err := printChange(e.cmd, m.job, m.waveform, played, spec)
		if err != nil {
			return err
		}
		if loses {
			warnf(e.cmd, "as it would be played, %s loses the simulated ion", m.path)
		}
	}
	if err := checkWiring(m, played); err != nil && e.shim != "" {
		return fmt.Errorf("%s with the shims added: %w", m.path, err)
	} else if err != nil {
		warnf(e.cmd, "%s: %v", m.path, err)
	}
	return nil
}

func (e *exportRun) write(b *export.Bundle) error {
	var batch output.Batch
	defer batch.Discard()
	var paths []string
	for _, part := range b.Parts {
		path := e.out
		if part.Suffix != "" {
			path = strings.TrimSuffix(path, filepath.Ext(path)) + part.Suffix
		}
		if err := batch.Add(path, part.Write); err != nil {
			return err
		}
		paths = append(paths, path)
	}
	if err := batch.Commit(); err != nil {
		return err
	}
	transcriptOf(e.cmd).Files = paths
	fmt.Fprintf(e.cmd.OutOrStdout(), "Wrote %s\n", strings.Join(paths, ", "))
	return nil
}
