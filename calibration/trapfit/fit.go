package trapfit

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"ionglide/calibration/internal/gaussian"
	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// MaxStrayDegree is the highest power with which a fitted stray field varies along the axis.
// Higher ones follow the noise, and lose their digits as polynomials in x, y and z.
const MaxStrayDegree = 6

// Options says what a fit frees beyond the gains, the rf amplitude and a uniform stray field.
type Options struct {
	Offsets bool // an offset for each dc electrode
	// StrayDegree is the degree of the polynomial with which the stray field
	// varies along the axis. The variation becomes a fixed electrode named STRAY.
	StrayDegree int
	// Camera frees the origin and the magnification of the measured positions.
	// They are reported, but are no part of the trap.
	Camera bool
	Priors Priors
	// Pseudopotential takes the measured frequencies for the pseudopotential's, not for
	// the exact secular ones. The fitted rf amplitude then takes up the difference.
	Pseudopotential bool
}

// Priors are the standard deviations of the parameters about the starting
// trap's values, before any measurement. Zero takes the default.
type Priors struct {
	Gain        float64 // relative; default 0.1
	Offset      float64 // in volts; default 0.05
	RFAmplitude float64 // relative; default 0.2
	StrayField  float64 // in V/m, of each component and each term; default 500
}

// orDefaults gives several times the errors of an uncalibrated trap, so that the data decide.
func (p Priors) orDefaults() Priors {
	return Priors{cmp.Or(p.Gain, 0.1), cmp.Or(p.Offset, 0.05), cmp.Or(p.RFAmplitude, 0.2), cmp.Or(p.StrayField, 500)}
}

func (o Options) validate() error {
	if o.StrayDegree < 0 || o.StrayDegree > MaxStrayDegree {
		return input.Errorf("", 0, "the degree of the stray field must be from 0 to %d, not %d", MaxStrayDegree, o.StrayDegree)
	}
	for i, size := range []float64{o.Priors.Gain, o.Priors.Offset, o.Priors.RFAmplitude, o.Priors.StrayField} {
		if !(size >= 0 && size <= 1e6) {
			return input.Errorf("", 0, "the prior of the %s is a standard deviation from 0 to 1e6, not %g",
				[]string{"gains", "offsets", "rf amplitude", "stray field"}[i], size)
		}
	}
	return nil
}

// Estimate is a fitted number, with its standard deviation.
type Estimate = gaussian.Estimate

// Outlier is a measured number that the fit left out.
type Outlier struct {
	Well     int     `json:"well"` // the place in Measurements.Wells
	Line     int     `json:"line"`
	Column   string  `json:"column"` // such as "f2_hz"
	Measured float64 `json:"measured"`
	Model    float64 `json:"model"`
	Sigmas   float64 `json:"sigmas"` // from the model to the measurement
}

// Result is a trap corrected by measurements.
type Result struct {
	Trap      *electrodes.Trap `json:"-"`
	Estimates []Estimate       `json:"estimates"`
	// Covariance is that of the Estimates. Like their sigmas, it is widened where
	// the measurements scatter by clearly more than their own sigmas.
	Covariance *mat.SymDense `json:"-"`
	StrayAxis  *StrayAxis    `json:"stray_axis,omitempty"` // nil for a uniform stray field

	Wells  int `json:"wells"`  // that the fit used
	Values int `json:"values"` // likewise
	// Chi2 is the sum of squared misfits over the stated sigmas, or over the
	// estimated ones where none was stated. Freedom is Values less the number of
	// parameters that the data, not the priors, decided.
	Chi2     float64   `json:"chi2"`
	Freedom  float64   `json:"degrees_of_freedom"`
	Outliers []Outlier `json:"outliers"`
	// Undetermined names the estimates that owe more to the priors than to the
	// data. Names that share a list can be traded for one another.
	Undetermined [][]string `json:"undetermined"`
	Warnings     []string   `json:"warnings"`
}

