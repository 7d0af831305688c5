package trapfit

import (
	"math"
	"slices"
	"sync"
)

// A row with one frequency and no place may make several wells of about that frequency.
// The fit can bend to the wrong one with no rise in χ², above all through a parameter that
// other rows hardly see, such as the rf amplitude.

// settleAmbiguous fits without such rows, then takes back each that only one of its wells
// can explain, and leaves out the rest. It returns a warning if any doubt remains.
func (f *fitter) settleAmbiguous() (doubt string, err error) {
	open := f.ambiguous()
	if open == nil {
		return "", nil
	} else if 2*len(open) > len(f.rows) { // too few are left to judge them by
		return labels(open) + " may have been matched with the wrong well, and the sigmas do not allow for that", nil
	}
	for _, r := range open {
		r.data[0].outlier = true
	}
	f.rescalings = 0
	for before := len(open) + 1; len(open) < before; {
		if err := f.converge(); err != nil {
			return "", err
		}
		if f.correct() || f.rescale() {
			if err := f.converge(); err != nil {
				return "", err
			}
		}
		fields := f.trial.fieldsAt(f.sites())
		before, open = len(open), slices.DeleteFunc(open, func(r *row) bool { return f.decide(r, fields) })
	}
	isOpen := func(r *row) bool { return slices.Contains(open, r) }
	f.rows = slices.DeleteFunc(f.rows, isOpen)
	for _, g := range f.groups {
		g.data = slices.DeleteFunc(g.data, func(d *datum) bool { return isOpen(d.row) })
	}
	if len(open) > 0 {
		doubt = "the fit leaves out " + labels(open)
	}
	return doubt, f.rejectOutliers()
}

// decide gives a row that is set aside the one well that the rest of the fit allows, and
// reports whether it could. A row that no well explains is decided too: it is an outlier.
func (f *fitter) decide(r *row, fields siteFields) bool {
	d, best := r.data[0], *r
	allowed := 0
	for _, r.well = range f.rivals(r, fields) {
		if f.trial.model.fullRF {
			f.correctRow(r)
		}
		if math.Abs(f.studentised(d)) < outlierSigmas {
			allowed, best = allowed+1, *r
		}
	}
	*r, d.outlier = best, allowed != 1
	return allowed <= 1
}

// ambiguous lists the rows that hold one frequency and no place, and make several wells of about that frequency.
func (f *fitter) ambiguous() (rows []*row) {
	fields := sync.OnceValue(func() siteFields { return f.trial.fieldsAt(f.sites()) })
	for _, r := range f.rows {
		if r.well != nil && r.Planned == nil && len(r.data) == 1 && r.data[0].quantity >= 3 && len(f.rivals(r, fields())) > 1 {
			rows = append(rows, r)
		}
	}
	return rows
}

// rivals returns a row's wells that have about its frequency.
func (f *fitter) rivals(r *row, fields siteFields) []*prediction {
	const near = 0.05 // relative: what the errors of an uncalibrated trap do to a frequency
	points := fields.likelyWells(r.Volts, f.trial.model.ion.Charge)
	if r.well != nil {
		points = append(points, r.well.at)
	}
	d := r.data[0]
	return slices.DeleteFunc(f.trial.wellsAt(r.Volts, points...), func(w *prediction) bool { return math.Abs(d.misfit(w)) > near*d.value })
}

func labels(rows []*row) string {
	var list []string
	for _, r := range rows {
		list = append(list, r.label())
	}
	return excerpt(list)
}
