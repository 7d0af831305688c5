// Package input reads files as people save them, and reports what is wrong
// with them.
//
// Every text file passes through one decoder (NewTextReader), every TOML file
// through DecodeTOML and every table through ReadTable. A difference of form
// (encoding, line ending, separator, case) never changes a result; what has two
// readings is refused with its cause.
//
// Anything that the user can mend in a file or a flag is an *Error, which
// names the place and matches fs.ErrInvalid.
package input
