package importer

import (
	"context"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"ionglide/calibration/importer/internal/fieldmap"
	"ionglide/calibration/importer/internal/gds"
	"ionglide/calibration/importer/internal/stl"
	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/input"
	"ionglide/internal/parallel"
)

// Options supplies what the files do not say. Errors name each option by
// its flag in the trap import command.
type Options struct {
	// RF and Skip are patterns, as for path.Match, for the names of the rf
	// electrodes and of those to leave out, which are then grounded.
	RF, Skip []string
	// Antiphase has patterns for more rf electrodes, which are driven in opposite phase.
	Antiphase []string
	// Pseudopotential names the array, or the file, that holds a ready
	// pseudopotential: volts at 1 V and 1 MHz for a singly charged ion of 1 u.
	Pseudopotential string
	Drive           electrodes.Drive

	// LengthUnit, in metres, is for STL models, and for maps whose files give none.
	LengthUnit float64
	// FieldUnit, in V/m, is for maps of a field whose files give none; 0 stands
	// for one volt per unit of length.
	FieldUnit float64
	// SolvedAt is the voltage that each electrode had in the solver; 0 stands for 1 V.
	SolvedAt float64

	// Layer and LabelLayer choose the shapes and labels of a layout, as "1" or
	// "1/0". By default they are the shapes that the labels fit best. A LabelLayer of
	// "none" ignores all labels.
	Layer, LabelLayer string
	// Cell is the cell of a layout to import; by default its only top cell.
	Cell string

	// GroupBy chooses which faces of an STL model make an electrode.
	GroupBy Grouping
	// Names gives new names by the old ones. Shapes that are given one name make one
	// electrode. RF and Skip match the new names.
	Names map[string]string
	// Drop removes shapes from the model, by their old names. Skip leaves them in it, at 0 V.
	Drop []string

	// Region is the box within which to solve for the field. An STL model needs one.
	// A layout is solved with its gaps if there is one, and is otherwise taken as gapless.
	Region *bem.Region
	// Thickness is that of a solved layout's metal, below z = 0, in metres.
	Thickness float64
	Solver    bem.Settings
}

// Imported is a trap with an account of where it came from.
type Imported struct {
	Trap     *electrodes.Trap
	Sources  []Source // one for each of Trap.Electrodes
	Warnings []string
	Solution *bem.Solution // nil if nothing was solved; its conductors begin with Trap.Electrodes
}

// Source is the origin of one electrode.
type Source struct {
	File    string
	Part    string                 // the array, the layer or the group of faces
	Quality *electrodes.MapQuality // nil but for a field map
}

// An importedPart is an electrode as its file gives it, before it has a kind.
type importedPart struct {
	name string
	Source
	unit float64 // of the file's coordinates, in metres
	kind electrodes.Kind
	gain float64 // as an Electrode's

	renamed bool // by Options.Names

	triangles []bem.Triangle // in metres
	polygons  *electrodes.Polygons
	axes      [3][]float64 // in metres
	array     fieldmap.Array
}

// importedFile collects what one file gives.
type importedFile struct {
	path     string
	alone    bool // it is the only file
	opts     *Options
	parts    []importedPart
	warnings []string
}

func (f *importedFile) warnf(format string, a ...any) {
	f.warnings = append(f.warnings, fmt.Sprintf(format, a...))
}

// stem returns the name that an electrode takes from its file.
func (f *importedFile) stem() string {
	base := filepath.Base(f.path)
	return strings.TrimSuffix(base, filepath.Ext(base))
}

// Import builds a trap from STL models, from GDSII layouts, and from field maps on grids: COMSOL
// text and CSV, Ansys .fld, legacy VTK and npz. A file of one map gives an
// electrode named after the file, and a file of several gives one for each array.
// Formats are told by their content.
func Import(ctx context.Context, paths []string, opts Options) (*Imported, error) {
	all, warnings, err := readParts(ctx, paths, &opts)
	if err != nil {
		return nil, err
	}
	if err := checkSolving(all, &opts); err != nil {
		return nil, err
	}
	im := &Imported{Trap: &electrodes.Trap{RF: opts.Drive}, Warnings: warnings}
	parts, err := im.assignKinds(all, &opts)
	if err != nil {
		return nil, err
	}
	if opts.Region != nil {
		err = im.solve(ctx, all, parts, &opts)
	} else {
		im.warnOfGaps(parts, all)
		err = im.build(ctx, parts, &opts)
	}
	if err != nil {
		return nil, err
	}
	for i, p := range parts {
		im.Trap.Electrodes[i].Gain = p.gain
	}
	return im, im.Trap.Validate()
}

