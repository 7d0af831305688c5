package trapfit

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ionglide/calibration/internal/uncalibrated"
	"ionglide/electrodes"
	"ionglide/internal/lsq"
	"ionglide/internal/mat3"
	"ionglide/protocol"
	"ionglide/sim"
)

// sampler draws random voltages that hold an ion at a given place.
type sampler struct {
	job      *protocol.Job
	*trial                              // the job's trap
	rough    [len(errorShares)][]*trial // the trap with errors of each size
	supplies []electrodes.Supply
	members  [][]int // of each supply, as places in the trap's Names
	spread   float64
	box      lsq.Box
}

// errorShares lists, in the order tried, how much of an uncalibrated trap's errors a well must survive.
var errorShares = [...]float64{1, 0.2, 0}

func newSampler(job *protocol.Job, options PlanOptions) (d *sampler, err error) {
	const roughTraps = 8 // a well that survives so many seldom fails in the lab
	d = &sampler{job: job, spread: options.Spread}
	trialOf := func(trap *electrodes.Trap) (*trial, error) {
		return newModel(trap, job.Ion, Options{Pseudopotential: options.Fit.Pseudopotential}, nil).at(nil)
	}
	if d.trial, err = trialOf(job.Trap); err != nil {
		return nil, err
	}
	if d.supplies, err = job.Supplies(); err != nil {
		return nil, err
	}
	names := job.Trap.Names()
	for _, s := range d.supplies {
		var members []int
		for _, name := range s.Electrodes {
			members = append(members, slices.Index(names, name))
		}
		d.members = append(d.members, members)
	}
	for level, share := range errorShares {
		for i := 0; i < roughTraps && share > 0; i++ { // in pairs of opposite sign
			errors := uncalibrated.Draw(rand.New(rand.NewPCG(0, uint64(i/2))), len(names), share*float64(1-i%2*2))
			rough, err := trialOf(job.System().With(errors).Trap)
			if err != nil {
				return nil, err
			}
			d.rough[level] = append(d.rough[level], rough)
		}
	}
	return d, nil
}

// station is a place on the job's path.
type station struct{ at, along mat3.Vec }

// stations returns n places evenly along the move, on the rf null if there is one.
func (d *sampler) stations(n int) []station {
	move := d.job.Move
	corners := slices.Compact(slices.Concat([]mat3.Vec{move.From}, move.Via, []mat3.Vec{move.To}))
	if len(corners) == 1 {
		s, ok := siteNear(d.basis, move.From, math.Inf(1))
		if !ok {
			s.along = mat3.Vec{1, 0, 0}
		}
		// Gains show in how far a well moves, so even a move that stays put is measured on both sides.
		corners = []mat3.Vec{mat3.AddScaled(move.From, -s.reach-1e-9, s.along), mat3.AddScaled(move.From, s.reach+1e-9, s.along)}
	}
	total := 0.0
	for i, p := range corners[1:] {
		total += mat3.Dist(corners[i], p)
	}
	stations := make([]station, n)
	for i := range stations {
		leg, left := 0, total*float64(i)/float64(max(1, n-1))
		for ; leg < len(corners)-2 && left > mat3.Dist(corners[leg], corners[leg+1]); leg++ {
			left -= mat3.Dist(corners[leg], corners[leg+1])
		}
		along := mat3.Unit(mat3.Sub(corners[leg+1], corners[leg]))
		at, frame := mat3.AddScaled(corners[leg], left, along), mat3.Frame(along)
		if floor, err := d.basis.RFMinimum(at, frame[1], frame[2]); err == nil {
			at = floor
		}
		stations[i] = station{at, along}
	}
	return stations
}

// draw returns several wells at s, with another spread if the given one yields none.
// fragile says that none of them survives the full errors of an uncalibrated trap.
func (d *sampler) draw(s station, random *rand.Rand) (wells []PlannedWell, fragile bool) {
	const (
		wanted = 5  // to choose from; more add little information
		tries  = 20 // with each spread
	)
	// Less spread keeps a weak well. More splits radial modes that the rf leaves equal.
	shares := [...]float64{1, 0.4, 0.16, 0.064, 2, 4}
	var local electrodes.Local
	if d.basis.LocalTo(&local, s.at, electrodes.Hessian) != nil {
		return nil, false
	}
	for level, rough := range d.rough {
		for try := 0; try < tries*len(shares) && len(wells) < wanted && (try%tries > 0 || len(wells) == 0); try++ {
			volts := d.solve(&local, s, random, shares[try/tries])
			if well, ok := d.safe(volts, s.at, rough); ok {
				wells = append(wells, PlannedWell{volts, well})
			}
		}
		if wells != nil {
			return wells, level > 0
		}
	}
	return nil, false
}

