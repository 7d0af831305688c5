package trapfit

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
)

// defaultSigma is what a position and a frequency without a sigma are first taken
// to be good to: a fit to a camera image, and a sideband scan of a few minutes.
var defaultSigma = [2]float64{50e-9, 200}

// row is a measurement, and the well of the model that it is matched with.
type row struct {
	Measurement
	index  int // in Measurements.Wells
	data   []*datum
	seed   mat3.Vec    // where the search for its well starts
	anchor *anchor     // nil unless the position along the axis was measured
	well   *prediction // nil while the model has none for it
	// correction is what the simulator adds to the well's values, which hardly changes from one trial to the next.
	correction [6]float64
}

// datum is one measured number.
type datum struct {
	row          *row
	column       int // of wellQuantities, as measured
	quantity     int // as matched: another mode, if the frequency was entered in the wrong column
	value, sigma float64
	group        *group
	outlier      bool
}

// group is data of one sort, whose sigmas are right or wrong together.
type group struct {
	name   string
	kind   int // 0 for positions, 1 for frequencies
	stated bool
	data   []*datum
	scale  float64 // by which the scatter exceeds the sigmas
}

func (d *datum) misfit(w *prediction) float64 { return d.value - d.row.expected(w, d.quantity) }
func (d *datum) width() float64               { return d.sigma * d.group.scale }

// cauchyScale is the misfit, in widths, beyond which the robust loss stops trusting a datum.
// On normal noise it keeps 95% of the efficiency of least squares.
const cauchyScale = 2.5

// cauchyLoss is a square near zero and a logarithm far from it.
func cauchyLoss(r float64) float64 {
	return cauchyScale * cauchyScale * math.Log1p(r*r/(cauchyScale*cauchyScale))
}

// loss returns how badly a well matches the row.
func (r *row) loss(w *prediction) (sum float64) {
	for _, d := range r.data {
		sum += cauchyLoss(d.misfit(w) / d.width())
	}
	return sum
}

// newRows unpacks the measurements, and sorts their numbers into groups.
func newRows(wells []Measurement) (rows []*row, groups []*group) {
	const enough = 12 // data for a quantity to have a scale of its own
	type sort struct {
		column int
		stated bool
	}
	counts := map[sort]int{}
	for i, m := range wells {
		r := &row{Measurement: m, index: i}
		for q := range wellQuantities {
			if o := m.observed(q); o.Measured {
				r.data = append(r.data, &datum{row: r, column: q, quantity: q, value: o.Value, sigma: cmp.Or(o.Sigma, defaultSigma[q/3])})
				counts[sort{q, o.Sigma > 0}]++
			}
		}
		if r.data != nil {
			r.pairInOrder()
			rows = append(rows, r)
		}
	}
	for _, row := range rows {
		for _, d := range row.data {
			kind, stated := d.column/3, row.observed(d.column).Sigma > 0
			name := [2]string{"positions", "frequencies"}[kind]
			if counts[sort{d.column, stated}] >= enough {
				name = wellQuantities[d.column]
			}
			i := slices.IndexFunc(groups, func(g *group) bool { return g.name == name && g.stated == stated })
			if i < 0 {
				i, groups = len(groups), append(groups, &group{name: name, kind: kind, stated: stated, scale: 1})
			}
			d.group, groups[i].data = groups[i], append(groups[i].data, d)
		}
	}
	return rows, groups
}

func (r *row) expected(w *prediction, quantity int) float64 {
	return w.values[quantity] + r.correction[quantity]
}

func (r *row) label() string {
	if r.Line > 0 {
		return fmt.Sprintf("line %d", r.Line)
	}
	return fmt.Sprintf("well %d", r.index+1)
}

func (r *row) frequencies() []*datum {
	return slices.DeleteFunc(slices.Clone(r.data), func(d *datum) bool { return d.column < 3 })
}

// pairInOrder gives the lowest frequency to the lowest of the row's columns, and so on.
func (r *row) pairInOrder() {
	columns, rising := r.frequencies(), r.frequencies()
	slices.SortStableFunc(rising, func(a, b *datum) int { return cmp.Compare(a.value, b.value) })
	for i, d := range rising {
		d.quantity = columns[i].column
	}
}

// pairWith matches the row's frequencies with the modes of its well, and reports
// whether that changed anything. A frequency leaves its own column only for a
// mode that it fits, so a wild value stays an outlier where it was entered.
func (r *row) pairWith(w *prediction) (changed bool) {
	// In squared widths: the most that a misfit costs, and the price of another column, which noise seldom pays.
	const wild, moved = outlierSigmas * outlierSigmas, 4
	freqs, least, best := r.frequencies(), math.Inf(1), [3]int{}
	for _, modes := range [][3]int{{3, 4, 5}, {3, 5, 4}, {4, 3, 5}, {4, 5, 3}, {5, 3, 4}, {5, 4, 3}} {
		cost := 0.0
		for _, d := range freqs {
			miss := (d.value - r.expected(w, modes[d.column-3])) / d.width()
			if cost += min(miss*miss, wild); modes[d.column-3] != d.column {
				cost += moved
			}
		}
		if cost < least {
			least, best = cost, modes
		}
	}
	for _, d := range freqs {
		changed, d.quantity = changed || d.quantity != best[d.column-3], best[d.column-3]
	}
	return changed
}

