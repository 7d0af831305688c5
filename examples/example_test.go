package examples_test

import (
	"fmt"
	"io/fs"

	"ionglide/examples"
)

func Example() {
	fmt.Println(fs.Glob(examples.Files, "starter*"))
	// Output: [starter-split.toml starter.toml starter.trap.toml] <nil>
}
