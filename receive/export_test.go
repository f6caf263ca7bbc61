package receive

// Flush writes the queued lines now.
func (l *Log) Flush() { l.flush() }