// solve returns the codes' volts nearest to a random set that leave no force at
// s, and a curvature along the path of 1 to 1.5 times the job's frequency.
func (d *sampler) solve(local *electrodes.Local, s station, random *rand.Rand, share float64) []float64 {
	move, n := d.job.Move, len(d.supplies)
	qm, frame := d.job.Ion.Charge/d.job.Ion.Mass, mat3.Frame(s.along)
	g, h := local.Total(nil)
	low, high := move.AxialFreq, cmp.Or(move.FinalAxialFreq, move.AxialFreq)
	omega := 2 * math.Pi * (low + (high-low)*random.Float64()) * (1 + min(1, share)*random.Float64()/2)
	stiffness := cmp.Or(omega*omega, math.Abs(qm)*mat3.Frobenius(h))
	// The rows are the well's shift in nanometres, and the errors of the curvature
	// along the path in thousandths, and of its tilt in hundredths.
	rows := func(g mat3.Vec, h mat3.Mat) []float64 {
		g, bend := mat3.Scale(1e9*qm/stiffness, g), mat3.Scale(qm/stiffness, mat3.MulVec(frame, mat3.MulVec(h, s.along)))
		if omega == 0 {
			bend = mat3.Vec{}
		}
		return []float64{g[0], g[1], g[2], 1e3 * bend[0], 1e2 * bend[1], 1e2 * bend[2]}
	}
	goal := rows(mat3.Scale(-1, g), mat3.AddScaledMat(mat3.ScaleMat(-1, h), stiffness/qm, mat3.Outer(s.along, s.along)))
	a := lsq.NewMatrix(len(goal), n)
	x, wish, lo, hi, widest := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n), 1e-3
	for j, supply := range d.supplies {
		for _, e := range d.members[j] {
			floats.Add(a.Col(j), rows(local.DC[e].Gradient, local.DC[e].Hessian))
		}
		lo[j], hi[j], widest = supply.Low, supply.High, max(widest, supply.High-supply.Low)
		wish[j] = max(lo[j], min(hi[j], 0)) + share*cmp.Or(d.spread, (hi[j]-lo[j])/20)*random.NormFloat64()
	}
	// Straying from the wish by the default spread, a twentieth of the range, costs as much as a unit of a row.
	d.box.Solve(x, a, goal, wish, lo, hi, 400/(widest*widest)) // safe judges the outcome
	volts := make([]float64, d.basis.Len())
	for j, supply := range d.supplies {
		scale := d.job.DAC.Scale(supply.Electrodes[0])
		code, _ := scale.Code(x[j]) // a supply's limits are codes
		for _, e := range d.members[j] {
			volts[e] = scale.Volts(code)
		}
	}
	return volts
}

// safe returns the well of volts at p, if its modes stand apart and it survives in each of the rough traps.
func (d *sampler) safe(volts []float64, p mat3.Vec, rough []*trial) (electrodes.Well, bool) {
	const (
		astray = 2e-6 // m: more than rounding to codes moves a well
		apart  = 1.03 // the least ratio of two modes' frequencies that a scan tells apart, in a trap that is not yet known
		keeps  = 0.6  // the share of its lowest frequency that a well must keep
	)
	well, err := d.well(volts, p)
	if f := well.Freqs; err != nil || mat3.Dist(well.Position, p) > astray || f[1] < apart*f[0] || f[2] < apart*f[1] {
		return well, false
	}
	// The same well moves no farther than ten sigmas of the stray field would push it.
	omega := 2 * math.Pi * well.Freqs[0]
	reach := 10 * uncalibrated.StrayField * math.Abs(d.job.Ion.Charge) / (d.job.Ion.Mass * omega * omega)
	for _, t := range rough {
		moved, err := t.well(volts, well.Position)
		if err != nil || moved.Freqs[0] < keeps*well.Freqs[0] || mat3.Dist(moved.Position, well.Position) > max(reach, 10*astray) {
			return well, false
		}
	}
	return well, true
}

// well returns the pseudopotential's well near p, with the frequencies of the trial's model.
func (t *trial) well(volts []float64, p mat3.Vec) (electrodes.Well, error) {
	well, err := t.basis.Well(volts, p)
	if err != nil || !t.model.fullRF {
		return well, err
	}
	f, err := t.forcesAt(new(electrodes.Local), volts, well.Position)
	if err != nil {
		return well, err
	}
	modes, err := t.modes(&f)
	for i, m := range modes {
		well.Freqs[i] = math.Sqrt(m.square) / (2 * math.Pi)
	}
	if err == nil && !(well.Freqs[0] > 0) {
		err = sim.ErrUnstable
	}
	return well, err
}
