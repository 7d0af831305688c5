package trapfit

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/output"
	"ionglide/internal/units"
	"ionglide/protocol"
)

// PlanOptions says what a lab can measure, and what the fit is to find. Zero takes the default.
type PlanOptions struct {
	Wells int // default three for each dc electrode, and at least 24
	// Measure lists what will be measured, from x, y, z, f1, f2 and f3; default all but z.
	Measure       []string
	PositionSigma float64 // default 50 nm
	FreqSigma     float64 // default 200 Hz
	// Spread is the standard deviation, in volts, with which the voltages vary from
	// well to well; default a twentieth of each electrode's range.
	Spread float64
	Seed   uint64
	Fit    Options
}

// PlannedWell is a set of voltages, and the well that the model expects of it.
type PlannedWell struct {
	Volts []float64
	Well  electrodes.Well
}

// Plan is a list of wells to measure, in order along the path.
type Plan struct {
	Names []string // of the dc electrodes
	Wells []PlannedWell
	// Expected has the sigmas that a fit should reach, about the model's present values.
	Expected     []Estimate
	Undetermined [][]string // as in Result
	Warnings     []string

	measure [6]bool
	sigma   [2]float64
}

// maxPlannedWells is far above what a lab can measure.
const maxPlannedWells = 10_000

// PlanWells proposes wells along the job's move whose measurement pins the
// trap's parameters down. The voltages are on the DAC's codes and within the
// job's limits, ties and holds. Each well keeps its ion under the errors of a
// trap that has never been calibrated, unless a warning says otherwise, and its modes are far enough apart to tell.
//
// At each place it draws several such wells at random, and keeps the one that
// adds the most information to those before it.
func PlanWells(ctx context.Context, job *protocol.Job, options PlanOptions) (*Plan, error) {
	plan := &Plan{Warnings: []string{}, sigma: [2]float64{cmp.Or(options.PositionSigma, defaultSigma[0]), cmp.Or(options.FreqSigma, defaultSigma[1])}}
	if err := cmp.Or(job.Validate(), options.Fit.validate(), plan.accept(options)); err != nil {
		return nil, err
	}
	job, options.Fit.Pseudopotential = forOneIon(job), options.Fit.Pseudopotential || job.Pseudopotential
	plan.Names = job.Trap.Names()
	if w := job.Trap.FitWarning(options.Fit.Pseudopotential); w != "" {
		plan.Warnings = append(plan.Warnings, w)
	}
	d, err := newSampler(job, options)
	if err != nil {
		return nil, err
	}
	stations := d.stations(cmp.Or(options.Wells, max(24, 3*len(plan.Names))))
	var points []mat3.Vec
	for _, s := range stations {
		points = append(points, s.at)
	}
	trial, err := newModel(job.Trap, job.Ion, options.Fit, newStrayAxis(points, stations[0].along)).at(nil)
	if err != nil {
		return nil, err
	}
	cov := mat.NewSymDense(len(trial.theta), nil)
	for j := range trial.theta {
		cov.SetSym(j, j, 1)
	}
	known := gaussian.Equations{Mean: trial.theta}
	var barren, fragile []string
	for i, s := range stations {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		candidates, weak := d.draw(s, rand.New(rand.NewPCG(options.Seed, uint64(i))))
		if candidates == nil {
			barren = append(barren, units.FormatPoint(s.at))
			continue
		}
		if weak {
			fragile = append(fragile, strconv.Itoa(len(plan.Wells)+1))
		}
		best, rows, err := plan.mostInformative(trial, cov, candidates)
		if err != nil {
			return nil, err
		}
		if best.Well, err = trial.simulate(best.Volts, best.Well.Position); err != nil {
			return nil, err
		}
		plan.Wells = append(plan.Wells, best)
		for _, row := range rows {
			known.Observe(row, 0, 1)
			kalmanUpdate(cov, row)
		}
	}
	if barren != nil {
		problem := fmt.Sprintf("at %d of %d places, the first near %s, no voltages within the job's limits make a well whose modes stand apart", len(barren), len(stations), barren[0])
		if plan.Warnings = append(plan.Warnings, problem); 2*len(barren) > len(stations) {
			return nil, fmt.Errorf("%s; try another --spread, a wider range or a lower axial frequency", problem)
		}
	}
	if fragile != nil {
		plan.Warnings = append(plan.Warnings, fmt.Sprintf("wells %s may lose the ion while the gains are off by 3%%, the rf by 5%% or the stray field by 100 V/m; measure them last", excerpt(fragile)))
	}
	if _, cov, err = known.Posterior(); err != nil { // afresh, without the rounding of many updates
		return nil, err
	}
	plan.Expected, _ = trial.estimates(cov)
	plan.Undetermined = undeterminedIn(cov, plan.Expected)
	return plan, nil
}

