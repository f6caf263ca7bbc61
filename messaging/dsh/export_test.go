package dsh

import "time"

// SetClock must be called before the first request.
func (s *Service) SetClock(now func() time.Time) { s.now = now }
