package pdq

import (
	"errors"
	"fmt"
	"slices"

	"ionglide/dac"
	"ionglide/dac/internal/spline"
	"ionglide/internal/units"
)

// roundingNoise is how far, in codes, the rounded samples of a cubic stray from
// their best fit. A tighter tolerance would spend lines on following the rounding.
const roundingNoise = 0.8

// Fit returns, for each waveform, one that the PDQ plays code for code, such
// that all fit its memory together as frames. They must have the same
// electrodes in the same order.
//
// A waveform whose notes hold lines that give its rows is returned itself. Any
// other is brought to the spec's period and fitted with cubic lines, which keep
// its first and its last row. What the fit does to the ion is for the caller
// to simulate; [dac.Deviation] measures it in volts.
func Fit(spec dac.Spec, waveforms ...*dac.Waveform) ([]*dac.Waveform, error) {
	if len(waveforms) == 0 {
		return nil, nil
	}
	fitted, _, err := Pack(spec, waveforms...)
	return fitted, err
}

// Budget says how frames share the memory of the channel that they fill most.
type Budget struct {
	Electrode  string
	Used, Size int   // in words, with the frame table
	Words      []int // by frame

	// Coarse says, by frame, that the memory had too few lines for a close fit.
	Coarse []bool
}

// Pack is [Fit] for at least one waveform, and also returns the memory's budget.
func Pack(spec dac.Spec, waveforms ...*dac.Waveform) ([]*dac.Waveform, Budget, error) {
	var names []string
	if len(waveforms) > 0 {
		names = waveforms[0].Names
	}
	s, err := newStack(spec, names)
	if err == nil {
		err = s.checkShapes(waveforms)
	}
	if err != nil {
		return nil, Budget{}, err
	}
	fitted := slices.Clone(waveforms)
	frames, coarse, err := s.pack(fitted)
	if err != nil {
		return nil, Budget{}, err
	}
	images, err := s.images(frames)
	if err != nil {
		return nil, Budget{}, err
	}
	b := s.budget(images, len(frames))
	b.Coarse = coarse
	return fitted, b, nil
}

func (s *stack) budget(images [][]uint16, frames int) (b Budget) {
	for e, image := range images {
		if size := s.words[s.outlets[e].index]; e == 0 || len(image)*b.Size > b.Used*size {
			b = Budget{Electrode: s.names[e], Used: len(image), Size: size}
			starts := append(slices.Clone(image[:frames]), uint16(len(image)))
			for i := range frames {
				b.Words = append(b.Words, int(starts[i+1]-starts[i]))
			}
		}
	}
	return b
}

// pack returns the waveforms' frames, and replaces those that it has to fit.
func (s *stack) pack(waveforms []*dac.Waveform) (frames []frame, coarse []bool, err error) {
	frames, coarse = make([]frame, len(waveforms)), make([]bool, len(waveforms))
	free := s.freeWords() - len(waveforms)*constantWords
	var unfitted []int
	rows := 0
	for i, w := range waveforms {
		if frames[i], err = s.frameOf(w); err == nil {
			free -= cubicWords * len(slices.MaxFunc(frames[i].lines, func(a, b []Line) int { return len(a) - len(b) }))
			continue
		}
		if errors.Is(err, errNoLines) {
			waveforms[i], err = w.Resample(s.spec.Period)
		}
		if err != nil {
			return nil, nil, inFrame(i, len(waveforms), err)
		}
		unfitted = append(unfitted, i)
		rows += waveforms[i].Len()
	}
	// The shortest go first, and leave what they do not need to the longer.
	slices.SortStableFunc(unfitted, func(i, j int) int { return waveforms[i].Len() - waveforms[j].Len() })
	for _, i := range unfitted {
		w := waveforms[i]
		share := max(free/cubicWords*w.Len()/rows, min(free/cubicWords, 1))
		if frames[i], coarse[i], err = s.fit(w, share); err != nil {
			return nil, nil, inFrame(i, len(waveforms), err)
		}
		free -= cubicWords * len(frames[i].lines[0])
		rows -= w.Len()
		waveforms[i] = s.waveform(frames[i])
		if _, err := s.spec.Codes(waveforms[i]); err != nil {
			return nil, nil, inFrame(i, len(waveforms), fmt.Errorf("after fitting splines: %w", err))
		}
	}
	return frames, coarse, nil
}

// checkShapes checks that the waveforms can be the frames of one upload.
func (s *stack) checkShapes(waveforms []*dac.Waveform) error {
	if len(waveforms) == 0 || len(waveforms) > MaxFrames {
		return fmt.Errorf("pdq: an upload has 1 to %d frames, not %d", MaxFrames, len(waveforms))
	}
	for i, w := range waveforms {
		if !slices.Equal(w.Names, s.names) {
			return inFrame(i, len(waveforms), fmt.Errorf("pdq: the electrodes are %v, not %v", w.Names, s.names))
		}
	}
	return nil
}

// inFrame names the frame in an error, if there are several.
func inFrame(i, frames int, err error) error {
	if frames == 1 {
		return err
	}
	return fmt.Errorf("frame %d: %w", i, err)
}

// fit follows w, which is in range and at the spec's period, with at most maxLines lines.
// coarse reports that a close fit takes more.
func (s *stack) fit(w *dac.Waveform, maxLines int) (f frame, coarse bool, err error) {
	n := len(s.names)
	f = frame{lines: make([][]Line, n), last: make([]int, n)}
	targets := make([][]float64, n)
	for e, name := range s.names {
		scale := s.spec.Scale(name)
		targets[e] = make([]float64, w.Len())
		for k := range targets[e] {
			targets[e][k] = (w.Volts[k*n+e]-scale.Low)/scale.Step - zeroCode
		}
		code, _ := scale.Code(w.Row(w.Len() - 1)[e])
		f.last[e] = code - zeroCode
		code, _ = scale.Code(w.Row(0)[e])
		targets[e][0] = float64(code - zeroCode)
	}
	lines, coarse, err := spline.Fit(targets, spline.Limits{MinSteps: s.stepsFor(MinSteps), MaxLines: maxLines, Tolerance: roundingNoise})
	if err != nil {
		return frame{}, false, fmt.Errorf("pdq: a waveform of %s is %w; lengthen dac.sample_period or use fewer frames",
			units.Format(float64(w.Len()-1)*w.Period, units.Second), err)
	}
	for e := range lines {
		for _, l := range lines[e] {
			f.lines[e] = append(f.lines[e], Line(l))
		}
	}
	return f, coarse, s.checkFrame(f)
}