// forOneIon returns a job whose wells are measured with one ion. Of several that is the
// heaviest, moved between the two of their wells that are farthest apart.
func forOneIon(job *protocol.Job) *protocol.Job {
	if len(job.Ions) == 0 {
		return job
	}
	one, wells := *job, slices.Concat(job.Start.Wells, job.End.Wells)
	one.Ion = slices.MaxFunc(job.Ions, func(a, b protocol.NamedIon) int { return cmp.Compare(a.Ion.Mass, b.Ion.Mass) }).Ion
	one.Ions, one.Start, one.End = nil, protocol.Stop{}, protocol.Stop{}
	farthest := -1.0
	for i, a := range wells {
		for _, b := range wells[i+1:] {
			if d := mat3.Dist(a.At, b.At); d > farthest {
				farthest, one.Move.From, one.Move.To, one.Move.AxialFreq, one.Move.FinalAxialFreq = d, a.At, b.At, a.AxialFreq, b.AxialFreq
			}
		}
	}
	return &one
}

func (p *Plan) accept(o PlanOptions) error {
	switch {
	case o.Wells < 0 || o.Wells > maxPlannedWells:
		return input.Errorf("", 0, "a plan has from 1 to %d wells, not %d", maxPlannedWells, o.Wells)
	case !(p.sigma[0] >= 1e-12 && p.sigma[1] >= 1e-3):
		return input.Errorf("", 0, "the sigmas of a position and a frequency must be at least 1 pm and 0.001 Hz")
	case !(o.Spread >= 0):
		return input.Errorf("", 0, "the spread of the voltages cannot be negative")
	}
	p.measure = [6]bool{true, true, false, true, true, true}
	if len(o.Measure) > 0 {
		p.measure = [6]bool{}
	}
	for _, name := range o.Measure {
		q := slices.Index(wellQuantities[:], strings.ToLower(strings.TrimSpace(name)))
		if q < 0 {
			return input.Errorf("", 0, "%q cannot be measured; choose from %s", name, strings.Join(wellQuantities[:], ", "))
		}
		p.measure[q] = true
	}
	return nil
}

// mostInformative returns the candidate whose measurement would shrink the
// determinant of cov the most, with its equations over their sigmas.
func (p *Plan) mostInformative(trial *trial, cov *mat.SymDense, candidates []PlannedWell) (best PlannedWell, bestRows [][]float64, err error) {
	most := math.Inf(-1)
	for _, c := range candidates {
		f, err := trial.predict(c.Volts, c.Well.Position, nil)
		if err != nil {
			return best, nil, err
		}
		var rows [][]float64
		for q, row := range f.slopes {
			if p.measure[q] {
				rows = append(rows, floats.ScaleTo(row, 1/p.sigma[q/3], row))
			}
		}
		var spread mat.Dense
		a := mat.NewDense(len(rows), len(trial.theta), slices.Concat(rows...))
		spread.Product(a, cov, a.T())
		for i := range rows {
			spread.Set(i, i, 1+spread.At(i, i))
		}
		if gain, _ := mat.LogDet(&spread); bestRows == nil || gain > most {
			most, best, bestRows = gain, c, rows
		}
	}
	return best, bestRows, nil
}

// kalmanUpdate narrows cov by an equation of unit sigma.
func kalmanUpdate(cov *mat.SymDense, row []float64) {
	var gain mat.VecDense
	gain.MulVec(cov, mat.NewVecDense(len(row), row))
	cov.SymRankOne(cov, -1/(1+gaussian.Variance(cov, row)), &gain)
}

const (
	planHeading = "ionglide measurements format "
	planFormat  = 1
)

// checkPlanFormat refuses a table that a later version wrote.
func checkPlanFormat(t *input.Table) error {
	for _, line := range t.Preamble {
		var format int
		if _, after, found := strings.Cut(line, planHeading); found {
			if _, err := fmt.Sscanf(after, "%d", &format); err == nil && format > planFormat {
				return input.Errorf(t.File, 0, "the measurements are in format %d, and this ionglide reads format %d; upgrade it", format, planFormat)
			}
		}
	}
	return nil
}

// WriteCSV writes the plan as a table of measurements with empty cells to fill
// in. The planned columns say where to look for the ion and its modes.
func (p *Plan) WriteCSV(w io.Writer) error {
	var header []string
	for _, name := range p.Names {
		header = append(header, output.CSVName(name))
	}
	for q, measured := range p.measure {
		if measured {
			header = append(header, wellColumn(q))
		}
	}
	blanks := make([]string, len(header)-len(p.Names))
	header = append(header, "sigma_m", "sigma_hz")
	for q := range wellQuantities {
		header = append(header, "planned_"+wellColumn(q))
	}
	var b strings.Builder
	fmt.Fprintf(&b, "# %s%d\n%s\n", planHeading, planFormat, strings.Join(header, ","))
	for _, well := range p.Wells {
		var cells []string
		for _, v := range well.Volts {
			cells = append(cells, strconv.FormatFloat(v, 'g', -1, 64))
		}
		cells = append(append(cells, blanks...), "", "")
		for _, x := range well.Well.Position {
			cells = append(cells, strconv.FormatFloat(math.Round(x*1e9)/1e9+0, 'g', -1, 64))
		}
		for _, f := range well.Well.Freqs {
			cells = append(cells, strconv.FormatFloat(f, 'f', 0, 64))
		}
		b.WriteString(strings.Join(cells, ",") + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// WriteFile writes the plan to path as CSV, whole or not at all.
func (p *Plan) WriteFile(path string) error { return output.WriteFile(path, p.WriteCSV) }
