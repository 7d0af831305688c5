package plan

import (
	"fmt"
	"math"
	"slices"

	"ionglide/electrodes"
	"ionglide/internal/mat3"
)

// inPlace is a distance, in metres, too short to have a direction worth following.
const inPlace = 2e-6

// cluster is a row of ions that share a well throughout a leg. The plan sets its
// centre and the curvature there, and the ions find their own places about it.
type cluster struct {
	ions    []int
	guide   *oneIon // the path of the heaviest
	splits  bool    // it shares its first well with other clusters
	lighter float64 // by how much the ions' mean charge over mass exceeds the heaviest's, relative to it
	turning *turn   // nil unless it turns round
	ends    [2]clusterEnd
	detour  detour
	remedy
}

// remedy holds factors, normally 1, that may keep a row of ions from giving way.
type remedy struct {
	shearCost float64 // where a split's shear bends the row
	firmness  float64 // on the axial curvature halfway, where a junction softens the row or squeezes it
}

// clusterEnd is what a stop gives a cluster, for the leg to join without a step.
type clusterEnd struct {
	offset mat3.Vec // of the centre from the guide
	axial  float64  // the heaviest ion's curvature along the guide's axis
	extra  mat3.Mat // the rest of it beyond the plain curvature, in the guide's frame
}

// turn says how a cluster turns round. Its well first becomes flat in one plane, then turns in that plane, and then recovers.
type turn struct {
	plane int     // the axis of the guide's frame towards which it turns: 1 is level, 2 upright
	ratio float64 // of the curvature across the row in that plane to the one at which the row would buckle
	boost float64 // of the curvature along the row
}

// turns lists the ways to try, the best first. At a ratio above 4 a pair's rocking
// mode stays above its stretch mode. A stiffer row needs less dc against the rf.
var turns = []turn{{1, 6.25, 1}, {2, 6.25, 1}, {1, 4.6, 2}, {2, 4.6, 2}, {1, 2.5, 1}, {2, 2.5, 1}, {1, 2.5, 4}, {2, 2.5, 4}, {1, 1.6, 1}, {2, 1.6, 1}}

// clusters returns those of a leg between two stops.
func (p *severalIons) clusters(from, to *stop, via [][3]float64) (clusters []*cluster, err error) {
	runs := commonRuns(slices.Concat(groupsOf(from)...), groupsOf(from), groupsOf(to))
	for _, ions := range runs {
		c := &cluster{ions: ions, remedy: remedy{1, 1}, splits: len(ions) < len(from.sites[from.siteOf(ions[0])].Ions)}
		if c.guide, err = p.guide(ions, from, to, nil); err != nil && via == nil {
			return nil, err
		}
		clusters = append(clusters, c)
	}
	if via != nil {
		for _, c := range takingVia(clusters) {
			if c.guide, err = p.guide(c.ions, from, to, via); err != nil {
				return nil, err
			}
		}
	}
	for _, c := range clusters {
		for _, ion := range p.species(c.ions) {
			c.lighter += (ion.Charge/ion.Mass/c.chargeToMass() - 1) / float64(len(c.ions))
		}
		first, last := c.ions[0], c.ions[len(c.ions)-1]
		lie := func(s *stop, u float64) float64 {
			return mat3.Dot(mat3.Sub(s.positions[last], s.positions[first]), c.guide.frame(u)[0])
		}
		if lie(from, 0)*lie(to, 1) < 0 {
			c.turning = &turn{}
		}
		end := to.sites[to.siteOf(first)].Ions
		backwards := slices.Clone(end)
		slices.Reverse(backwards)
		if !slices.Equal(end, c.ions) && !slices.Equal(backwards, c.ions) || c.splits && c.turning != nil {
			return nil, &Refusal{Rearranging, fmt.Sprintf("off a straight axis, one move cannot both regroup and reorder the ions %s", p.named(c.ions...)),
				"do it in several moves, each of which only splits, merges or turns wells as it moves them"}
		}
	}
	return clusters, nil
}