// Fit returns the trap whose wells best match the measurements. Gains and
// offsets are those from the DAC's output to the electrode, so the volts of the
// measurements must be what a waveform's rows would hold.
func Fit(ctx context.Context, trap *electrodes.Trap, ion electrodes.Ion, measured *Measurements, options Options) (*Result, error) {
	if err := cmp.Or(trap.Validate(), options.validate(), measured.validate(len(trap.Names()))); err != nil {
		return nil, err
	}
	start, err := newModel(trap, ion, Options{Pseudopotential: true}, nil).at(nil)
	if err != nil {
		return nil, err
	}
	f := &fitter{ctx: ctx, trial: start}
	f.rows, f.groups = newRows(measured.Wells)
	f.place()
	var axis *StrayAxis
	if options.StrayDegree > 0 {
		if axis, err = f.strayAxis(); err != nil {
			return nil, err
		}
	}
	if f, err = f.solveFromSeveralStarts(newModel(trap, ion, options, axis), measured.Wells); err != nil {
		return nil, err
	}
	doubt, err := f.settleAmbiguous()
	if err != nil {
		return nil, err
	}
	fit := &Result{Trap: f.trial.trap, StrayAxis: axis, Outliers: []Outlier{}, Warnings: []string{}}
	if trap.Has(electrodes.RF) {
		fit.Trap.FittedIn = electrodes.PseudopotentialModel
	}
	if f.trial.model.fullRF {
		fit.Trap.FittedIn = electrodes.FullRFModel
	}
	fit.Estimates, fit.Covariance = f.trial.estimates(f.cov)
	for j, place := range f.trial.model.dc { // the gains come first
		fit.Trap.Electrodes[place].GainSigma = fit.Estimates[j].Sigma
	}
	fit.Undetermined = undeterminedIn(f.cov, fit.Estimates)
	f.account(fit)
	f.caution(fit, options)
	if doubt != "" {
		fit.warn("%s: those voltages make several wells of about the one frequency measured; add a position, the planned_ columns or a second frequency", doubt)
	}
	return fit, nil
}

// strayAxis returns the line on which the rows' wells lie.
func (f *fitter) strayAxis() (*StrayAxis, error) {
	f.anchored = true
	f.search(true)
	var points []mat3.Vec
	along := mat3.Vec{1, 0, 0}
	for _, r := range f.rows {
		if r.anchor != nil {
			points, along = append(points, r.seed), r.anchor.along
		} else if r.well != nil {
			points = append(points, r.well.at)
		}
	}
	if points == nil {
		return nil, errNoWells
	}
	return newStrayAxis(points, along), nil
}

// estimates returns the trial's parameters and their covariance, given that of the unknowns.
func (t *trial) estimates(cov *mat.SymDense) ([]Estimate, *mat.SymDense) {
	parameters := t.model.parameters
	list, scaled := make([]Estimate, len(parameters)), mat.NewSymDense(len(parameters), nil)
	for i, p := range parameters {
		list[i] = Estimate{Name: p.name, Unit: p.unit, Value: p.start + p.prior*t.theta[i], Sigma: p.prior * math.Sqrt(cov.At(i, i))}
		for j, q := range parameters[:i+1] {
			scaled.SetSym(i, j, p.prior*q.prior*cov.At(i, j))
		}
	}
	return list, scaled
}

// undeterminedIn lists the estimates that take part in a combination whose
// sigma is still over half the prior's, grouped by who trades with whom.
func undeterminedIn(cov *mat.SymDense, estimates []Estimate) [][]string {
	const (
		loose = 0.5 * 0.5 // of the prior's variance
		share = 0.01      // of an estimate's prior variance must lie in such combinations, or a tenth of its sigma
	)
	n, groups := len(estimates), [][]string{}
	var (
		eigen   mat.EigenSym
		vectors mat.Dense
	)
	if !eigen.Factorize(cov, true) {
		return groups
	}
	eigen.VectorsTo(&vectors)
	onto := mat.NewSymDense(n, nil)
	for i, variance := range eigen.Values(nil) {
		if variance > loose {
			onto.SymRankOne(onto, 1, vectors.ColView(i))
		}
	}
	listed := make([]bool, n)
	for first := range n {
		if listed[first] || onto.At(first, first) < share {
			continue
		}
		members := []int{first}
		listed[first] = true
		for k := 0; k < len(members); k++ {
			for j := range n {
				if !listed[j] && onto.At(j, j) >= share && math.Abs(onto.At(members[k], j)) >= share {
					members, listed[j] = append(members, j), true
				}
			}
		}
		slices.Sort(members)
		var names []string
		for _, j := range members {
			names = append(names, estimates[j].Name)
		}
		groups = append(groups, names)
	}
	return groups
}

