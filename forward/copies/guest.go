package copies

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"time"

	"feedgate/forward"
	"feedgate/store/spool"
)

// guest is one connection of a session.
type guest struct {
	*holder
	conn  *conn
	held  *held
	visit *visit
	log   *spool.Appender
	file  *spool.Incoming
	token int64
}

func (g *guest) serveControl() (err error) {
	g.conn.patience = diskWait
	for answer := g.inventory(); err == nil; {
		var q request
		if g.conn.send(answer) != nil || g.conn.read(&q) != nil {
			return nil
		}
		switch q.Op {
		case opSettle:
			err = g.settle(q.Cuts)
			answer = g.inventory()
		case opState:
			answer, err = g.noteState(q)
		case opDiscard:
			err = errDiscard
		default:
			err = fmt.Errorf("%q is not understood here", q.Op)
		}
	}
	return err
}

func (g *guest) inventory() reply {
	return reply{Copy: g.nameOf(g.held), Pieces: g.held.Spans(), Zips: g.held.Kept()}
}

// settle first moves the frames that may have been acknowledged into a copy of their own, which is taken over.
func (g *guest) settle(cuts []cut) error {
	if slices.ContainsFunc(cuts, func(c cut) bool { return c.Rescue }) {
		rescued, err := g.newHeld(g.held.spoolID)
		if err != nil {
			return err
		}
		was := g.held.read().State
		rescued.note.State = state{report: report{Node: was.Node, NodeID: was.NodeID}, Destinations: was.Destinations, Refused: was.Refused}
		for _, c := range cuts {
			if c.Rescue && err == nil {
				err = g.held.Rescue(c.Piece, c.From, rescued.Copy)
			}
		}
		if err == nil {
			err = g.queue(rescued)
		}
		if err != nil {
			rescued.destroy()
			return err
		}
	}
	for _, c := range cuts {
		if err := g.held.Cut(c.Piece.Salt, c.From); err != nil {
			return err
		}
	}
	return nil
}

// noteState touches the disk only if it is asked to, so that a busy disk does not look like a silent node.
func (g *guest) noteState(q request) (reply, error) {
	c := g.held
	c.mu.Lock()
	c.note.Heard, c.silence, c.removals = time.Now(), 0, append(c.removals, q.Remove...)
	if q.State != nil {
		c.note.State = *q.State
	}
	c.mu.Unlock()
	if q.State != nil && q.State.HandOver {
		return reply{}, errHandOver
	}
	if q.Save {
		_ = c.tidy(true) // a failure leaves the copy unfit, which shows as no room
	}
	answer := reply{Holds: c.Size()}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.fit && !g.refusing.Load() {
		_, _, answer.Room = g.Spool.CopySpace()
	}
	return answer, nil
}

func (g *guest) serveData() (err error) {
	for err == nil {
		var q request
		if g.conn.patience = 0; g.conn.read(&q) != nil {
			return nil
		}
		switch g.conn.patience = diskWait; {
		case q.Op == opAppend:
			err = g.append(q)
		case q.Op == opFetch:
			err = g.fetch(q)
		case q.Op == opBegin:
			g.closeFile()
			g.file, err = g.Spool.NewIncoming()
		case q.Op == opChunk && g.file != nil && q.Size <= chunkSize:
			buffer := chunks.Get().(*[chunkSize]byte)
			if _, err = io.ReadFull(g.conn.in, buffer[:max(0, q.Size)]); err == nil {
				_, err = g.file.Write(buffer[:max(0, q.Size)])
			}
			chunks.Put(buffer)
		case q.Op == opSync && g.file != nil:
			err = g.syncFile(q.Token)
		case q.Op == opKeep && g.file != nil && q.Token == g.token:
			err = g.keep(q)
		default:
			err = fmt.Errorf("%q is not understood here", q.Op)
		}
	}
	return err
}

func (g *guest) append(q request) error {
	if q.Size != q.Span.To.Offset-q.Span.From.Offset {
		return errors.New("the frames are not as long as their span")
	}
	var bodies map[int64]*spool.Incoming
	if len(q.Bodies) > 0 {
		bodies = map[int64]*spool.Incoming{}
		g.visit.mu.Lock()
		for last, token := range q.Bodies {
			bodies[last] = g.visit.files[token]
		}
		g.visit.mu.Unlock()
		if slices.Contains(slices.Collect(maps.Values(bodies)), nil) {
			return errors.New("a body has not arrived")
		}
	}
	if err := g.log.Append(q.Span, bodies, g.conn.in); err != nil {
		return err
	}
	if err := g.conn.send(reply{}); err != nil {
		g.log.Undo() // the owner has stopped waiting, and may have refused the batch
		return err
	}
	g.log.CloseIfFull()
	return nil
}

func (g *guest) syncFile(token int64) error {
	if err := g.file.Sync(); err != nil {
		return err
	}
	g.visit.mu.Lock()
	g.visit.files[token], g.token = g.file, token
	g.visit.mu.Unlock()
	return g.conn.send(reply{})
}

func (g *guest) closeFile() {
	if g.file == nil {
		return
	}
	g.visit.mu.Lock()
	delete(g.visit.files, g.token)
	g.visit.mu.Unlock()
	g.file.Close()
	g.file = nil
}

// keep first saves the state that lists the zip, and makes the deletions that came before it.
func (g *guest) keep(q request) error {
	if _, ok := forward.ParseKeptZip(q.Zip); !ok {
		return errors.New("that is not the name of a kept zip")
	}
	if err := g.held.tidy(true); err != nil {
		return err
	}
	if err := g.held.Keep(q.Zip, g.file, q.Report); err != nil {
		return err
	}
	return g.conn.send(reply{})
}

// fetch sends a file, or the first part of a span that one piece has.
func (g *guest) fetch(q request) error {
	path := g.held.BodyPath(q.Body)
	if q.Zip != "" {
		path = g.held.KeptPath(q.Zip)
	} else if q.Body == 0 {
		return g.fetchLog(q.Span)
	}
	files := g.Spool.Disk()
	size, err := files.Size(path)
	if errors.Is(err, fs.ErrNotExist) {
		return g.conn.send(reply{Absent: true})
	} else if err != nil {
		return err
	}
	file, err := files.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return g.sendPayload(reply{Size: size}, func(w io.Writer) error {
		_, err := io.CopyN(w, io.NewSectionReader(file, 0, size), size)
		return err
	})
}

func (g *guest) fetchLog(wanted spool.Span) error {
	for _, part := range g.held.Spans() {
		if part.From.Offset < wanted.From.Offset {
			part.From = wanted.From
		}
		if part.To.Offset > wanted.To.Offset {
			part.To = wanted.To
		}
		if size := part.To.Offset - part.From.Offset; (part.Salt == wanted.Salt || wanted.Salt == spool.AnySalt) && size > 0 {
			return g.sendPayload(reply{Size: size, Pieces: []spool.Span{part}}, func(w io.Writer) error { return g.held.WriteLog(w, part) })
		}
	}
	return g.conn.send(reply{Absent: true})
}

func (g *guest) sendPayload(answer reply, write func(io.Writer) error) error {
	g.conn.write(answer)
	if err := write(g.conn.out); err != nil {
		g.conn.abort() // or the error would be read as part of the payload
		return err
	}
	return g.conn.out.Flush()
}
