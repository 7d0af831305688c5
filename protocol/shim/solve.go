package shim

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/protocol"
)

// The field, the curvature and the voltages are weighed in that order, each
// relative to the strongest electrode. Where electrodes are too few for all, the
// field is still right to about curvatureWeight², and the curvature gives way.
const (
	curvatureWeight = 3e-2
	voltsWeight     = 1e-5

	// While two wells are closer than the electrodes' pitch, no curvature at either
	// takes hundreds of times the volts that the strongest electrode needs for the
	// field alone. The weight of the volts is raised, as far as mostVoltsWeight, to
	// keep their norm within mostVolts times that.
	mostVolts       = 40
	mostVoltsWeight = 3e-3
)

// sharedWell is the distance within which ions count as one well, relative to the
// length over which the electrodes' fields change. Telling closer points apart would take large voltages.
const sharedWell = 0.5

// solver finds the shims of one row at a time.
type solver struct {
	basis  *electrodes.Basis
	groups [][]int // the electrodes of each free voltage
	fields []Field
	local  electrodes.Local

	asked, miss, curvature []float64     // by field, the largest so far
	uniform                []*[3]float64 // by field, its one value so far; nil once it has had another
}

func newSolver(job *protocol.Job, fields []Field) (*solver, error) {
	basis, err := electrodes.NewBasis(job.Trap, job.System().Ion)
	if err != nil {
		return nil, err
	}
	n := len(fields)
	s := &solver{basis: basis, fields: fields, asked: make([]float64, n), miss: make([]float64, n), curvature: make([]float64, n)}
	names := job.Trap.Names()
	for _, name := range names {
		tied := []string{name}
		if i := slices.IndexFunc(job.Wiring.Tied, func(group []string) bool { return slices.Contains(group, name) }); i >= 0 {
			tied = job.Wiring.Tied[i]
		}
		var group []int
		free := tied[0] == name
		for _, other := range tied {
			_, held := job.Wiring.Held[other]
			group, free = append(group, slices.Index(names, other)), free && !held
		}
		if free {
			s.groups = append(s.groups, group)
		}
	}
	if len(s.groups) == 0 {
		return nil, errors.New("shim: the job holds every electrode")
	}
	return s, nil
}

// perWell is the number of conditions at a well: the field, then the curvature's entries.
const perWell = 3 + len(mat3.Entries)

// response stores, from row first of a on, the field and the curvature at p for a volt on each group.
// It returns the largest field and the largest curvature.
func (s *solver) response(a *mat.Dense, first int, p [3]float64) (field, curvature float64, err error) {
	if err := s.basis.LocalTo(&s.local, p, electrodes.Hessian); err != nil {
		return 0, 0, err
	}
	for c, group := range s.groups {
		var column [perWell]float64
		for _, e := range group {
			d := &s.local.DC[e]
			floats.Sub(column[:3], d.Gradient[:])
			for i, entry := range mat3.Entries {
				column[3+i] += d.Hessian[entry[0]][entry[1]]
			}
		}
		for i, v := range column {
			a.Set(first+i, c, v)
		}
		field, curvature = max(field, floats.Norm(column[:3], 2)), max(curvature, floats.Norm(column[3:], 2))
	}
	return field, curvature, nil
}

// centres returns, for each ion, the centre of its well: the mean of the ions
// within about reach. The mean is a smooth one, so that a split makes no step.
func centres(ions [][3]float64, reach float64) [][3]float64 {
	wells := make([][3]float64, len(ions))
	for i, p := range ions {
		total := 0.0
		for _, q := range ions {
			weight := math.Exp(-math.Pow(mat3.Dist(p, q)/reach, 4))
			wells[i], total = mat3.AddScaled(wells[i], weight, q), total+weight
		}
		wells[i] = mat3.Scale(1/total, wells[i])
	}
	return wells
}

// solve returns the volts of each group, field after field, for ions at the given positions.
func (s *solver) solve(ions [][3]float64) ([]float64, error) {
	n, conditions := len(s.groups), perWell*len(ions)
	response := mat.NewDense(conditions, n, nil)
	var field, curvature float64
	respond := func(points [][3]float64) error {
		field, curvature = 0, 0
		for i, p := range points {
			f, c, err := s.response(response, perWell*i, p)
			if err != nil {
				return err
			}
			field, curvature = max(field, f), max(curvature, c)
		}
		return nil
	}
	wells, err := ions, respond(ions)
	if err == nil && len(ions) > 1 && curvature > 0 {
		wells = centres(ions, sharedWell*field/curvature)
		err = respond(wells)
	}
	if err != nil {
		return nil, err
	}
	if field == 0 {
		return nil, errors.New("shim: no free electrode makes a field at the ions")
	}

	// The right-hand sides are the fields that were asked for, then a unit field along each axis.
	asked := len(s.fields)
	a, b := mat.NewDense(conditions+n, n, nil), mat.NewDense(conditions+n, asked+3, nil)
	for row := range conditions {
		axis, weight := row%perWell, 1/field
		if axis < 3 {
			for j, f := range s.fields {
				b.Set(row, j, weight*f(wells[row/perWell])[axis])
			}
			b.Set(row, asked+axis, 1)
		} else if curvature > 0 {
			weight = curvatureWeight / curvature
		}
		floats.ScaleTo(a.RawRowView(row), weight, response.RawRowView(row))
	}
	x, err := modestSolution(a, b)
	if err != nil {
		return nil, err
	}
	var made mat.Dense
	made.Mul(response, x)
	s.judge(&made, wells)
	return mat.DenseCopyOf(x.T()).RawMatrix().Data[:asked*n], nil
}

// modestSolution solves a x = b by least squares, with the weight of the volts in
// a's last rows. It takes the least weight that keeps x's last three columns within mostVolts.
func modestSolution(a, b *mat.Dense) (x *mat.Dense, err error) {
	rows, n := a.Dims()
	modest := func(weight float64) bool {
		for c := range n {
			a.Set(rows-n+c, c, weight)
		}
		x = new(mat.Dense)
		if err = x.Solve(a, b); err != nil {
			return true
		}
		_, columns := x.Dims()
		return max(mat.Norm(x.ColView(columns-3), 2), mat.Norm(x.ColView(columns-2), 2), mat.Norm(x.ColView(columns-1), 2)) <= mostVolts
	}
	if modest(voltsWeight) {
		return x, err
	}
	const halvings = 12 // fix the weight to a thousandth, so that the rows stay smooth
	for i, low, high := 0, voltsWeight, mostVoltsWeight; i < halvings && err == nil; i++ {
		if middle := math.Sqrt(low * high); modest(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return x, err
}

// judge records how far the fields and curvatures that were made miss those that were asked.
func (s *solver) judge(made *mat.Dense, wells [][3]float64) {
	for j, field := range s.fields {
		column := mat.Col(nil, j, made)
		for i, well := range wells {
			own, want := column[perWell*i:][:perWell], field(well)
			if len(s.uniform) == j {
				s.uniform = append(s.uniform, &want)
			} else if s.uniform[j] != nil && *s.uniform[j] != want {
				s.uniform[j] = nil
			}
			s.asked[j] = max(s.asked[j], mat3.Norm(want))
			s.miss[j] = max(s.miss[j], floats.Distance(own[:3], want[:], 2))
			s.curvature[j] = max(s.curvature[j], floats.Norm(own[3:], math.Inf(1)))
		}
	}
}
