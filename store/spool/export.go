package spool

import (
	"cmp"
	"io"
)

// runSize is how many bytes of frames end a Run.
const runSize = 1 << 20

// Run is intact frames that follow each other in the log, with the body files that they refer to.
type Run struct {
	Span
	Frames []byte
	Bodies []BodyFile
	// Partial means that more frames refer to the last body.
	Partial bool
}

// BodyFile is where a large upload lies.
type BodyFile struct {
	Last int64 // names it
	Path string
}

// Export reads the next run at or after *at and before the offset end, for a copy, and moves *at past it. The run is
// empty if there is nothing more. Damage is mended if it can be, and otherwise passed over, so that no copy is made
// of it. So is what has been delivered meanwhile. sent is a body that the caller has already, or 0.
func (r *Reader) Export(at *Mark, end, sent int64) (run Run, err error) {
	for at.Offset < end && len(run.Frames) < runSize && len(run.Bodies) == 0 {
		next := *at
		record, err := r.Next(&next)
		if err != nil {
			return run, err
		}
		if record == nil || record.At.Offset >= end {
			*at = next
			if record != nil {
				*at = record.At
			}
			break
		}
		if len(run.Frames) > 0 && record.At.Offset != run.To.Offset {
			break
		}
		ref, from, salt, last, large := record.Ref, record.At, r.window.salt, record.body, record.Data.inBody
		if large {
			good, _, err := r.sift([]Ref{ref})
			if err != nil {
				return run, err
			} else if len(good) == 0 {
				*at = next
				continue
			}
		}
		if err := r.seek(ref.Offset); err != nil {
			return run, err
		}
		frame, err := r.window.peek(ref.Offset, ref.Length, windowSize)
		if err != nil || int64(len(frame)) != ref.Length {
			return run, cmp.Or(err, io.ErrUnexpectedEOF)
		}
		if len(run.Frames) == 0 {
			run.Salt, run.From = salt, from
		}
		if large && last != sent {
			run.Bodies = append(run.Bodies, BodyFile{last, r.s.bodyPath(last)})
		}
		run.Partial = large && last > ref.Offset
		run.Frames, run.To, *at = append(run.Frames, frame...), next, next
	}
	return run, nil
}
