package forward_test

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"feedgate/forward"
	"feedgate/store/spool"
)

func deflated(data []byte) []byte {
	var out bytes.Buffer
	w, _ := flate.NewWriter(&out, flate.HuffmanOnly) // unlike what delivery would make of it
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

func gzipped(members ...[]byte) []byte {
	var out bytes.Buffer
	for _, data := range members {
		w, _ := gzip.NewWriterLevel(&out, flate.HuffmanOnly)
		_, _ = w.Write(data)
		_ = w.Close()
	}
	return out.Bytes()
}

// onlyZip returns the one aggregate in dir.
func onlyZip(t testing.TB, dir string) []byte {
	t.Helper()
	paths := files(dir, ".zip")
	if len(paths) != 1 {
		t.Fatalf("delivered %v", paths)
	}
	archive, err := os.ReadFile(paths[0])
	must(t, err)
	return archive
}

func TestEveryEncodingArrivesIntactDirectlyAndAfterBeingHeld(t *testing.T) {
	n, server := newNode(t).slow(), newStroom(t)
	server.refuse("", 406, 110)
	n.addHTTP("stroom", server.URL)
	direct := n.addDirectory("direct", "")
	n.open()
	var names []string
	want, untouched := map[string][]byte{}, map[string][]byte{}
	for _, size := range []int{0, 1, 4095, 4096, 2 * large} {
		data := make([]byte, size)
		for i, random := 0, rand.New(rand.NewPCG(1, 2)); i < size; i++ {
			data[i] = byte(random.IntN(64))
		}
		for _, form := range []struct {
			encoding spool.Encoding
			raw      []byte
			passed   bool // without being compressed again
		}{
			{spool.Stored, data, false}, {spool.Deflate, deflated(data), true}, {spool.Gzip, gzipped(data), false},
			{spool.Gzip, gzipped(data[:size/2], data[size/2:]), false}, {spool.Gzip, gzipped(nil, data), false}, {spool.Gzip, gzipped(data, nil), false},
		} {
			manifest, context, part := stored(0, []byte("mf")), stored(2, []byte("ctx")), stored(5, data)
			part.Encoding, part.Length = form.encoding, int64(len(form.raw))
			must(t, commit(n.spool, slices.Concat([]byte("mfctx"), form.raw, []byte("trailing")),
				spool.Item{Feed: "A", Meta: []byte("k:v\n"), Manifest: &manifest, Context: &context, Data: part}))
			stem := fmt.Sprintf("%010d", len(names)/4+1)
			names = append(names, stem+".mf", stem+".meta", stem+".ctx", stem+".dat")
			want[stem+".mf"], want[stem+".meta"], want[stem+".ctx"], want[stem+".dat"] = []byte("mf"), []byte("k:v\n"), []byte("ctx"), data
			if form.passed && size > 0 {
				untouched[stem+".dat"] = deflated(data)
			}
		}
	}
	if err := n.tryDrain(); !errors.Is(err, forward.ErrSetAside) {
		t.Fatal(err)
	}
	n.config.HTTPDestinations = nil
	viaShelf := n.addDirectory("via-shelf", "")
	_, err := n.open().RetryTo("via-shelf")
	must(t, err)
	n.drain()
	for _, archive := range [][]byte{onlyZip(t, direct), onlyZip(t, viaShelf)} {
		got, contents, err := unzip(archive)
		must(t, err)
		expect(t, got, names...)
		for name, data := range want {
			if !bytes.Equal(contents[name], data) {
				t.Errorf("%s differs", name)
			}
		}
		checkRawEntries(t, archive, untouched)
	}
}

func checkRawEntries(t *testing.T, archive []byte, untouched map[string][]byte) {
	r, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	must(t, err)
	for _, entry := range r.File {
		reader, err := entry.OpenRaw()
		must(t, err)
		raw, _ := io.ReadAll(reader)
		want, passed := untouched[entry.Name]
		switch stored := entry.Method == zip.Store; {
		case passed && !bytes.Equal(raw, want):
			t.Errorf("%s was compressed again", entry.Name)
		case !passed && stored != (entry.UncompressedSize64 < 4096):
			t.Errorf("%s has %d bytes and method %d", entry.Name, entry.UncompressedSize64, entry.Method)
		case stored && entry.Flags&8 != 0:
			t.Errorf("%s is stored with a data descriptor, which Java cannot stream", entry.Name)
		}
	}
}

// Deflate data is passed on undecoded, so a part need only claim the size.
func TestAnEntryOver4GiBHasZip64SizesInBothHeaders(t *testing.T) {
	const size = 1<<32 + 1
	n := newNode(t)
	out, raw := n.addDirectory("archive", ""), deflated([]byte("x"))
	must(t, commit(n.open().spool, raw, spool.Item{Feed: "A", Data: spool.Part{Length: int64(len(raw)), Encoding: spool.Deflate, Size: size}}))
	n.drain()
	archive := onlyZip(t, out)
	r, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	must(t, err)
	entry, le := r.File[1], binary.LittleEndian
	start, _ := entry.DataOffset()
	local, extra := archive[start-20-14-30:], archive[start-20:start]
	if entry.UncompressedSize64 != size || entry.CompressedSize64 != uint64(len(raw)) || len(entry.Extra) != 28 ||
		le.Uint64(local[18:]) != 1<<64-1 || le.Uint16(extra) != 1 || le.Uint64(extra[4:]) != size || le.Uint64(extra[12:]) != uint64(len(raw)) {
		t.Fatalf("central %+v, local %x", entry.FileHeader, local[:64])
	}
}

func TestDamagedCompressedDataNeverReachesADestination(t *testing.T) {
	n := newNode(t).slow()
	out := n.addDirectory("archive", "")
	n.open().put("A", "good", 10)
	data := content("abcdefghijklmnopqrstuvwxyz", 2*large)
	for i, raw := range [][]byte{deflated(data), gzipped(data), gzipped(data[:9], data[9:])} {
		part := stored(0, data)
		part.Encoding, part.Length = min(spool.Encoding(i+1), spool.Gzip), int64(len(raw))
		must(t, commit(n.spool, raw, spool.Item{Feed: "A", Data: part}))
		flip(t, files(n.dir, ".body")[i], string(raw[20_000:20_100]))
	}
	n.drain()
	if expect(t, delivered(t, out), "good"); len(n.failed()) != 3 {
		t.Fatalf("%+v", n.failed())
	}
}