// place chooses where to look for each row's well, and anchors the rows whose position along the axis is known.
func (f *fitter) place() {
	const (
		aligned = 0.8  // of the weak axis must lie in measured coordinates, or the anchor would not hold
		weakest = 0.01 // of the stiffest curvature stands in for an axial one that the model lacks
	)
	var local electrodes.Local
	for _, r := range f.rows {
		r.seed = f.seed(r)
		at, err := f.trial.forcesAt(&local, r.Volts, r.seed)
		if err != nil {
			continue
		}
		stiff, axes := mat3.Eigen(at.curvature)
		known := axes[0]
		for k, o := range r.Position {
			if !o.Measured {
				known[k] = 0
			}
		}
		if mat3.Norm(known) < aligned {
			continue
		}
		r.anchor = &anchor{mat3.Unit(known), math.Sqrt(max(stiff[0], weakest*math.Abs(stiff[2]))) / (2 * math.Pi)}
		if i := slices.IndexFunc(r.data, func(d *datum) bool { return d.quantity == 3 }); i >= 0 {
			r.anchor.freq = r.data[i].value
		}
	}
}

// seed returns the row's measured position, completed from the plan or from the rf null.
func (f *fitter) seed(r *row) mat3.Vec {
	complete := func(p mat3.Vec) mat3.Vec {
		for k, o := range r.Position {
			if o.Measured {
				p[k] = o.Value
			}
		}
		return p
	}
	if r.Planned != nil {
		return complete(*r.Planned)
	}
	seed := complete(mat3.Vec{})
	if r.Position[0].Measured && r.Position[1].Measured {
		if z, err := f.trial.basis.Height(seed[0], seed[1]); err == nil {
			return mat3.Vec{seed[0], seed[1], z}
		}
	}
	nearest := math.Inf(1)
	for _, s := range f.sites() {
		if d := mat3.Dist(s.at, complete(s.at)); d < nearest {
			nearest, seed = d, complete(s.at)
		}
	}
	return seed
}

// sites surveys the trap on first use, which a table with good positions never needs.
func (f *fitter) sites() []site {
	f.survey.Do(func() {
		var points []mat3.Vec
		for _, r := range f.rows {
			if p := r.Position; r.Planned != nil {
				points = append(points, *r.Planned)
			} else if p[0].Measured && p[1].Measured {
				points = append(points, mat3.Vec{p[0].Value, p[1].Value, p[2].Value})
			}
		}
		f.surveyed = surveySites(f.trial, points)
	})
	return f.surveyed
}

// follow returns each row's well in another trial, or nil where it is gone.
func (f *fitter) follow(t *trial, from []*prediction) []*prediction {
	wells := make([]*prediction, len(f.rows))
	_ = parallel.Each(len(wells), func(i int) error {
		// A well that cannot be found stays nil, and is looked for again in search.
		switch r := f.rows[i]; {
		case f.anchored && r.anchor != nil && from[i] != nil:
			wells[i], _ = t.settleAcross(r.Volts, from[i].at, r.anchor)
		case f.anchored && r.anchor != nil:
			wells[i], _ = t.settleAcross(r.Volts, r.seed, r.anchor)
		case from[i] != nil:
			wells[i], _ = t.settle(r.Volts, from[i].at)
		}
		return nil
	})
	return wells
}

// correct sets each row's correction from the simulator, and reports whether that changed any datum's misfit.
func (f *fitter) correct() bool {
	const unseen = 0.05 // of a datum's width
	if !f.trial.model.fullRF {
		return false
	}
	changed := make([]bool, len(f.rows))
	_ = parallel.Each(len(f.rows), func(i int) error {
		r := f.rows[i]
		if r.well == nil {
			return nil
		}
		before := r.correction
		f.correctRow(r)
		changed[i] = slices.ContainsFunc(r.data, func(d *datum) bool {
			return !d.outlier && math.Abs(r.correction[d.quantity]-before[d.quantity]) > unseen*d.width()
		})
		return nil
	})
	return slices.Contains(changed, true)
}

func (f *fitter) correctRow(r *row) {
	well, err := f.trial.simulate(r.Volts, r.well.at)
	if err != nil { // on the very edge of stability, Mathieu's equation has to do
		return
	}
	seen := f.trial.onCamera(well.Position)
	for q, value := range slices.Concat(seen[:], well.Freqs[:]) {
		r.correction[q] = value - r.well.values[q]
	}
}

// wells returns each row's present well.
func (f *fitter) wells() (wells []*prediction) {
	for _, r := range f.rows {
		wells = append(wells, r.well)
	}
	return wells
}

// search gives each row that fits badly the best of all the wells that its voltages make.
// It reports whether any row changed wells.
func (f *fitter) search(everywhere bool) bool {
	const distinct = 1e-3 // in the loss; finding the same well again changes it by less
	changed := make([]bool, len(f.rows))
	fields := sync.OnceValue(func() siteFields { return f.trial.fieldsAt(f.sites()) })
	_ = parallel.Each(len(f.rows), func(i int) error {
		r := f.rows[i]
		if f.anchored && r.anchor != nil {
			return nil
		}
		doubtful := everywhere && r.anchor == nil && r.Planned == nil
		if r.well != nil && !doubtful && r.loss(r.well) < float64(len(r.data))*cauchyLoss(cauchyScale) {
			return nil
		}
		var wells []*prediction
		if r.Planned != nil || r.anchor != nil || r.well == nil { // otherwise the seed is anywhere, and a long slide from a well
			wells = f.trial.wellsAt(r.Volts, r.seed)
		}
		if r.Planned == nil || r.anchor != nil || len(wells) == 0 {
			wells = append(wells, f.trial.wellsAt(r.Volts, fields().likelyWells(r.Volts, f.trial.model.ion.Charge)...)...)
		}
		for _, w := range wells {
			if r.well == nil || r.loss(w) < r.loss(r.well)-distinct {
				r.well, changed[i] = w, true
			}
		}
		return nil
	})
	return slices.Contains(changed, true)
}