// account says what became of each measured number.
func (f *fitter) account(fit *Result) {
	var lost, moved []string
	for _, r := range f.rows {
		label := r.label()
		if r.well == nil {
			lost = append(lost, label)
			continue
		}
		before := fit.Values
		for _, d := range r.data {
			if d.outlier {
				fit.Outliers = append(fit.Outliers, Outlier{r.index, r.Line, wellColumn(d.column), d.value, r.expected(r.well, d.quantity), f.studentised(d)})
				continue
			}
			miss := d.misfit(r.well) / d.width()
			if d.group.stated {
				miss *= d.group.scale
			}
			fit.Values, fit.Chi2, fit.Freedom = fit.Values+1, fit.Chi2+miss*miss, fit.Freedom+1-f.leverage(d)
			if d.quantity != d.column {
				moved = append(moved, fmt.Sprintf("%s of %s as %s", wellQuantities[d.column], label, wellQuantities[d.quantity]))
			}
		}
		if fit.Values > before {
			fit.Wells++
		}
	}
	if lost != nil {
		fit.warn("the fitted trap has no well for the voltages of %s, which the fit leaves out", excerpt(lost))
	}
	if moved != nil {
		fit.warn("f1, f2 and f3 are in ascending order, so the fit takes %s", excerpt(moved))
	}
}

// caution warns of whatever suggests that the model is wrong in a way that the fit cannot mend.
func (f *fitter) caution(fit *Result, options Options) {
	var guessed, wide, far []string
	for _, g := range f.groups {
		if !g.stated {
			guessed = append(guessed, g.name+" "+units.Format(g.scale*defaultSigma[g.kind], wellDimension(3*g.kind)))
		} else if g.scale > 1 {
			wide = append(wide, fmt.Sprintf("%s by %.1f", g.name, g.scale))
		}
	}
	if guessed != nil {
		fit.warn("where no sigma is given, the fit takes: %s", strings.Join(guessed, ", "))
	}
	if wide != nil {
		advice := "the sigmas are too small, or the model lacks something"
		if !options.Offsets || options.StrayDegree == 0 || !options.Camera {
			advice += ", such as offsets, a stray field that varies, or the camera's origin"
		}
		fit.warn("the scatter exceeds the sigmas (%s times), and the uncertainties are widened to match: %s", strings.Join(wide, ", "), advice)
	}
	if 10*len(fit.Outliers) > fit.Values {
		fit.warn("%d of %d values are outliers, which is too many to trust the rest", len(fit.Outliers), fit.Values+len(fit.Outliers))
	}
	for j, theta := range f.trial.theta {
		if math.Abs(theta) > outlierSigmas {
			far = append(far, fit.Estimates[j].Name)
		}
	}
	if f.stuck {
		fit.warn("the fit stopped short of its minimum, because every step lost a well or made the misfit worse; check the rows with the weakest wells")
	}
	if far != nil {
		fit.warn("%s ended more than %d prior sigmas from the start; check the wiring, the ion and the rf drive", excerpt(far), outlierSigmas)
	}
}

func (fit *Result) warn(format string, a ...any) {
	fit.Warnings = append(fit.Warnings, fmt.Sprintf(format, a...))
}

// excerpt joins the first few items of a list.
func excerpt(items []string) string {
	const most = 8 // which fill a line
	if len(items) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:most], ", "), len(items)-most)
	}
	return strings.Join(items, ", ")
}
