// Package examples holds the example jobs and their traps, for programs that
// run away from the source tree.
package examples

import "embed"

// Files holds each job as NAME.toml and each trap as NAME.trap.toml.
//
//go:embed *.toml
var Files embed.FS
