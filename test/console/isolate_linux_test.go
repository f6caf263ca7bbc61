//go:build browser

package console_test

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	isolatedVariable = "CONSOLE_TEST_ISOLATED"
	noLoopback       = 77 // an exit status
)

// isolate runs the tests again in a network namespace with only loopback, and exits with their status. It returns in
// that run, or if the system allows no such namespace. Chromium aborts its requests whenever an interface comes or
// goes, as happens all the time on a machine that runs containers.
func isolate() {
	if os.Getenv(isolatedVariable) != "" {
		if raiseLoopback() != nil {
			os.Exit(noLoopback)
		}
		return
	}
	_ = exec.Command("go", "list", "-deps", "feedgate/cmd/feedgate").Run() // fetches modules while there is a network; the build reports any fault

	again := exec.Command(os.Args[0], os.Args[1:]...)
	again.Env, again.Stdout, again.Stderr = append(os.Environ(), isolatedVariable+"=1"), os.Stdout, os.Stderr
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	err := again.Run()
	if state := again.ProcessState; state != nil && state.ExitCode() != noLoopback {
		os.Exit(state.ExitCode())
	}
	fmt.Println("running without a network namespace:", err)
}

func raiseLoopback() error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request)
}
