//go:build !linux

package tesseract

// limit does nothing, because only Linux lets one process set the limits of another.
// The limits on time and on the picture's size still hold.
func limit(int) error { return nil }
