package spool

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"log/slog"
	"testing"
	"time"

	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

const fuzzSalt = 7

// FuzzRecords puts arbitrary bytes in a segment between two good frames, both as they are and as the payload of a
// frame with true checksums. The spool must start, read both good items, and never go backwards.
func FuzzRecords(f *testing.F) {
	item := Item{Feed: "FEED", Type: "Raw Events", Meta: []byte("k:v\n"), Context: &Part{Length: 2, Size: 9, Encoding: Gzip}, Data: Part{Offset: 2, Length: 3, Size: 3}}
	for _, frame := range [][]byte{appendFrame(nil, &item, []byte("abcde"), nil), appendFrame(nil, &item, nil, &[3]uint32{1, 2, 3})} {
		f.Add(frame[headerSize:], true)
		f.Add(frame[headerSize:len(frame)-1], true)
		stamp(frame, Mark{Offset: 16}, 16, time.Unix(1, 0), fuzzSalt) // a true frame, but of another place
		f.Add(frame, false)
	}
	f.Add(bytes.Repeat([]byte(frameMagic), 40), false)
	f.Add(bytes.Repeat([]byte{0xff}, 40), true)
	f.Fuzz(func(t *testing.T, data []byte, framed bool) {
		fsys := disktest.New()
		g := segment{salt: fuzzSalt}
		if err := disk.MakeDir(fsys, "/log", 0o700); err != nil {
			t.Fatal(err)
		}
		if err := disk.WriteFile(fsys, "/log/"+g.name(), segmentAround(g, data, framed)); err != nil {
			t.Fatal(err)
		}
		s, err := OpenOn(fsys, "/", Config{MaxSize: 1 << 20}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		r := s.NewReader()
		defer r.Close()
		var refs []Ref
		for at := (Mark{}); ; {
			before := at
			record, err := r.Next(&at)
			if err != nil || at.Offset < before.Offset || len(refs) > 3 {
				t.Fatalf("from %+v to %+v after %d records: %v", before, at, len(refs), err)
			} else if record == nil {
				break
			}
			refs = append(refs, record.Ref)
		}
		if refs, _, err = r.Sift(refs); err != nil {
			t.Fatal(err)
		}
		var feeds []string
		for record, err := range r.Records(refs) {
			if err != nil {
				t.Fatal(err)
			}
			feeds = append(feeds, record.Feed)
		}
		if len(feeds) < 2 || feeds[0] != "first" || feeds[len(feeds)-1] != "last" || framed && int64(len(feeds))+s.Stats().Damaged != 3 {
			t.Fatalf("read %q, with %d reports of damage", feeds, s.Stats().Damaged)
		}
	})
}

func segmentAround(g segment, data []byte, framed bool) []byte {
	file, at := segmentHeader(formatVersion), g.first()
	add := func(frame []byte) {
		at.Offset = int64(len(file))
		at = stamp(frame, at, at.Offset, time.Unix(1, 0), g.salt)
		file = append(file, frame...)
	}
	add(appendFrame(nil, &Item{Feed: "first"}, nil, nil))
	if framed {
		frame := append(append([]byte(frameMagic), make([]byte, headerSize-len(frameMagic))...), data...)
		binary.LittleEndian.PutUint32(frame[8:], uint32(len(frame)))
		binary.LittleEndian.PutUint32(frame[12:], crc32.ChecksumIEEE(data))
		add(frame)
	} else {
		file = append(file, data...)
	}
	add(appendFrame(nil, &Item{Feed: "last"}, nil, nil))
	return file
}
