package spool

// batch is the uploads that share a sync.
type batch struct {
	entries []entry
	writes  [][]byte // the entries' frames
	result  *result
}

// entry is one upload in a batch.
type entry struct {
	frames  []byte
	lastAt  int64    // where in frames the last one begins
	file    string   // a synced body file, or ""
	size    int64    // of that file
	charged int64    // to the spool's space
	copy    BodyCopy // of that file, or nil
	lent    *buffer  // holds frames
}

type result struct {
	done   chan struct{}
	err    error
	copies int
}

func (b *batch) add(e entry) {
	if b.result == nil {
		b.result = &result{done: make(chan struct{})}
	}
	b.entries, b.writes = append(b.entries, e), append(b.writes, e.frames)
}

// finish tells the senders, and empties b for use again.
func (b *batch) finish(copies int, err error) {
	b.result.copies, b.result.err = copies, err
	close(b.result.done)
	clear(b.entries)
	clear(b.writes)
	*b = batch{entries: b.entries[:0], writes: b.writes[:0]}
}

// Pending is an upload that waits for its sync. The zero value stands for one with nothing to store.
type Pending struct {
	result *result
	body   BodyCopy
}

// Wait returns nil only once all of the upload's items are synced, on as many nodes as it says, which is 0 if there
// were none. After an error none of them is stored, unless spool.minCopies is 2 and two holders failed in turn while
// a large body was being committed.
func (p Pending) Wait() (copies int, err error) {
	if p.result == nil {
		return 0, nil
	}
	<-p.result.done
	if p.body != nil && p.result.err == nil {
		return p.body.Settle()
	}
	return p.result.copies, p.result.err
}
