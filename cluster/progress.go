package cluster

import (
	"net"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// appendSize is about the most that one call carries, so that a follower keeps what has crossed a slow link.
	appendSize = 512 << 10
	// slowestLink, in bytes a second, and mostInTransit say how long what has been written may take to arrive.
	slowestLink   = 32 << 10
	mostInTransit = 4 << 20
)

// patientConn times a Raft call by its progress. The library gives a whole call one deadline, which a large one on a
// slow link would miss at every try.
type patientConn struct {
	net.Conn
	deadline   time.Time // the library's
	unanswered int64     // bytes written since the last read
}

func (c *patientConn) SetDeadline(t time.Time) error {
	c.deadline = t
	return nil
}

func (c *patientConn) renew() error {
	at := time.Now().Add(rpcTimeout + time.Duration(min(c.unanswered, mostInTransit))*time.Second/slowestLink)
	if at.Before(c.deadline) {
		at = c.deadline
	}
	return c.Conn.SetDeadline(at)
}

func (c *patientConn) Write(p []byte) (int, error) {
	c.unanswered += int64(len(p))
	if err := c.renew(); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *patientConn) Read(p []byte) (int, error) {
	if err := c.renew(); err != nil {
		return 0, err
	}
	c.unanswered = 0
	return c.Conn.Read(p)
}

// AppendEntries sends a long run of entries as several appends, each of which is valid by itself.
func (t transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, request *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	part := *request
	for rest := request.Entries; ; {
		count := 0
		for size := 0; count < len(rest) && size < appendSize; count++ {
			size += len(rest[count].Data)
		}
		if part.Entries, rest = rest[:count], rest[count:]; len(rest) > 0 {
			part.LeaderCommitIndex = min(request.LeaderCommitIndex, part.Entries[count-1].Index)
		} else {
			part.LeaderCommitIndex = request.LeaderCommitIndex
		}
		*reply = raft.AppendEntriesResponse{}
		if err := t.appendWhileLeading(id, to, &part, reply); err != nil || !reply.Success || len(rest) == 0 {
			return err
		}
		part.PrevLogEntry, part.PrevLogTerm = part.Entries[count-1].Index, part.Entries[count-1].Term
	}
}
