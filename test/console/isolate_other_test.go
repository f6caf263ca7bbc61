//go:build browser && !linux

package console_test

// isolate does nothing, because only Linux has network namespaces.
func isolate() {}
