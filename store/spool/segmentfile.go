package spool

import "feedgate/store/spool/disk"

const (
	zeroStep     = 1 << 20   // how far ahead of the log zeros are written
	zeroAheadFor = 128 << 10 // the largest batch that gains by them
)

// zeros is only read, so it takes no memory.
var zeros [zeroStep]byte

// segmentFile is a segment that is being appended to, in a spool or in a copy of one.
type segmentFile struct {
	disk.File
	size   int64 // that it is expected to reach
	zeroed int64 // how much has been written, with frames or zeros
	reused bool  // it is a spare
}

func newSegmentFile(file disk.File, size int64) *segmentFile {
	file.Allocate(size)
	return &segmentFile{File: file, size: size}
}

// zeroAhead has a small batch, written from start to end, pay for the next ones. The first write to a block changes
// the file's metadata, even if the block was allocated, and syncing that more than doubles a small sync on a
// journalling file system. Zeros are what recovery expects after the last frame, so a failure here costs only speed.
func (f *segmentFile) zeroAhead(start, end int64) {
	if end-start > zeroAheadFor || end < f.zeroed || end >= f.size {
		return
	}
	f.zeroed = min(end-end%zeroStep+zeroStep, f.size)
	_, _ = f.WriteAt(zeros[:f.zeroed-end], end)
}
