package tune

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"ionglide/calibration/internal/uncalibrated"
	"ionglide/dac"
	"ionglide/internal/units"
	"ionglide/protocol"
	"ionglide/sim"
)

// layout lists the knobs of a tuning. A push holds the real and imaginary part of each of the first, and later of some of the reserve.
type layout struct{ first, reserve []protocol.Knob }

func (l layout) all() []protocol.Knob { return slices.Concat(l.first, l.reserve) }

// budget returns the readings after which a tuning gives up, unless told: about twice what it needs.
func (l layout) budget() int {
	const each = 20
	return min(maxMeasurements, max(3, len(l.all()))*each)
}

func axesOf(knobs []protocol.Knob, size float64) (axes []axis) {
	for _, k := range knobs {
		axes = append(axes, slices.Repeat([]axis{{size: size, squeezing: k.Partner != 0}}, 2)...)
	}
	return axes
}

// knobs turns pushes into waveforms.
type knobs struct {
	nudger *protocol.Nudger
	layout
}

// turn returns the waveform for a push, and the push that its codes really make.
// Squeezing beyond the electrodes' reach is cut back, since it would heat the ion.
func (k *knobs) turn(aim []float64) (w *dac.Waveform, push []float64, err error) {
	const (
		tries, cut = 6, 0.75 // down to a quarter
		near       = 0.05    // a miss that is no more than coarse codes leave
	)
	list, amounts, made := k.all()[:len(aim)/2], make([]complex128, len(aim)/2), []complex128(nil)
	for i := range amounts {
		amounts[i] = complex(aim[2*i], aim[2*i+1])
	}
	for try, done := 0, false; try < tries && !done; try++ {
		if w, made, err = k.nudger.Turn(list, amounts); err != nil && !sim.IsLoss(err) {
			return nil, nil, err
		}
		done = true
		for i, knob := range list {
			if knob.Partner != 0 && (err != nil || cmplx.Abs(made[i]-amounts[i]) > near) {
				amounts[i], done = cut*amounts[i], false
			}
		}
	}
	for _, z := range made {
		push = append(push, real(z), imag(z))
	}
	return w, push, err
}

// newKnobs chooses the knobs for the measured modes, among those that the job's electrodes can turn.
func newKnobs(ctx context.Context, job *protocol.Job, w *dac.Waveform, o Options) (k *knobs, warnings []string, err error) {
	k = &knobs{}
	if k.nudger, err = protocol.NewNudger(ctx, job, w); err != nil {
		return nil, nil, err
	}
	if warnings, err = k.chooseModes(o.Modes, job.DAC.EncodingOf(w), w.Period); err != nil {
		return nil, nil, err
	}
	if o.Goal < o.Noise.Absolute {
		warnings = append(warnings, fmt.Sprintf("the goal of %g quanta is below the noise of a reading, so the readings may run out before they prove it", o.Goal))
	}
	first, reserve, err := k.likelyExtras(o, w)
	if err != nil {
		return nil, nil, err
	}
	for _, extra := range slices.Concat(first, reserve) {
		switch ok, err := k.canAdd(extra); {
		case err != nil:
			return nil, nil, err
		case ok && slices.Contains(first, extra):
			k.first = append(k.first, extra)
		case ok:
			k.reserve = append(k.reserve, extra)
		case extra == protocol.Knob{Mode: o.Modes[0], Partner: o.Modes[0]}:
			warnings = append(warnings, fmt.Sprintf("the squeezing of mode %d is not tuned: within the job's duration, limits and codes, the electrodes cannot change it alone", extra.Mode))
		}
	}
	return k, warnings, nil
}

// faithful is the error that a push may have, over its size.
const faithful = 0.3

// chooseModes keeps the measured modes that the electrodes can push. encoding
// is that of the waveform, whose rows last period, or nil if it was made for another DAC.
func (k *knobs) chooseModes(modes []int, encoding *dac.Encoding, period float64) (warnings []string, err error) {
	const dearest = 40 // times the volts of the easiest mode: a gain error of 3% then pushes that one more than this
	var wanted []protocol.Knob
	for _, mode := range modes {
		wanted = append(wanted, protocol.Knob{Mode: mode})
	}
	volts, err := k.nudger.Efforts(wanted)
	if err != nil {
		return nil, err
	}
	if off, err := k.miss(wanted, -1, 0); err != nil {
		return nil, err
	} else if off > faithful {
		return nil, fmt.Errorf("the DAC cannot play this waveform closely enough to tune it: in the lines and limits that this job allows, "+
			"the nearest differs by %.3g quanta; tune one that was generated from this job", off*off)
	}
	for i := range wanted {
		if off, err := k.miss(wanted, i, 1); err != nil {
			return nil, err
		} else if off > faithful {
			volts[i] = math.Inf(1)
		}
	}
	for i, knob := range wanted {
		switch cheapest := slices.Min(volts); {
		case math.IsInf(volts[i], 1):
			warnings = append(warnings, fmt.Sprintf("mode %d is not tuned: %s", knob.Mode, k.whyUnreached(knob.Mode, encoding, period)))
		case volts[i] > dearest*cheapest:
			warnings = append(warnings, fmt.Sprintf(
				"mode %d is not tuned: the electrodes move it %.0f times more weakly than another, which any push would heat; if it is hot, measure and tune it by itself",
				knob.Mode, volts[i]/cheapest))
		default:
			k.first = append(k.first, knob)
		}
	}
	if k.first == nil {
		return nil, fmt.Errorf("the electrodes cannot push any of the measured modes; %s", warnings[0])
	}
	if len(k.first) < len(modes) {
		var tuned []string
		for _, knob := range k.first {
			tuned = append(tuned, strconv.Itoa(knob.Mode))
		}
		warnings = append(warnings, "quanta in the modes that are not tuned will stay in every reading; --modes "+strings.Join(tuned, ",")+" leaves them out")
	}
	return warnings, nil
}

