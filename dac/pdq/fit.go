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
	s, err := newStack(spec, waveforms[0].Names)
	if err != nil {
		return nil, err
	}
	if err := s.checkShapes(waveforms); err != nil {
		return nil, err
	}
	fitted := slices.Clone(waveforms)
	frames := make([]frame, len(waveforms))
	free := s.freeWords() - len(waveforms)*constantWords
	var unfitted []int
	rows := 0
	for i, w := range waveforms {
		if frames[i], err = s.frameOf(w); err == nil {
			free -= cubicWords * len(slices.MaxFunc(frames[i].lines, func(a, b []Line) int { return len(a) - len(b) }))
			continue
		}
		if errors.Is(err, errNoLines) {
			fitted[i], err = w.Resample(spec.Period)
		}
		if err != nil {
			return nil, inFrame(i, len(waveforms), err)
		}
		unfitted = append(unfitted, i)
		rows += fitted[i].Len()
	}
	// The shortest go first, and leave what they do not need to the longer.
	slices.SortStableFunc(unfitted, func(i, j int) int { return fitted[i].Len() - fitted[j].Len() })
	for _, i := range unfitted {
		w := fitted[i]
		share := max(free/cubicWords*w.Len()/rows, min(free/cubicWords, 1))
		if frames[i], err = s.fit(w, share); err != nil {
			return nil, inFrame(i, len(waveforms), err)
		}
		free -= cubicWords * len(frames[i].lines[0])
		rows -= w.Len()
		fitted[i] = s.waveform(frames[i])
		if _, err := spec.Codes(fitted[i]); err != nil {
			return nil, inFrame(i, len(waveforms), fmt.Errorf("after fitting splines: %w", err))
		}
	}
	if _, err := s.images(frames); err != nil {
		return nil, err
	}
	return fitted, nil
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
func (s *stack) fit(w *dac.Waveform, maxLines int) (frame, error) {
	n := len(s.names)
	f := frame{lines: make([][]Line, n), last: make([]int, n)}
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
	lines, err := spline.Fit(targets, spline.Limits{MinSteps: s.stepsFor(MinSteps), MaxLines: maxLines, Tolerance: roundingNoise})
	if err != nil {
		return frame{}, fmt.Errorf("pdq: a waveform of %s is %w; lengthen dac.sample_period or use fewer frames",
			units.Format(float64(w.Len()-1)*w.Period, units.Second), err)
	}
	for e := range lines {
		for _, l := range lines[e] {
			f.lines[e] = append(f.lines[e], Line(l))
		}
	}
	return f, s.checkFrame(f)
}
