package receive_test

import (
	"archive/zip"
	"bytes"
	"encoding/hex"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func TestWhatDesktopsPutInAZip(t *testing.T) {
	n := start(t, nil)
	var body bytes.Buffer
	archive := zip.NewWriter(&body)
	add := func(name string, method uint16, data, packed string) {
		w, err := archive.CreateRaw(&zip.FileHeader{
			Name: name, Method: method, CRC32: crc32.ChecksumIEEE([]byte(data)), UncompressedSize64: uint64(len(data)), CompressedSize64: uint64(len(packed)),
		})
		must(t, err)
		_, err = w.Write([]byte(packed))
		must(t, err)
	}
	const appleDouble = "\x00\x05\x16\x07\x00\x02"
	for name, data := range map[string]string{
		"__MACOSX/._a.meta": "\x00", "logs/._a.dat": appleDouble, "logs/.DS_Store": "x", "Thumbs.db": "\xd0\xcf\x11\xe0",
	} {
		add(name, zip.Store, data, data)
	}
	add("._mine.log", zip.Store, "not litter", "not litter")
	long := strings.Repeat("a", 65539)
	add("long.log", 9, long, "\x4b\x1c\xfd\xff\x07\x00")
	bzip2, _ := hex.DecodeString("425a6839314159265359fd9e1315000001cb8000100010080002020c202000221a687a10c08cd6ff8082ee48a70a121fb3c262a0")
	for _, name := range []string{"b.dat", "b.meta", "b.mf", "b.ctx"} {
		add(name, 12, "System:S\n", string(bzip2))
	}
	must(t, archive.Close())
	n.post(body.String(), "Compression: ZIP").is(t, "200/0")
	n.post(strings.Replace(body.String(), "\x4b\x1c\xfd", "\x4b\x1c\xf5", 1), "Compression: ZIP").is(t, "500/400", "long.log")
	got := n.stored(3)
	if got[0].data != "not litter" || got[1].data != long || got[2].data != "System:S\n" || got[2].meta.Get("System") != "S" {
		t.Fatalf("%.300v", got)
	}
}

func TestLineEndsAfterCompressedDataAreTakenAndOtherBytesAreNamed(t *testing.T) {
	n := start(t, nil)
	encoder, err := zstd.NewWriter(nil)
	must(t, err)
	for header, body := range map[string]string{
		"Compression: GZIP": gzipped("a") + gzipped("b"), "Content-Encoding: zstd": string(encoder.EncodeAll([]byte("ab"), nil)),
	} {
		n.post(body+"\r\n", header).is(t, "200/0")
		n.post(body+"\nmore", header).is(t, "500/400", "after the end")
	}
	event := gzipped("a") + gzipped("b") + "\n"
	n.do("POST", "/api/event", strings.NewReader(event), "Content-Encoding: gzip").is(t, "200/0")
	if got := n.stored(3); got[0].data+got[1].data != "abab" || !strings.HasSuffix(got[2].data, `"detail":"ab"}`+"\n") {
		t.Fatalf("%v", got)
	}
}

func TestASendersOwnFileUnderAFileManagersNameIsKept(t *testing.T) {
	n := start(t, nil)
	for _, names := range [][]string{{".DS_Store"}, {"__MACOSX/._a.log"}, {".DS_Store", ".DS_Store.meta"}} {
		var body bytes.Buffer
		archive := zip.NewWriter(&body)
		for _, name := range names {
			w, err := archive.Create(name)
			must(t, err)
			_, err = w.Write([]byte("audit:line"))
			must(t, err)
		}
		must(t, archive.Close())
		n.post(body.String(), "Compression: ZIP").is(t, "200/0")
	}
	for _, got := range n.stored(3) {
		if got.data != "audit:line" {
			t.Errorf("%v", got)
		}
	}
}
