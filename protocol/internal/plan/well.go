package plan

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
)

// Well is a well that holds ions before or after a move. Its figures are those
// that the heaviest of them would have there alone.
type Well struct {
	Ions      []int // in order along the weak axis, towards + of the nearest coordinate
	At        [3]float64
	AxialFreq float64 // the lowest mode, in Hz; 0 only in a stop with its own Row, for whatever that gives
	Radial    Radial
}

// Radial asks a well for its two stiff modes. The zero value leaves them to the rf.
type Radial struct {
	// Freqs are those of the modes that are level and upright at no Tilt, in Hz. The
	// rf fixes the sum of the squares of all three, so either may be 0, for the rest.
	Freqs [2]float64
	// Tilt turns them about the weak axis, the level one upwards, in radians.
	Tilt float64
}

const (
	// tiltTolerance, in radians, changes a mode's overlap with a cooling beam by a few percent.
	tiltTolerance = 2 * math.Pi / 180
	// tiltSplit is the share of their mean by which the radial curvatures differ
	// from it, when a tilt is asked for alone: the frequencies are then 10% apart.
	tiltSplit = 0.1
	// separation is the least ratio of a radial curvature to what it must stay
	// above, so that the lowest mode is the axial one.
	separation = 1.3
	// amongOthers loosens Weights.Curvature where wells share electrodes. To set the last
	// degree of each one's axes would then take most of the volts, and gain nothing.
	amongOthers = 10
)

// zigzagRatio returns the radial curvature, over the axial one, below which a
// row of n equal ions buckles. It is a fit, good to about a tenth up to 16 ions.
func zigzagRatio(n int) float64 { return max(1, 0.31*math.Pow(float64(n), 1.85)) }

// wellCurvature returns, in a frame whose first axis is the weak one, the M with
// the given axial curvature, where b is the curvature without dc.
//
// Laplace's equation fixes the trace. The other two modes share what is left as
// the rf would have them at the resting axial curvature, unless that brings one
// of them down to ratio times it.
func wellCurvature(b mat3.Mat, axial, resting, ratio float64) mat3.Mat {
	split, shear := (b[1][1]-b[2][2])/2, b[1][2]
	room := max(0, (mat3.Trace(b)-resting)/2-ratio*resting)
	if size := math.Hypot(split, shear); size > 0 {
		keep := room / math.Sqrt(math.Hypot(room*room, size*size))
		split, shear = keep*split, keep*shear
	}
	mean := (mat3.Trace(b) - axial) / 2
	return mat3.Mat{{axial, 0, 0}, {0, mean + split, shear}, {0, shear, mean - split}}
}

// background returns the curvature that the rf and the fixed electrodes give an ion at a point.
func background(basis *electrodes.Basis, ion electrodes.Ion, at mat3.Vec) (mat3.Mat, error) {
	var local electrodes.Local
	if err := basis.LocalTo(&local, at, electrodes.Hessian); err != nil {
		return mat3.Mat{}, err
	}
	_, hessian := local.Total(nil)
	return mat3.ScaleMat(ion.Charge/ion.Mass, hessian), nil
}

// site is a well to be made, as its heaviest ion feels it.
type site struct {
	Well
	name       string // in messages, such as "the first well"
	key        string // of its point
	ion        electrodes.Ion
	basis      *electrodes.Basis
	frame      mat3.Mat // the weak axis, then the level and the upright one
	background mat3.Mat // in that frame
}

// newSite lays a well's weak axis where the rf confines least.
func newSite(well Well, name, key string, ion electrodes.Ion, basis *electrodes.Basis) (site, error) {
	b, err := background(basis, ion, well.At)
	_, axes := mat3.Eigen(b)
	frame := mat3.Frame(axes[0])
	return site{well, name, key, ion, basis, frame, mat3.InFrame(frame, b)}, err
}

// target asks the electrodes for a curvature, given in the site's frame.
func (s *site) target(m mat3.Mat) electrodes.Target {
	m = mat3.FromFrame(s.frame, m)
	return electrodes.Target{Position: s.At, M: m}
}