// takingVia returns the clusters whose straight way leaves the rf null, or else the one that goes farthest.
func takingVia(clusters []*cluster) []*cluster {
	var off []*cluster
	farthest := clusters[0]
	for _, c := range clusters {
		if c.guide == nil || c.guide.offNull(c.centre) != nil || math.Abs(mat3.Dot(c.guide.frame(0)[0], c.guide.frame(1)[0])) < math.Sqrt2/2 {
			off = append(off, c)
		} else if off == nil && c.guide.path.length > farthest.guide.path.length {
			farthest = c
		}
	}
	if off == nil {
		return []*cluster{farthest}
	}
	return off
}

// guide lays out the path of some ions' heaviest, from their centroid at one stop to that at the next.
func (p *severalIons) guide(ions []int, from, to *stop, via [][3]float64) (*oneIon, error) {
	heavy := p.heaviest(ions)
	move := Move{Ion: p.move.Ions[heavy], From: centroid(ions, from.positions), To: centroid(ions, to.positions), Via: via,
		ViaTolerance: p.move.ViaTolerance, AxialFreq: from.sites[from.siteOf(heavy)].AxialFreq}
	if via == nil && mat3.Dist(move.From, move.To) < inPlace {
		move.To = move.From
	}
	return newOneIon(p.Hardware, move)
}

func centroid(ions []int, positions []mat3.Vec) (c mat3.Vec) {
	for _, i := range ions {
		c = mat3.AddScaled(c, 1/float64(len(ions)), positions[i])
	}
	return c
}

// centre returns where the cluster is at its guide's parameter u.
func (c *cluster) centre(u float64) mat3.Vec {
	at, _ := c.guide.path.motion(u, 0, 0)
	at = mat3.Add(at, c.detour.at(u))
	return mat3.AddScaled(mat3.AddScaled(at, 1-u, c.ends[0].offset), u, c.ends[1].offset)
}

// chargeToMass is the heaviest ion's.
func (c *cluster) chargeToMass() float64 { return c.guide.move.Ion.Charge / c.guide.move.Ion.Mass }

// plain returns the curvature with an axial one, in the guide's frame, before the ends and any turn have their say.
func (c *cluster) plain(u, axial float64) mat3.Mat {
	return wellCurvature(mat3.InFrame(c.guide.frame(u), c.guide.background.at(u)), axial, axial, c.radialRatio())
}

// radialRatio is the least radial curvature over the axial one. A row keeps its
// lowest radial mode above the axial one, so that it holds its direction.
func (c *cluster) radialRatio() float64 {
	if len(c.ions) == 1 {
		return separation
	}
	return separation * (zigzagRatio(len(c.ions)) + 1)
}

// curvature returns the M that the heaviest ion should have at the centre.
func (c *cluster) curvature(u float64) mat3.Mat {
	first, last, background := &c.ends[0], &c.ends[1], c.guide.background
	// Where the rf weakens on the way, the axial mode gives way, by a smooth minimum that leaves the ends alone.
	resting := restingAt(first.axial, last.axial, u) * math.Pow(c.firmness, math.Pow(math.Sin(math.Pi*u), 2))
	softness := func(u, axial float64) float64 {
		// The floor keeps it finite where the rf vanishes.
		return math.Pow(axial*(1+2*c.radialRatio())/max(mat3.Trace(background.at(u)), 1e-3*axial), 4)
	}
	allowed := 1 + (1-u)*softness(0, first.axial) + u*softness(1, last.axial)
	axial := resting * math.Pow(allowed/(1+softness(u, resting)), 0.25)
	m := mat3.AddScaledMat(mat3.AddScaledMat(c.plain(u, axial+c.barrier(u)), 1-u, first.extra), u, last.extra)
	if c.turning != nil {
		m = c.turning.curvature(m, len(c.ions), u)
	}
	return mat3.FromFrame(c.guide.frame(u), m)
}

