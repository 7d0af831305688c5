package plan

import (
	"fmt"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/input"
	"ionglide/internal/mat3"
	"ionglide/internal/units"
	"ionglide/protocol/design"
)

// protocolKey names the given protocol in messages.
const protocolKey = "--protocol"

// playedState is a protocol between its samples.
type playedState struct {
	z, velocity, acceleration mat3.Vec
	m                         mat3.Mat
}

// playedProtocol interpolates a protocol by cubics.
type playedProtocol struct {
	duration  float64
	motion, m matrixTable // motion's rows are z, ż and z̈
}

func (p *playedProtocol) at(tau float64) playedState {
	motion := p.motion.at(tau)
	return playedState{motion[0], motion[1], motion[2], p.m.at(tau)}
}

// newPlayedProtocol checks that p is a move of an ion of this mass, in SI.
func newPlayedProtocol(p *design.Protocol, mass float64) (*playedProtocol, error) {
	refuse := func(format string, a ...any) (*playedProtocol, error) {
		return nil, input.KeyErrorf("", protocolKey, format, a...)
	}
	if err := p.Validate(); err != nil {
		return refuse("%w", err)
	}
	const fewest = 16 // cubics then follow a quintic to about a thousandth
	last := len(p.T) - 1
	switch {
	case len(p.T) < fewest:
		return refuse("has %d samples; it takes at least %d to interpolate", len(p.T), fewest)
	case p.T[last] > 0.1 || mat3.Frobenius(p.M[0]) < 1e6: // 0.1 s or 160 Hz: no ion's move, and any in natural units is beyond one
		return refuse("lasts %g and starts with M_xx = %g, so it is not in SI; design it with an [ion] and units on every quantity", p.T[last], p.M[0][0][0])
	}
	played := &playedProtocol{duration: p.T[last], m: make(matrixTable, last+1), motion: make(matrixTable, last+1)}
	h, largest := played.duration/float64(last), 0.0
	for k := range p.T {
		played.m[k] = mat3.Leading(p.Dim, p.M[k])
		z, a := &played.motion[k][0], &played.motion[k][2]
		copy(z[:p.Dim], p.Z[k][:])
		copy(a[:p.Dim], p.F[k][:])
		*a = mat3.Sub(mat3.Scale(1/mass, *a), mat3.MulVec(played.m[k], *z))
		if largest = max(largest, mat3.Norm(*a)); !(largest < math.Inf(1)) {
			return refuse("sample %d is not finite", k)
		}
	}
	for k := 1; k < last; k++ { // to fourth order; the ends are at rest
		before, after := &played.motion[k-1], &played.motion[k+1]
		played.motion[k][1] = mat3.AddScaled(mat3.Scale(0.5/h, mat3.Sub(after[0], before[0])), -h/12, mat3.Sub(after[2], before[2]))
	}
	// F holds the mass, so for another ion it no longer moves the ion along z.
	// Numerov's rule compares the two, over strides long enough to hide rounding.
	stride := max(1, last/400)
	h *= float64(stride)
	for k := stride; k+stride <= last; k += stride {
		a, b, c := &played.motion[k-stride], &played.motion[k], &played.motion[k+stride]
		bend := mat3.AddScaled(mat3.Add(a[0], c[0]), -2, b[0])
		push := mat3.Scale(h*h/12, mat3.AddScaled(mat3.Add(a[2], c[2]), 10, b[2]))
		if mat3.Dist(bend, push) > 0.1*largest*h*h+1e-10 { // a tenth of the force, or of a nanometre
			return refuse("at %s, F is not m (z'' + M z) for the job's ion; design it for the same ion, on enough samples", seconds(p.T[k]))
		}
	}
	return played, nil
}

// given lays the move's own protocol into the trap.
func (p *oneIon) given() (*trajectory, error) {
	move, dim := p.move, p.move.Protocol.Dim
	if move.Goals.Posed() {
		return nil, input.KeyErrorf("", protocolKey, "the job has objectives or limits of its own, which a given protocol would override; drop one or the other")
	}
	played, err := newPlayedProtocol(move.Protocol, move.Ion.Mass)
	if err != nil {
		return nil, err
	}
	if played.duration > move.Duration*(1+1e-6) { // allows for a file's rounding
		return nil, input.KeyErrorf("", "move.duration", "is %s, but the protocol lasts %s", seconds(move.Duration), seconds(played.duration))
	}
	first, last := played.at(0), played.at(1)
	for i, end := range []playedState{first, last} {
		key, want := "move.axial_frequency", move.AxialFreq
		if i == 1 && (move.FinalAxialFreq > 0 || move.NullCurvature) {
			key, want = "move.final_axial_frequency", move.FinalAxialFreq
		}
		values, _ := mat3.BlockEigen(dim, end.m)
		name := [...]string{"first", "last"}[i]
		if !(values[0] > 0) {
			return nil, input.KeyErrorf("", protocolKey, "its %s well does not confine", name)
		}
		if got := frequency(values[0]); want > 0 && math.Abs(got/want-1) > FrequencyTolerance {
			return nil, input.KeyErrorf("", key, "is %s, but the lowest mode of the protocol's %s well is %s", hertz(want), name, hertz(got))
		}
	}
	if dim == 1 {
		return p.playAlong(played)
	}
	var warnings []string
	shift, miss := mat3.Sub(move.From, first.z), mat3.Sub(move.To, last.z)
	clear(shift[dim:])
	clear(miss[dim:])
	if max(mat3.Norm(shift), mat3.Norm(miss)) <= WellTolerance/2 {
		shift = mat3.Vec{}
	} else if mat3.Dist(shift, miss) > WellTolerance {
		return nil, input.KeyErrorf("", "move.to", "the job goes from %s to %s, but the protocol from %s to %s",
			units.FormatPoint(move.From), units.FormatPoint(move.To), units.FormatPoint(first.z), units.FormatPoint(last.z))
	} else {
		shift = mat3.Scale(0.5, mat3.Add(shift, miss))
		warnings = append(warnings, fmt.Sprintf("the protocol is moved by %s, onto move.from and move.to", units.FormatPoint(shift)))
	}
	c := &trajectory{duration: played.duration, at: func(tau float64) electrodes.Target {
		s := played.at(tau)
		return electrodes.Target{Position: mat3.Add(s.z, shift), Acceleration: s.acceleration, M: s.m}
	}}
	if dim == 2 {
		if c, err = p.lift(c); err != nil {
			return nil, err
		}
	}
	c.warnings = warnings
	return p.withinSupplies(c)
}
