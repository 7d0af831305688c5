// Package python holds no Go code. Its folder is the source of the Python
// package, and its test runs that package's tests against the program.
package python