// radial returns the curvature, in the site's frame, that Radial asks for beside an axial one, given the trace.
func (s *site) radial(axial, trace float64) mat3.Mat {
	mean, level, upright := (trace-axial)/2, omegaSquared(s.Radial.Freqs[0]), omegaSquared(s.Radial.Freqs[1])
	split := -tiltSplit * mean
	switch {
	case level > 0 && upright > 0:
		split = mean * (level - upright) / (level + upright)
	case level > 0:
		split = level - mean
	case upright > 0:
		split = mean - upright
	}
	sin, cos := math.Sincos(2 * s.Radial.Tilt)
	return mat3.Mat{{axial, 0, 0}, {0, mean + split*cos, split * sin}, {0, split * sin, mean - split*cos}}
}

// Faults lists how a well that was made differs from w, which has this name, and whose point has this key.
func (w Well) Faults(name, key string, got electrodes.Well) (faults []string) {
	off := func(got, want float64) bool { return want > 0 && math.Abs(got/want-1) > FrequencyTolerance }
	if d := mat3.Dist(got.Position, w.At); d > WellTolerance {
		faults = append(faults, fmt.Sprintf("%s is %s from %s, at %s", name, metres(d), key, units.FormatPoint(got.Position)))
	}
	if off(got.Freqs[0], w.AxialFreq) {
		faults = append(faults, fmt.Sprintf("%s's lowest mode is %s, not %s", name, hertz(got.Freqs[0]), hertz(w.AxialFreq)))
	}
	if w.Radial == (Radial{}) {
		return faults
	}
	frame := mat3.Frame(got.Axes[0])
	tilt := func(mode int) float64 { // beyond the one asked for
		return math.Remainder(math.Atan2(mat3.Dot(got.Axes[mode], frame[2]), mat3.Dot(got.Axes[mode], frame[1]))-w.Radial.Tilt, math.Pi)
	}
	level, want := 1, w.Radial.Freqs
	if math.Abs(tilt(2)) < math.Abs(tilt(1)) {
		level = 2
	}
	if got.Freqs[2] < (1+FrequencyTolerance)*got.Freqs[1] && w.Radial.Tilt == 0 { // equal modes have no axes
		level = 1
	} else if math.Abs(tilt(level)) > tiltTolerance {
		faults = append(faults, fmt.Sprintf("%s's radial axes are tilted by %.1f°, not %.1f°", name, (w.Radial.Tilt+tilt(level))*180/math.Pi, w.Radial.Tilt*180/math.Pi))
	}
	if off(got.Freqs[level], want[0]) || off(got.Freqs[3-level], want[1]) {
		faults = append(faults, fmt.Sprintf("%s's radial modes are %s and %s, not those asked for (the rf fixes the sum of their squares, so one may be left open)",
			name, hertz(got.Freqs[level]), hertz(got.Freqs[3-level])))
	}
	return faults
}

// well returns the well that a row makes at a site, as the hardware measures it.
func (h Hardware) well(s *site, row []float64) (electrodes.Well, error) {
	if h.Secular != nil {
		return h.Secular(s.ion, row, s.At)
	}
	return s.basis.Well(row, s.At)
}

// siteFaults lists how a row misses its wells, and reports whether each at least holds an ion.
func (h Hardware) siteFaults(sites []site, row []float64) (faults []string, held bool) {
	held = true
	for i := range sites {
		if got, err := h.well(&sites[i], row); err != nil {
			faults, held = append(faults, fmt.Sprintf("in place of %s there is %v", sites[i].name, err)), false
		} else {
			faults = append(faults, sites[i].Faults(sites[i].name, sites[i].key, got)...)
		}
	}
	return faults, held
}

