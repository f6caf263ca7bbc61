package localcluster

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// endWithParent keeps a node from outliving a parent that was killed. Its own process group keeps Ctrl-C from reaching
// it directly, so that the parent decides how it stops.
func endWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

// awaitStop returns once every thread of a child has stopped, or it has ended. Until then they run on after a SIGSTOP.
func awaitStop(pid int) {
	for errors.Is(unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
	}
}
