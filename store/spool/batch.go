package spool

const (
	copyLimit = 16 << 10  // the most frames of one upload that a batch copies
	blockSize = 256 << 10 // of the memory that it copies them to
)

// batch is the uploads that share a sync. It copies small ones, so that they make one write, and so that their
// senders' memory serves other requests meanwhile, while it is still in the processor's cache.
type batch struct {
	entries []entry
	writes  [][]byte // the entries' frames, with neighbours in memory joined
	block   []byte
	joins   bool // the last write ends where block does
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
	lent    *scratch // holds frames, unless they were copied
}

type result struct {
	done   chan struct{}
	err    error
	copies int
}

// add copies e's frames unless they are lent.
func (b *batch) add(e entry) {
	if b.result == nil {
		b.result = &result{done: make(chan struct{})}
	}
	if e.lent != nil {
		b.entries, b.writes, b.joins = append(b.entries, e), append(b.writes, e.frames), false
		return
	}
	if len(e.frames) > cap(b.block)-len(b.block) {
		b.block, b.joins = make([]byte, 0, blockSize), false
	}
	at := len(b.block)
	b.block = append(b.block, e.frames...)
	e.frames = b.block[at:]
	b.entries = append(b.entries, e)
	if last := len(b.writes) - 1; b.joins {
		b.writes[last] = b.writes[last][:len(b.writes[last])+len(e.frames)]
	} else {
		b.writes, b.joins = append(b.writes, e.frames), true
	}
}

// finish tells the senders, and empties b for use again.
func (b *batch) finish(copies int, err error) {
	b.result.copies, b.result.err = copies, err
	close(b.result.done)
	clear(b.entries)
	clear(b.writes)
	*b = batch{entries: b.entries[:0], writes: b.writes[:0], block: b.block[:0]}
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
