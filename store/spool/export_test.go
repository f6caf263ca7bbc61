package spool

// SegmentHeader lets tests write a segment of another version.
var SegmentHeader = segmentHeader

// Waiting returns the number of commits that wait for the next sync.
func (s *Spool) Waiting() int {
	s.writer.queue.mu.Lock()
	defer s.writer.queue.mu.Unlock()
	return len(s.writer.queue.waiting.entries)
}

// Held returns the size of the upload's buffers.
func (u *Upload) Held() int {
	if u.scratch == nil {
		return 0
	}
	return cap(u.scratch.body) + cap(u.scratch.frames)
}
