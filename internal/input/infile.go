package input

// InFile names the file in an *Error that was raised without one, by code that
// checks values wherever they came from. Other errors are returned as they are.
func InFile(file string, err error) error {
	e, ok := err.(*Error)
	if !ok || e.File != "" {
		return err
	}
	if e.Key == "" {
		return Errorf(file, e.Line, "%w", e.Err)
	}
	return KeyErrorf(file, e.Key, "%w", e.Err)
}