// readParts returns what the files hold, under its final names.
func readParts(ctx context.Context, paths []string, opts *Options) (parts []importedPart, warnings []string, err error) {
	files := make([]importedFile, len(paths))
	err = parallel.Each(len(paths), func(i int) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		files[i] = importedFile{path: paths[i], alone: len(paths) == 1, opts: opts}
		return input.InFile(paths[i], files[i].read())
	})
	if err != nil {
		return nil, nil, err
	}
	for _, f := range files {
		parts = append(parts, f.parts...)
	}
	parts, err = rename(parts, opts)
	return parts, fileWarnings(files), err
}

func (im *Imported) warnf(format string, a ...any) {
	im.Warnings = append(im.Warnings, fmt.Sprintf(format, a...))
}

// fileWarnings gives each warning once, however many files raised it.
func fileWarnings(files []importedFile) []string {
	var texts []string
	from := make(map[string][]string)
	for _, f := range files {
		for _, text := range f.warnings {
			if from[text] == nil {
				texts = append(texts, text)
			}
			from[text] = append(from[text], f.path)
		}
	}
	for i, text := range texts {
		texts[i] = someOf(from[text], 1) + ": " + text
	}
	return texts
}

// someOf lists the first few names.
func someOf(names []string, few int) string {
	if len(names) <= few+1 {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
}

func (f *importedFile) read() error {
	file, err := input.Open(f.path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return input.Errorf("", 0, "this is not a regular file")
	}
	magic := make([]byte, len(gds.Magic))
	n, _ := file.ReadAt(magic, 0) // too short a file is no layout
	switch ending := strings.ToLower(filepath.Ext(f.path)); {
	case stl.Is(file, info.Size()):
		return f.readModel(file, info.Size())
	case string(magic[:n]) == gds.Magic:
		return f.readLayout(file)
	case strings.HasPrefix(ending, ".stl"):
		return explainForeign(f.readModel(file, info.Size()), f.path, file)
	case strings.HasPrefix(ending, ".gds"):
		return explainForeign(f.readLayout(file), f.path, file)
	}
	maps, err := fieldmap.Read(f.path, file, info.Size())
	if err != nil {
		return explainForeign(err, f.path, file)
	}
	return f.takeMaps(maps)
}

// tidyName makes a name that can be typed in a list such as "N1=-1,N2=0".
func tidyName(name string) string {
	return strings.Join(strings.FieldsFunc(strings.TrimSpace(strings.ToValidUTF8(name, "?")), func(r rune) bool {
		return r == '=' || r == ',' || unicode.IsControl(r)
	}), "_")
}

func partNames(parts []importedPart) []string {
	names := make([]string, len(parts))
	for i, p := range parts {
		names[i] = p.name
	}
	return names
}

// matchParts marks the parts that any pattern matches. A pattern that fits no name is
// tried without case, then on the names of the files and arrays.
func matchParts(parts []importedPart, flag string, patterns []string) ([]bool, error) {
	marked := make([]bool, len(parts))
	for _, pattern := range patterns {
		if _, err := path.Match(pattern, ""); err != nil {
			return nil, input.KeyErrorf("", flag, "%q is not a pattern such as \"RF*\"", pattern)
		}
		found := false
		for try := 0; try < 5 && !found; try++ {
			for i, p := range parts {
				glob, name := pattern, []string{p.name, p.name, filepath.Base(p.File), filepath.ToSlash(p.File), p.array.Name}[try]
				if try == 1 {
					glob, name = strings.ToLower(glob), strings.ToLower(name)
				}
				if ok, _ := path.Match(glob, name); ok {
					marked[i], found = true, true
				}
			}
		}
		if !found {
			names := partNames(parts)
			return nil, input.KeyErrorf("", flag, "%q matches none of the electrodes, which are %s%s", pattern, someOf(names, 60), input.Suggest(pattern, names))
		}
	}
	return marked, nil
}

// nameHas reports whether a run of letters in the name is one of the words.
func nameHas(name string, words ...string) bool {
	return slices.ContainsFunc(strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) }),
		func(word string) bool { return slices.Contains(words, word) })
}

