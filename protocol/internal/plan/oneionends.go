package plan

import (
	"cmp"
	"math"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// restingEnd is an end well of one ion's move.
type restingEnd struct {
	row   []float64
	made  mat3.Mat // the curvature that the row gives
	axial float64  // the curvature along the path's axis to ask for there
	extra mat3.Mat // what else to ask for beyond oneIon.curvature, in the path's frame
}

type restingEnds [2]restingEnd

func (e *restingEnds) rows() [2][]float64 { return [2][]float64{e[0].row, e[1].row} }

// restingEnds makes both end wells. A zero last frequency stands for the first
// well's, unless the last has a row of its own.
func (p *oneIon) restingEnds(first, last float64) (ends restingEnds, err error) {
	if ends[0], err = p.restingEnd(0, first); err != nil {
		return ends, err
	}
	if values, _ := mat3.Eigen(ends[0].made); p.move.Rows[1] == nil {
		last = cmp.Or(last, first, frequency(values[0]))
	}
	ends[1], err = p.restingEnd(1, last)
	return ends, err
}

// site returns an end of the move. Its weak axis is the rf's own, so that every move to or from
// there has the same row, unless that lies across the path's, as it may inside a junction.
func (p *oneIon) site(end int) (site, error) {
	const aligned = 0.98 // the cosine of 11°
	named := p.move.site(end)
	s, err := newSite(named.Well, named.name, named.key, p.move.Ion, p.basis)
	if frame := p.frame(float64(end)); err == nil && math.Abs(mat3.Dot(frame[0], s.frame[0])) < aligned {
		s.frame, s.background = frame, mat3.InFrame(frame, mat3.FromFrame(s.frame, s.background))
	}
	return s, err
}

// restingEnd makes end 0 or 1 of the move, with the lowest mode freq.
func (p *oneIon) restingEnd(end int, freq float64) (e restingEnd, err error) {
	s, err := p.site(end)
	if err != nil {
		return e, err
	}
	var targets []electrodes.Target
	if s.AxialFreq, e.row = freq, p.move.Rows[end]; e.row != nil {
		err = p.checkRow([]site{s}, e.row, p.move.Lenient)
	} else {
		e.row, targets, err = p.makeSites([]site{s}, p.move.Lenient)
	}
	if err != nil {
		return e, err
	}
	var local electrodes.Local
	if err := p.basis.LocalTo(&local, s.At, electrodes.Hessian); err != nil {
		return e, err
	}
	_, hessian := local.Total(e.row)
	e.made = mat3.ScaleMat(s.ion.Charge/s.ion.Mass, hessian)
	asked, frame := e.made, p.frame(float64(end))
	if targets != nil {
		asked = targets[0].M
	}
	e.axial = mat3.Form(frame[0], asked, frame[0])
	plain, _ := p.curvature(float64(end), e.axial, e.axial)
	e.extra = mat3.InFrame(frame, mat3.AddScaledMat(asked, -1, plain))
	return e, nil
}

// joinEnds adds to a target at the path's parameter u what its end wells have
// beyond the plain curvature: a share f of the last well's, and the rest of the first's.
func (p *oneIon) joinEnds(t *electrodes.Target, ends *restingEnds, u, f float64) {
	extra := mat3.FromFrame(p.frame(u), mat3.AddScaledMat(mat3.ScaleMat(1-f, ends[0].extra), f, ends[1].extra))
	t.M = mat3.AddScaledMat(t.M, 1, extra)
	if joined := mat3.AddScaledMat(t.Reference, 1, extra); confines(joined) {
		t.Reference = joined
	}
}

// confines applies Sylvester's criterion.
func confines(m mat3.Mat) bool {
	return m[0][0] > 0 && m[0][0]*m[1][1] > m[0][1]*m[0][1] && mat3.Dot(m[0], mat3.Cross(m[1], m[2])) > 0
}

// endRows returns the first and the last row of a trajectory, or the reason why
// there are none that make its wells.
func (p *oneIon) endRows(t *trajectory) (first, last []float64, err error) {
	rows := t.rows
	for end := range rows {
		if rows[end] == nil {
			if rows[end], err = p.endRow(p.Hardware, t, end, p.move.Lenient); err != nil {
				return nil, nil, err
			}
		}
	}
	narrowed, tooSlow := p.withinSlewOf(rows[0], rows[1])
	if tooSlow == nil {
		return rows[0], rows[1], nil
	}
	if p.move.Rows[1] == nil {
		if last, err = p.endRow(narrowed, t, 1, false); err == nil {
			return rows[0], last, nil
		}
	}
	return nil, nil, tooSlow
}

// endRow returns the row that best makes an end of a trajectory, whatever curvature that has.
func (p *oneIon) endRow(h Hardware, t *trajectory, end int, lenient bool) ([]float64, error) {
	s := p.move.site(end)
	s.basis = p.basis
	sites := []site{s}
	if row := p.move.Rows[end]; row != nil {
		return row, h.checkRow(sites, row, lenient)
	}
	return h.codesFor(sites, lenient, func(h Hardware) ([]float64, error) {
		sol, err := p.basis.Solve([]electrodes.Target{t.at(float64(end))}, h.static())
		if err != nil {
			return nil, err
		}
		return sol.Volts, nil
	})
}
