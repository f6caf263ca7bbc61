package disk

import (
	"cmp"
	"io/fs"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Syncer does what File.Sync does, but has the kernel run the fdatasync while the caller waits in Go's poller. A thread
// that blocks in the call keeps its processor from other goroutines until the runtime notices and hands it on.
// Where the kernel does not offer that, it calls File.Sync. It is for one goroutine, and the zero value is ready.
type Syncer struct {
	tried   bool
	context uintptr  // of io_setup(2)
	signal  *os.File // an eventfd, or nil if there is no context
	poller  syscall.RawConn
	request aioRequest
}

// aioRequest and aioEvent are struct iocb and struct io_event of linux/aio_abi.h.
type aioRequest struct {
	_        [2]uint64
	opcode   uint16
	_        int16
	fd       uint32
	_        [4]uint64
	flags    uint32
	signalFD uint32
}

type aioEvent struct {
	_      [2]uint64
	result int64
	_      int64
}

const (
	aioFdatasync  = 3 // IOCB_CMD_FDSYNC
	aioFlagSignal = 1 // IOCB_FLAG_RESFD
)

// Sync makes the contents and size of f durable.
func (s *Syncer) Sync(f File) error {
	file, ok := f.(osFile)
	if !ok || !s.open() {
		return f.Sync()
	}
	s.request.fd = uint32(file.Fd())
	var submitted, done bool
	var err error
	// The request is made inside Read, which forgets any signal that came before it.
	pollErr := s.poller.Read(func(uintptr) bool {
		if !submitted {
			submitted = s.submit()
			return !submitted
		}
		done, err = s.collect()
		return done || err != nil
	})
	if !submitted {
		return f.Sync()
	}
	if err = cmp.Or(pollErr, err); err != nil {
		if !done {
			s.Close() // or this request's result would be taken for the next one's
		}
		return &fs.PathError{Op: "sync", Path: file.Name(), Err: err}
	}
	return nil
}

func (s *Syncer) open() bool {
	if s.tried {
		return s.signal != nil
	}
	s.tried = true
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		return false
	}
	signal := os.NewFile(uintptr(fd), "eventfd")
	if s.poller, err = signal.SyscallConn(); err == nil {
		if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&s.context)), 0); errno == 0 {
			s.signal, s.request = signal, aioRequest{opcode: aioFdatasync, flags: aioFlagSignal, signalFD: uint32(fd)}
			return true
		}
	}
	_ = signal.Close()
	return false
}

// submit only queues work for a kernel thread, so it cannot block.
func (s *Syncer) submit() bool {
	requests := [1]*aioRequest{&s.request}
	n, _, errno := unix.RawSyscall(unix.SYS_IO_SUBMIT, s.context, 1, uintptr(unsafe.Pointer(&requests)))
	return errno == 0 && n == 1
}

// collect reports whether the request has ended, and how. It does not wait.
func (s *Syncer) collect() (done bool, err error) {
	var event aioEvent
	var noWait unix.Timespec
	n, _, errno := unix.RawSyscall6(unix.SYS_IO_GETEVENTS, s.context, 0, 1, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&noWait)), 0)
	switch {
	case errno == unix.EINTR: // a signal, and no result yet
		return false, nil
	case errno != 0:
		return false, errno
	case n == 1 && event.result != 0:
		return true, unix.Errno(-event.result)
	}
	return n == 1, nil
}

// Close frees what the kernel holds for s. Later calls of Sync block a thread.
func (s *Syncer) Close() {
	if s.tried = true; s.signal == nil {
		return
	}
	go func(context uintptr, signal *os.File) { // this takes the kernel tens of milliseconds
		_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, context, 0, 0)
		_ = signal.Close()
	}(s.context, s.signal)
	s.signal = nil
}