// barrier returns the axial curvature to add where the cluster is on top of an rf
// barrier, which pushes its lighter ions off harder than the heaviest.
func (c *cluster) barrier(u float64) float64 {
	push := func(u float64) float64 {
		axis, width := c.guide.frame(u)[0], c.ends[0].axial
		ramp, _, _ := softRamp(-c.lighter * mat3.Form(axis, c.guide.background.at(u), axis) / width)
		return width * ramp
	}
	return push(u) - (1-u)*push(0) - u*push(1)
}

// turnStart is the share of a turning leg in which the well becomes flat; it recovers in as much.
const turnStart = 0.25

// angle returns how far the well has turned.
func (t *turn) angle(u float64) float64 {
	const overlap = 0.7 // the turn starts gently, so it need not wait for all of turnStart
	return math.Pi * smoothStep((u-overlap*turnStart)/(1-2*overlap*turnStart))
}

// curvature returns what becomes of the curvature m of a row of n ions.
func (t *turn) curvature(m mat3.Mat, n int, u float64) mat3.Mat {
	across, other := t.ratio*zigzagRatio(n), 3-t.plane
	along := min(t.boost*m[0][0], mat3.Trace(m)/(1+(1+separation)*across)) // the third mode stays the highest
	var values mat3.Vec
	values[0], values[t.plane], values[other] = along, across*along, mat3.Trace(m)-(1+across)*along
	sin, cos := math.Sincos(t.angle(u))
	axes := mat3.Identity()
	axes[0][0], axes[0][t.plane], axes[t.plane][0], axes[t.plane][t.plane] = cos, sin, -sin, cos
	flat := smoothStep(min(u, 1-u) / turnStart)
	return mat3.AddScaledMat(mat3.ScaleMat(1-flat, m), flat, mat3.FromFrame(axes, mat3.Diag(values)))
}

// weights returns, by ion, the matrices whose sum over the ions' positions is the
// centre. That is their centroid, except in a turn: lighter ions are held more
// tightly by the rf, and the heavier ones swing round them.
func (c *cluster) weights(ions []electrodes.Ion, u float64) []mat3.Mat {
	weights := slices.Repeat([]mat3.Mat{mat3.ScaleMat(1/float64(len(c.ions)), mat3.Identity())}, len(c.ions))
	if c.turning == nil {
		return weights
	}
	var sum mat3.Mat
	for k, i := range c.ions {
		lighter := ions[i].Charge / ions[i].Mass / c.chargeToMass()
		weights[k] = mat3.ScaleMat(math.Abs(ions[i].Charge), mat3.AddScaledMat(c.curvature(u), lighter-1, c.guide.background.at(u)))
		sum = mat3.AddScaledMat(sum, 1, weights[k])
	}
	inverse := mat3.Apply(sum, func(v float64) float64 { return 1 / v })
	for k := range weights {
		weights[k] = mat3.Mul(inverse, weights[k])
	}
	return weights
}

// join records what a stop's row gives the cluster at end 0 or 1 of its leg.
func (c *cluster) join(end int, at *snapshot, volts []float64) {
	u, e := float64(end), &c.ends[end]
	frame, dc := c.guide.frame(u), at.meanDC(c, volts)
	m := mat3.InFrame(frame, mat3.AddScaledMat(c.guide.background.at(u), 1, dc))
	e.axial = m[0][0]
	e.extra = mat3.AddScaledMat(m, -1, c.plain(u, e.axial))
}

// anchor makes the centre that of the ions at end 0 or 1 of the leg. Both ends must be joined.
func (c *cluster) anchor(end int, ions []electrodes.Ion, positions []mat3.Vec) {
	on, _ := c.guide.path.motion(float64(end), 0, 0)
	c.ends[end].offset = mat3.Scale(-1, on)
	for k, w := range c.weights(ions, float64(end)) {
		c.ends[end].offset = mat3.Add(c.ends[end].offset, mat3.MulVec(w, positions[c.ions[k]]))
	}
}