// whyUnreached says why no change pushes a mode alone.
func (k *knobs) whyUnreached(mode int, encoding *dac.Encoding, period float64) string {
	original := k.nudger.Original()
	if freq := original.AllModes()[mode-1].Freq; encoding != nil {
		if rows := len(encoding.Shapes()[0].Values) + 1; rows > 2 && float64(rows)*period*freq > 1 {
			return fmt.Sprintf("the DAC's cubic lines last %s, too long to push a mode at %s alone",
				units.Format(float64(rows)*period, units.Second), units.Format(freq, units.Hertz))
		}
	}
	return "within the job's wiring and codes, the electrodes cannot push it alone"
}

// miss returns how far from its aim a turn of knob i alone ends; -1 turns none.
func (k *knobs) miss(list []protocol.Knob, i int, size float64) (miss float64, err error) {
	amounts := make([]complex128, len(list))
	if i >= 0 {
		amounts[i] = cmplx.Rect(size, math.Pi/4)
	}
	_, made, err := k.nudger.Turn(list, amounts)
	if sim.IsLoss(err) {
		return math.Inf(1), nil
	}
	for j, z := range made {
		miss = math.Hypot(miss, cmplx.Abs(z-amounts[j]))
	}
	return miss, err
}

// canAdd reports whether the electrodes can turn one more knob, and still hold the first ones.
func (k *knobs) canAdd(extra protocol.Knob) (bool, error) {
	const size = 0.5 // a quarter of a quantum, which is worth tuning
	list := append(slices.Clone(k.first), extra)
	volts, err := k.nudger.Efforts(list)
	if err != nil || math.IsInf(slices.Max(volts), 1) {
		return false, err
	}
	miss, err := k.miss(list, len(list)-1, size)
	return miss < faithful*size, err
}

// likelyExtras returns the sidebands and kinds of squeezing that hold quanta in traps with
// random errors: those to tune from the start, and those to try if quanta remain. The
// lowest mode's squeezing is always there, since a slow error of any kind can cause it.
func (k *knobs) likelyExtras(o Options, w *dac.Waveform) (first, reserve []protocol.Knob, err error) {
	const (
		large, small = 0.25, 0.05 // of the goal
		most         = 3          // of each, since every knob costs about five readings
	)
	quanta, err := k.typicalQuanta(w)
	if err != nil {
		return nil, nil, err
	}
	lowest := protocol.Knob{Mode: o.Modes[0], Partner: o.Modes[0]}
	quanta[lowest] = max(quanta[lowest], large*o.Goal)
	extras := slices.DeleteFunc(k.nudger.Knobs(), func(knob protocol.Knob) bool {
		measured := slices.Contains(o.Modes, knob.Mode) && (knob.Partner == 0 || slices.Contains(o.Modes, knob.Partner))
		return !measured || knob == protocol.Knob{Mode: knob.Mode} || quanta[knob] < small*o.Goal
	})
	slices.SortStableFunc(extras, func(a, b protocol.Knob) int { return cmp.Compare(quanta[b], quanta[a]) })
	for _, knob := range extras {
		if knob.Partner == 0 && quanta[knob] > large*o.Goal && len(first) < most {
			first = append(first, knob)
		} else if len(reserve) < most || knob == lowest {
			reserve = append(reserve, knob)
		}
	}
	// Squeezing takes far more volts, whose own errors could hide a sideband.
	slices.SortStableFunc(reserve, func(a, b protocol.Knob) int { return cmp.Compare(min(1, a.Partner), min(1, b.Partner)) })
	return first, reserve, nil
}

// typicalQuanta returns the mean quanta on each knob in traps with the errors of an
// uncalibrated one, scaled down where they would leave more than a lab can measure.
func (k *knobs) typicalQuanta(w *dac.Waveform) (map[protocol.Knob]float64, error) {
	const (
		draws      = 6    // which tell a large share from a small one
		measurable = 100  // quanta
		smallest   = 1e-3 // a scale at which only the waveform's own quanta are left
	)
	quanta, list, scale := map[protocol.Knob]float64{}, k.nudger.Knobs(), 1.0
	for draw := uint64(0); draw < draws; {
		errors := uncalibrated.Draw(rand.New(rand.NewPCG(draw, 0)), len(w.Names), scale)
		errors.RFAmplitude = -math.Abs(errors.RFAmplitude) // away from the edge of stability
		left, _, err := k.nudger.Play(w, errors)
		if err != nil && !sim.IsLoss(err) {
			return nil, err
		}
		total := 0.0
		for _, z := range left {
			total += real(z * cmplx.Conj(z))
		}
		if (err != nil || total > measurable) && scale > smallest {
			scale /= 3
			continue
		}
		for i, z := range left {
			quanta[list[i]] += real(z*cmplx.Conj(z)) / draws
		}
		draw++
	}
	return quanta, nil
}
