// Apicheck fails if the module's Go API would break a program that was written
// against a release. Run it from the module's root:
//
//	go run ./.ci/apicheck .ci/ca114c4.api
//
// The argument is export data, which apidiff writes in a checkout of the release:
//
//	GOFLAGS=-trimpath go tool apidiff -m -w FILE ionglide
//
// The comparison is apidiff's. Its command takes a type that has moved to another
// package, and left an alias behind, for a different type, and then does not look
// inside it. So this program first gives such types their released names back.
package main

import (
	"archive/zip"
	"errors"
	"fmt"
	"go/token"
	"go/types"
	"log"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

const module = "ionglide"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: apicheck EXPORT-FILE")
	}
	released, err := readRelease(os.Args[1])
	if err != nil {
		log.Fatalf("%s: %v", os.Args[1], err)
	}
	current, err := loadCurrent()
	if err != nil {
		log.Fatal(err)
	}
	for _, old := range released {
		if i := slices.IndexFunc(current, func(p *types.Package) bool { return p.Path() == old.Path() }); i >= 0 {
			restoreMovedTypes(old, current[i])
		}
	}
	report := apidiff.ModuleChanges(&apidiff.Module{Path: module, Packages: released}, &apidiff.Module{Path: module, Packages: current})
	if slices.ContainsFunc(report.Changes, func(c apidiff.Change) bool { return !c.Compatible }) {
		if err := report.TextIncompatible(os.Stdout, false); err != nil {
			log.Fatal(err)
		}
		log.Fatalf("these changes break programs written against %s", os.Args[1])
	}
}

// readRelease returns the public packages in apidiff's archive, which has an entry PATH.x for each.
func readRelease(path string) (list []*types.Package, err error) {
	archive, err := zip.OpenReader(path)
	if err != nil {
		return nil, err
	}
	defer archive.Close()
	for _, entry := range archive.File {
		name, ok := strings.CutSuffix(entry.Name, ".x")
		if !ok || slices.Contains(strings.Split(name, "/"), "internal") {
			continue
		}
		r, err := entry.Open()
		if err != nil {
			return nil, err
		}
		p, err := gcexportdata.Read(r, token.NewFileSet(), map[string]*types.Package{}, name)
		if err = errors.Join(err, r.Close()); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		list = append(list, p)
	}
	if list == nil {
		return nil, errors.New("holds no package")
	}
	return list, nil
}

func loadCurrent() (list []*types.Package, err error) {
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports}, module+"/...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("the module does not build")
	}
	for _, p := range loaded {
		list = append(list, p.Types)
	}
	return list, nil
}

// restoreMovedTypes finds the types that old defines and that current has as
// aliases of another package's, and renames them to be current's own.
func restoreMovedTypes(old, current *types.Package) {
	for _, name := range old.Scope().Names() {
		was, _ := old.Scope().Lookup(name).(*types.TypeName)
		alias, _ := current.Scope().Lookup(name).(*types.TypeName)
		if was == nil || was.IsAlias() || alias == nil || !alias.IsAlias() {
			continue
		}
		if moved, ok := types.Unalias(alias.Type()).(*types.Named); ok {
			*moved.Obj() = *types.NewTypeName(alias.Pos(), current, name, moved)
		}
	}
}
