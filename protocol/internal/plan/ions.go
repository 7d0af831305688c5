package plan

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
	"ionglide/internal/parallel"
)

// Rearrangement says where several ions are before and after a move. Every ion
// is in one well of Start and one of End.
type Rearrangement struct {
	Ions       []electrodes.Ion
	Names      []string // of the ions, for messages
	Start, End []Well
	// Via is passed by the ions whose straight way would leave the rf null, or
	// else by those that go farthest.
	Via          [][3]float64
	ViaTolerance float64
	Duration     float64
	// First and Last, where set, are the caller's own end rows, which are kept as they are.
	First, Last []float64
	MaxQuanta   float64 // squeezing beyond this is named in a Bottleneck
	Lenient     bool    // accepts end wells that miss their tolerances, if they hold the ions
}

// severalIons is a rearrangement as a sequence of legs. It does not change once made.
type severalIons struct {
	Hardware
	move        Rearrangement
	bases       electrodes.Ensemble
	first, last *stop
	legs        []*leg
}

// stop is the ions at rest in a set of wells.
type stop struct {
	sites     []site
	row       []float64
	positions []mat3.Vec // by ion
}

// siteOf returns the place of an ion's well.
func (s *stop) siteOf(ion int) int {
	return slices.IndexFunc(s.sites, func(w site) bool { return slices.Contains(w.Ions, ion) })
}

// NewIons finds the way from the start wells to the end wells.
func NewIons(h Hardware, move Rearrangement) (Planner, error) {
	if len(move.Ions) == 1 {
		from, to := move.Start[0], move.End[0]
		return NewOneIon(h, Move{Ion: move.Ions[0], From: from.At, To: to.At, Via: move.Via, ViaTolerance: move.ViaTolerance,
			Duration: move.Duration, AxialFreq: from.AxialFreq, FinalAxialFreq: to.AxialFreq, Radial: [2]Radial{from.Radial, to.Radial},
			Rows: [2][]float64{move.First, move.Last}, MaxQuanta: move.MaxQuanta, Lenient: move.Lenient})
	}
	p := &severalIons{Hardware: h, move: move}
	var err error
	if p.bases, err = electrodes.NewEnsemble(h.Trap, move.Ions); err != nil {
		return nil, err
	}
	if p.first, err = p.newStop("start", move.Start, move.First); err != nil {
		return nil, err
	}
	if p.last, err = p.newStop("end", move.End, move.Last); err != nil {
		return nil, err
	}
	if _, tooSlow := h.withinSlewOf(p.first.row, p.last.row); tooSlow != nil {
		return nil, tooSlow
	}
	// Wells that are this many reaches apart have electrodes of their own. A small trap may only have room for the second.
	for _, room := range []float64{2.6, 1.9} {
		stops, failure := p.route(room)
		if failure == nil {
			p.legs = make([]*leg, len(stops)-1)
			failure = parallel.Each(len(p.legs), func(i int) (err error) {
				p.legs[i], err = p.newLeg(stops[i], stops[i+1])
				return err
			})
		}
		if failure == nil {
			return p, nil
		}
		if err = cmp.Or(err, failure); len(stops) == 2 && stops[1] == p.last {
			break
		}
	}
	return nil, err
}

// heaviest returns the heaviest of some ions.
func (p *severalIons) heaviest(ions []int) int { return ions[electrodes.Heaviest(p.species(ions))] }

func (p *severalIons) species(ions []int) (species []electrodes.Ion) {
	for _, i := range ions {
		species = append(species, p.move.Ions[i])
	}
	return species
}

// named lists ions in a message.
func (p *severalIons) named(ions ...int) string {
	names := make([]string, len(ions))
	for k, i := range ions {
		if names[k] = fmt.Sprint(i + 1); i < len(p.move.Names) {
			names[k] = p.move.Names[i]
		}
	}
	return SomeOf(names)
}

// newStop makes the wells, unless a row is given for them, and settles the ions there.
func (p *severalIons) newStop(kind string, wells []Well, row []float64) (s *stop, err error) {
	s = &stop{sites: make([]site, len(wells)), row: row}
	for i, w := range wells {
		heavy := p.heaviest(w.Ions)
		if s.sites[i], err = newSite(w, fmt.Sprintf("%s well %d", kind, i+1), "its point", p.move.Ions[heavy], p.bases[heavy]); err != nil {
			return nil, leavesTrap(err)
		}
	}
	if row != nil {
		err = p.checkRow(s.sites, row, p.move.Lenient)
	} else if s.row, _, err = p.makeSites(s.sites, p.move.Lenient || kind == between); err != nil {
		err = p.blameCrowding(s.sites, err)
	}
	if err != nil {
		return nil, err
	}
	return s, p.settle(s)
}