// solveSites returns the row, not yet on codes, that best makes the wells, and the
// targets that give it. Those are adjusted until the wells have the frequencies asked for.
func (h Hardware) solveSites(sites []site) (row []float64, targets []electrodes.Target, err error) {
	const (
		rounds = 12   // a well within reach takes 2 or 3
		met    = 1e-5 // of the axial curvature; finer than a code
	)
	asks, bases := make([]mat3.Mat, len(sites)), make(electrodes.Ensemble, len(sites))
	for i := range sites {
		if asks[i], err = sites[i].firstAsk(); err != nil {
			return nil, nil, err
		}
		bases[i] = sites[i].basis
	}
	if len(sites) > 1 {
		h.Weights.Curvature = amongOthers * h.Weights.WithDefaults(nil).Curvature
	}
	least := math.Inf(1)
	for round := 0; round < rounds && least > met; round++ {
		tried := make([]electrodes.Target, len(sites))
		for i := range sites {
			tried[i] = sites[i].target(asks[i])
		}
		sol, err := bases.Solve(tried, h.static())
		if err != nil {
			return nil, nil, err
		}
		worst := 0.0
		for i := range sites {
			made := realised(tried[i], sol.Residuals[i])
			if h.Secular != nil {
				if well, err := h.well(&sites[i], sol.Volts); err == nil {
					made = well.Curvature()
				}
			}
			worst = max(worst, sites[i].adjust(&asks[i], made))
		}
		if worst < least || row == nil {
			row, targets, least = sol.Volts, tried, worst
		}
	}
	return row, targets, nil
}

// realised returns the curvature that a solution gives in place of a target's.
func realised(t electrodes.Target, r electrodes.Residual) mat3.Mat {
	return mat3.AddScaledMat(mat3.AddScaledMat(t.M, 1, r.Curvature), r.Trace/3, mat3.Identity())
}

// firstAsk returns the curvature that the site asks for, in its frame, if Laplace's equation allows it.
func (s *site) firstAsk() (mat3.Mat, error) {
	want, trace := omegaSquared(s.AxialFreq), mat3.Trace(s.background)
	if want > trace/3*(1+1.5*FrequencyTolerance) { // three equal modes still meet the tolerance, with some to spare
		return mat3.Mat{}, &Refusal{Confinement,
			fmt.Sprintf("at %s the rf gives no well whose lowest mode is above %s, and the job asks for %s", units.FormatPoint(s.At), hertz(frequency(trace/3)), hertz(s.AxialFreq)),
			"lower the axial frequency, raise the rf amplitude, or start and end on the rf null"}
	}
	want = min(want, trace/3)
	if s.Radial == (Radial{}) {
		return wellCurvature(s.background, want, want, separation*zigzagRatio(len(s.Ions))), nil
	}
	m := s.radial(want, trace)
	if values, _ := mat3.Eigen(m); values[0] < want*(1-FrequencyTolerance) {
		return m, &Refusal{Confinement,
			fmt.Sprintf("the radial frequencies of %s leave a mode below its axial one: the rf makes the squares of all three add up to (%s)²", s.name, hertz(frequency(trace))),
			"change the radial frequencies, or the rf amplitude"}
	}
	return m, nil
}

// adjust moves what is asked for by what the curvature made misses, and returns that miss over the axial curvature.
func (s *site) adjust(ask *mat3.Mat, made mat3.Mat) (miss float64) {
	want, trace := omegaSquared(s.AxialFreq), mat3.Trace(s.background)
	values, _ := mat3.Eigen(made)
	// Asking for much more or less than is wanted would only distort the other modes.
	axial := max(want/2, min(3*want, trace/3, ask[0][0]+want-values[0]))
	if miss = math.Abs(values[0]/want - 1); s.Radial == (Radial{}) {
		*ask = wellCurvature(s.background, axial, axial, separation*zigzagRatio(len(s.Ions)))
		return miss
	}
	gap := mat3.AddScaledMat(s.radial(values[0], mat3.Trace(made)), -1, mat3.InFrame(s.frame, made))
	shift, split, shear := axial-ask[0][0], (gap[1][1]-gap[2][2])/2, gap[1][2]
	*ask = mat3.AddScaledMat(*ask, 1, mat3.Mat{{shift, 0, 0}, {0, split - shift/2, shear}, {0, shear, -split - shift/2}})
	return max(miss, math.Hypot(split, shear)/values[2])
}
