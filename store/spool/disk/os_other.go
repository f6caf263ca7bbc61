//go:build !linux

package disk

func (osFile) Allocate(int64)            {}
func (osFile) StartWriteback(_, _ int64) {}