// assignKinds returns the parts that make up the trap, each with its kind.
func (im *Imported) assignKinds(parts []importedPart, opts *Options) ([]importedPart, error) {
	isPseudo := func(p importedPart) bool { return p.kind == electrodes.Pseudopotential }
	ready := slices.ContainsFunc(parts, isPseudo)
	if opts.Pseudopotential != "" && !ready {
		names := partNames(parts)
		return nil, input.KeyErrorf("", "--pseudopotential", "no array or file is named %q; there are %s%s",
			opts.Pseudopotential, someOf(names, 60), input.Suggest(opts.Pseudopotential, names))
	}
	skip, err := matchParts(parts, "--skip", opts.Skip)
	if err != nil {
		return nil, err
	}
	rf, err := matchParts(parts, "--rf", opts.RF)
	if err != nil {
		return nil, err
	}
	opposite, err := matchParts(parts, "--rf-antiphase", opts.Antiphase)
	if err != nil {
		return nil, err
	}
	var kept []importedPart
	for i, p := range parts {
		if opposite[i] {
			rf[i], p.gain = true, -1
		}
		vector := len(p.array.Components) == 3
		byName := len(opts.RF) == 0 && nameHas(p.name, "rf") && (ready || opts.Drive != electrodes.Drive{})
		hasPotential := func(q importedPart) bool {
			return q.File == p.File && q.kind == electrodes.RF && len(q.array.Components) == 1
		}
		switch {
		case skip[i]:
			continue
		case isPseudo(p):
			if j := slices.IndexFunc(kept, isPseudo); j >= 0 {
				return nil, input.Errorf(p.File, 0, "%s is also in %s, and pseudopotentials do not add; give --pseudopotential the name of one file", p.Part, kept[j].File)
			}
		case looksPseudo(p.array.Name) || p.array.Components != nil && looksPseudo(p.name):
			if len(opts.RF) == 0 && !ready || rf[i] && !ready && !slices.ContainsFunc(kept, hasPotential) {
				return nil, input.Errorf(p.File, 0, "%s looks like a pseudopotential; give --pseudopotential %s to use it, or --skip %[2]s", p.Part, p.name)
			}
			im.warnf("%s is left out: it looks like a pseudopotential", p.name)
			continue
		case (rf[i] || byName) && ready:
			im.warnf("%s is left out: the pseudopotential stands for the rf", p.name)
			continue
		case rf[i] && vector && slices.ContainsFunc(kept, hasPotential):
			im.warnf("%s is left out: its file has the rf as a potential", p.name)
			continue
		case rf[i] || byName:
			if p.kind = electrodes.RF; !rf[i] {
				im.warnf("%s is taken for rf, by its name; --rf chooses otherwise", p.name)
			}
		case vector && !slices.ContainsFunc(kept, func(q importedPart) bool { return q.File == p.File }):
			return nil, input.Errorf(p.File, 0, "%s is a field, and only the rf can be given by one; export the potential, or name it with --rf %s", p.Part, p.name)
		case vector:
			im.warnf("%s is left out: it is a field, and --rf does not name it", p.name)
			continue
		case slices.Contains([]string{"gnd", "ground"}, strings.ToLower(p.name)):
			if !p.renamed {
				im.warnf("%s is left out, which holds it at 0 V; rename it if a DAC drives it", p.name)
			}
			continue
		default:
			p.kind = electrodes.DC
		}
		if j := slices.IndexFunc(kept, func(q importedPart) bool { return q.name == p.name }); j >= 0 {
			return nil, input.Errorf(p.File, 0, "this gives a second electrode named %q, after the one from %s", p.name, kept[j].File)
		}
		if kept = append(kept, p); len(kept) > input.MaxElectrodes {
			return nil, input.Errorf(p.File, 0, "there are more than the limit of %d electrodes", input.MaxElectrodes)
		}
	}
	return kept, im.checkDrive(kept, opts.Drive)
}

func (im *Imported) checkDrive(parts []importedPart, drive electrodes.Drive) error {
	switch driven := slices.ContainsFunc(parts, func(p importedPart) bool { return p.kind != electrodes.DC }); {
	case len(parts) == 0:
		return input.Errorf("", 0, "no electrode is left to import")
	case !driven:
		im.warnf("the trap has no rf, so it holds no ion; name the rf with --rf or --pseudopotential, and give --rf-amplitude and --rf-frequency")
	case !(drive.Amplitude > 0):
		return input.KeyErrorf("", "--rf-amplitude", `the files do not say how the rf is driven; give its amplitude, zero to peak, such as "100 V", and --rf-frequency`)
	case !(drive.Freq > 0):
		return input.KeyErrorf("", "--rf-frequency", `the files do not say how the rf is driven; give its frequency, such as "40 MHz"`)
	}
	return nil
}