// blameCrowding names the two nearest wells as the cause of a refusal, if each well could be made alone.
func (p *severalIons) blameCrowding(sites []site, refusal error) error {
	a, b := 0, len(sites)-1
	for i := range sites {
		if _, _, err := p.makeSites(sites[i:i+1], false); err != nil {
			return err
		}
		for j := range i {
			if mat3.Dist(sites[i].At, sites[j].At) < mat3.Dist(sites[a].At, sites[b].At) {
				a, b = j, i
			}
		}
	}
	return &Refusal{WellsTooClose,
		fmt.Sprintf("%s and %s are too close, at %s apart, to be made together: %v", sites[a].name, sites[b].name, metres(mat3.Dist(sites[a].At, sites[b].At)), refusal),
		"move the wells apart, lower their axial frequencies, or widen dac.range"}
}

// settle finds the ions' equilibrium at a stop, and refuses one that is not a row in each well.
func (p *severalIons) settle(s *stop) error {
	near := make([][3]float64, len(p.bases))
	for _, w := range s.sites {
		well, err := w.basis.Well(s.row, w.At)
		if err != nil {
			return &Refusal{Confinement, fmt.Sprintf("in place of %s there is %v", w.name, err), "lower its axial frequency, or raise the rf amplitude"}
		}
		for k, at := range electrodes.Chain(p.species(w.Ions), well) {
			near[w.Ions[k]] = at
		}
	}
	crystal, err := p.bases.Crystal(s.row, near)
	if err != nil {
		return &Refusal{Confinement, fmt.Sprintf("the wells hold one ion each, but not all that are listed: %v", err), "raise their axial frequencies or the rf amplitude, or put fewer ions in a well"}
	}
	s.positions = crystal.Positions
	for _, w := range s.sites {
		found := crystal.Wells[slices.IndexFunc(crystal.Wells, func(ions []int) bool { return slices.Contains(ions, w.Ions[0]) })]
		if len(found) != len(w.Ions) {
			return &Refusal{WellsTooClose, fmt.Sprintf("%s does not keep its ions, %s, to itself", w.name, p.named(w.Ions...)), "move the wells apart, or raise their axial frequencies"}
		}
		if !inRow(w.Ions, s.positions, w.frame[0]) || crystal.Zigzag && len(found) > 2 {
			return &Refusal{Zigzag, fmt.Sprintf("in %s the ions %s form a zigzag, not a row", w.name, p.named(w.Ions...)), "lower its axial frequency, raise the rf amplitude, or put fewer ions in it"}
		}
	}
	return nil
}

// inRow reports whether ions follow each other along an axis.
func inRow(ions []int, positions []mat3.Vec, axis mat3.Vec) bool {
	const aligned = 0.9 // the cosine of 26°
	for k := 1; k < len(ions); k++ {
		if !(mat3.Dot(mat3.Unit(mat3.Sub(positions[ions[k]], positions[ions[k-1]])), axis) > aligned) {
			return false
		}
	}
	return true
}

// Plan implements Planner. The legs share the time by what each needs.
func (p *severalIons) Plan(ctx context.Context, s Schedule) (*Plan, error) {
	ends := make([]float64, len(p.legs)) // of each leg, as a fraction of the whole
	for i, l := range p.legs {
		ends[i] = l.need + ends[max(0, i-1)]
	}
	timed, total := make([]*timedLeg, len(p.legs)), ends[len(ends)-1]
	err := parallel.Each(len(p.legs), func(i int) error {
		ends[i] /= total
		timed[i] = p.legs[i].lasting((s.End-s.Start)*p.legs[i].need/total, p.Period)
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	at := func(moving bool) func(float64) moment {
		return func(tau float64) moment {
			i, _ := slices.BinarySearch(ends[:len(ends)-1], tau)
			return timed[i].at(max(0, min(1, 1-(ends[i]-tau)*total/p.legs[i].need)), moving)
		}
	}
	plan, err := p.planFor(s, at(true), at(false))
	if err != nil {
		return nil, err
	}
	hardest := slices.MaxFunc(timed, func(a, b *timedLeg) int { return cmp.Compare(a.left.quanta, b.left.quanta) })
	if plan.Bottleneck = hardest.bottleneck(); plan.Bottleneck != nil && hardest.left.quanta > p.move.MaxQuanta {
		plan.Bottleneck.Reason += fmt.Sprintf("; the best timing found leaves %.2g quanta of squeezing (%s)", hardest.left.quanta, hardest.left.stop)
	}
	return plan, nil
}

// planFor solves for the voltages of a source's moments.
func (p *severalIons) planFor(s Schedule, moving, resting func(tau float64) moment) (*Plan, error) {
	// The targets are what the planned voltages make, so they only need to rank
	// what gives way at a limit. Tighter weights would chase interpolation errors.
	h := p.Hardware
	h.Weights.Position, h.Weights.Curvature = 1e-7, 0.03
	plan, err := newPlan(h, s, source{p.move.Ions, p.bases, s.End - s.Start, moving, resting}, p.first.row, p.last.row)
	if err == nil {
		plan.Warnings = offNullWarnings(slices.Concat(p.first.sites, p.last.sites)...)
	}
	return plan, err
}
