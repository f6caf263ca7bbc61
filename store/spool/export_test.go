package spool

// SegmentHeader lets tests write a segment of another version.
var SegmentHeader = segmentHeader

// Waiting returns the number of commits that wait for the next sync.
func (s *Spool) Waiting() int {
	s.writer.queue.mu.Lock()
	defer s.writer.queue.mu.Unlock()
	return len(s.writer.queue.waiting.entries)
}

// Held returns the size of the upload's buffer.
func (u *Upload) Held() int { return cap(u.body.content()) }

// HeldWaiting returns the size of the buffers that wait for the next sync.
func (s *Spool) HeldWaiting() (size int) {
	s.writer.queue.mu.Lock()
	defer s.writer.queue.mu.Unlock()
	for _, e := range s.writer.queue.waiting.entries {
		size += cap(e.lent.content())
	}
	return size
}
