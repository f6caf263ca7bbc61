package topics

import (
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"feedgate/store/spool/disk"
)

// A message that one node takes is stored on three, so a node that is out of room keeps telling them all.
const (
	fullSubject = "feedgate.FULL"
	fullFor     = 8 * tendEvery
)

type fullness struct {
	why   string
	until time.Time
}

func (e *Engine) watchSpace(conn *nats.Conn, used int64) {
	why := ""
	if free, err := (disk.OS{}).Free(e.o.Dir); err == nil && free < e.o.SpoolFloor+int64(e.o.MinFreeSpace) {
		why = "the disk of " + e.o.Cluster.Name() + " is down to what is left for the spool (messaging.minFreeSpace)"
	} else if used >= int64(e.o.MaxSize) {
		why = "the topics on " + e.o.Cluster.Name() + " have reached messaging.maxSize"
	}
	if why != "" {
		e.noteFull(why)
		_ = conn.Publish(fullSubject, []byte(why)) // it is said again in a moment
	}
}

func (e *Engine) noteFull(why string) {
	if before := e.full.Swap(&fullness{why, time.Now().Add(fullFor)}); before == nil || time.Now().After(before.until) {
		e.o.Logger.Warn("publishers are refused", "why", why)
	}
}

// room returns ErrFull while any node is short of space.
func (e *Engine) room() error {
	if full := e.full.Load(); full != nil && time.Now().Before(full.until) {
		return fmt.Errorf("%w: %s", ErrFull, full.why)
	}
	return nil
}
