package node

import (
	"os"
	"runtime"
)

// addProcessor lets Go run one more goroutine at a time than there are cores. The spool's writer keeps its processor through
// much of each sync, which would leave a core idle. A number that the operator or a container's quota has set stays.
func addProcessor() {
	if cores := runtime.NumCPU(); os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) == cores {
		runtime.GOMAXPROCS(cores + 1)
	}
}
