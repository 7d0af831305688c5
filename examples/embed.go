// Package examples holds the example jobs and their traps, for programs that
// run away from the source tree.
package examples

import "embed"

// Files holds each job as NAME.toml and each trap as NAME.trap.toml,
// beside the graphs, design problems and data that the manual uses.
//
//go:embed *.toml *.csv *.gds graphs paper problems rods/move.toml rods/rods.stl
var Files embed.FS
