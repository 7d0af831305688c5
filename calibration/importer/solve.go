package importer

import (
	"context"
	"errors"
	"slices"

	"ionglide/electrodes"
	"ionglide/electrodes/bem"
	"ionglide/internal/input"
	"ionglide/internal/units"
)

// checkSolving refuses options and files that do not go with solving, or with not solving.
func checkSolving(parts []importedPart, opts *Options) error {
	var model Group
	for _, p := range parts {
		if model.Triangles = append(model.Triangles, p.triangles...); opts.Region != nil && p.triangles == nil && p.polygons == nil {
			return input.Errorf(p.File, 0, "this is a field map, and --region is for solving STL models and layouts")
		}
	}
	switch s := opts.Solver; {
	case opts.Region == nil && model.Triangles != nil:
		box := model.Bounds()
		return input.KeyErrorf("", "--region", `a model is solved within a box around the ion's path; give its corners, as "X0,Y0,Z0,X1,Y1,Z1" with units. The model runs from %s to %s, and its groups are %s; trap groups draws them`,
			units.FormatPoint(box.Lo), units.FormatPoint(box.Hi), someOf(partNames(parts), 30))
	case opts.Region == nil && (opts.Thickness != 0 || s.Tolerance != 0 || s.MaxPanels != 0 || s.Unrefined):
		return input.KeyErrorf("", "--region", "--thickness, --tolerance, --max-panels and --no-refine are for solving, which needs a box around the ion's path")
	case opts.Thickness != 0 && !slices.ContainsFunc(parts, func(p importedPart) bool { return p.polygons != nil }):
		return input.KeyErrorf("", "--thickness", "is for a layout; an STL model has its own")
	}
	return nil
}

// solve makes the trap's electrodes from those parts that are kept. The rest stay in the model, at 0 V.
func (im *Imported) solve(ctx context.Context, all, kept []importedPart, opts *Options) (err error) {
	parts := slices.Clone(kept)
	for _, p := range all {
		if !slices.ContainsFunc(kept, func(q importedPart) bool { return q.name == p.name }) {
			parts = append(parts, p)
		}
	}
	conductors := make([]bem.Conductor, len(parts))
	for i, p := range parts {
		if conductors[i] = (bem.Conductor{Name: p.name, Triangles: p.triangles, Grounded: i >= len(kept)}); p.polygons != nil {
			if conductors[i].Triangles, err = bem.Plate(ctx, p.polygons, opts.Thickness); err != nil {
				return err
			}
		}
	}
	if im.Solution, err = bem.Solve(ctx, conductors, *opts.Region, opts.Solver); err != nil {
		return adviseOnContact(err, parts)
	}
	for i, p := range kept {
		im.Trap.Electrodes = append(im.Trap.Electrodes, electrodes.Electrode{Name: p.name, Kind: p.kind, Field: im.Solution.Maps[i]})
		im.Sources = append(im.Sources, p.Source)
	}
	im.warnOfSolution(parts, opts.Region)
	return nil
}

func adviseOnContact(err error, parts []importedPart) error {
	contact, ok := errors.AsType[*bem.ContactError](err)
	if !ok {
		return err
	}
	p := parts[slices.Index(partNames(parts), contact.Names[0])]
	if p.polygons != nil {
		return input.Errorf(p.File, 0, "%w; draw the gap between them, give both one name with --names, or leave out --region for the gapless model", contact)
	}
	return input.Errorf(p.File, 0, "%w; give both one name with --names if they are one piece of metal, or --drop a group that is an insulator. trap groups draws them", contact)
}

func (im *Imported) warnOfSolution(parts []importedPart, region *bem.Region) {
	s := im.Solution
	if slices.ContainsFunc(parts, func(p importedPart) bool { return p.polygons != nil }) {
		im.warnf("the layout is solved in empty space: dielectrics such as the substrate are left out, and so is any ground that is not drawn")
	}
	if s.Status != bem.Converged {
		advice := "a smaller --region, farther from the electrodes, needs fewer panels"
		if s.Status == bem.PanelLimit {
			advice = "raise --max-panels, or choose a smaller --region"
		} else if s.Status == bem.Unrefined {
			advice = "leave out --no-refine to meet it"
		}
		im.warnf("the estimated error of %.1e V/V is above the tolerance, since %v; %s", s.Error, s.Status, advice)
	}
	if s.Margin > 0 {
		im.warnf("the region comes too near an electrode for its grid, so the trap is not valid within about %s of one; a smaller --region reaches nearer", units.Format(s.Margin, units.Metre))
	}
	if isFieldFree(s, region) {
		im.warnf("no electrode makes a field in the region above the solution's error: the region may lie inside metal or far from the model, or be too small for this --tolerance; check --region and --length-unit")
	}
}

// isFieldFree reports whether no potential changes by more than its error from the middle of the region to a corner.
func isFieldFree(s *bem.Solution, region *bem.Region) bool {
	var middle [3]float64
	for a := range middle {
		middle[a] = (region.Lo[a] + region.Hi[a]) / 2
	}
	for _, m := range s.Maps {
		var centre, corner electrodes.Derivatives
		if m != nil && (m.DerivativesTo(&centre, middle, electrodes.Potential) != nil || m.DerivativesTo(&corner, region.Hi, electrodes.Potential) != nil ||
			max(centre.Potential-corner.Potential, corner.Potential-centre.Potential) > s.Error) {
			return false
		}
	}
	return true
}
