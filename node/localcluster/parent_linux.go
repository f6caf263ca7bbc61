package localcluster

import "syscall"

// endWithParent keeps a node from outliving a parent that was killed. Its own process group keeps Ctrl-C from reaching
// it directly, so that the parent decides how it stops.
func endWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}
