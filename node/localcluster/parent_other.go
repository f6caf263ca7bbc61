//go:build !linux

package localcluster

import "syscall"

// endWithParent leaves the node in its parent's process group, so that it ends with the terminal at least.
func endWithParent() *syscall.SysProcAttr { return nil }

func awaitStop(int) {}
