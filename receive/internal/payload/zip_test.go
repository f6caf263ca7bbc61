package payload_test

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"

	"feedgate/internal/units"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

var limits = payload.Limits{Size: units.MiB, MetaSize: units.KiB, ZipEntries: 100, ZipDirectory: 16 * units.KiB}

// zipOf makes a zip of name=content entries. Deflated ones are streamed, with data descriptors.
func zipOf(method uint16, entries ...string) []byte {
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	for _, e := range entries {
		name, content, _ := strings.Cut(e, "=")
		header, create := &zip.FileHeader{Name: name, Method: method}, z.CreateHeader
		if method != zip.Deflate {
			size := uint64(len(content))
			header.CRC32, header.CompressedSize64, header.UncompressedSize64 = crc32.ChecksumIEEE([]byte(content)), size, size
			create = z.CreateRaw
		}
		w, _ := create(header)
		_, _ = io.WriteString(w, content)
	}
	_ = z.Close()
	return out.Bytes()
}

// contentOf decodes a part as a destination's reader would, and holds it to its size and checksum.
func contentOf(t *testing.T, body []byte, p *spool.Part) string {
	if p == nil {
		return "-"
	}
	raw := bytes.NewReader(body[p.Offset : p.Offset+p.Length])
	var r io.Reader = raw
	if p.Encoding == spool.Deflate {
		r = flate.NewReader(raw)
	}
	data, err := io.ReadAll(r)
	if err != nil || raw.Len() > 0 || int64(len(data)) != p.Size || crc32.ChecksumIEEE(data) != p.CRC32 {
		t.Fatalf("part %+v decodes to %d bytes, %v", *p, len(data), err)
	}
	return string(data)
}

// read describes each item as data|feed|context|manifest.
func read(t *testing.T, body []byte, l payload.Limits) (items []string, err error) {
	zip := &upload{slices.Clip(body)}
	err = payload.ReadZip(zip, l, func(i payload.Item) error {
		body := zip.data
		items = append(items, strings.Join([]string{
			contentOf(t, body, &i.Data), i.Meta.Get("Feed"), contentOf(t, body, i.Context), contentOf(t, body, i.Manifest),
		}, "|"))
		return nil
	})
	return items, err
}

var groupings = map[string]struct{ entries, items []string }{
	"all roles, any order": {
		[]string{"2.dat=b", "1.ctx=c", "2.hdr=Feed:B", "1.dat=a", "1.MF=m", "1.meta=Feed:A"}, []string{"b|B|-|-", "a|A|c|m"}},
	"long extensions": {[]string{"1.manifest=m", "1.header=Feed:A", "1.context=c", "1=a"}, []string{"a|A|c|m"}},
	"directories": {
		[]string{"x/", "x/1.dat=a", "y.d/1=b", "x/1.met=Feed:A", "y.d/1.meta=Feed:B", `w\`}, []string{"a|A|-|-", "b|B|-|-"}},
	"unknown extensions alone": {[]string{"a.log=1", "a.txt=2"}, []string{"1||-|-", "2||-|-"}},
	"sidecar with the stem":    {[]string{"a.log=1", "a.meta=Feed:A", "a.txt=2"}, []string{"1|A|-|-", "2|A|-|-"}},
	"sidecar with the name":    {[]string{"a.log=1", "a.log.meta=Feed:L", "a.meta=Feed:A", "a.dat=2"}, []string{"1|L|-|-", "2|A|-|-"}},
	"sidecars without data":    {[]string{"1.meta=Feed:A", "1.ctx=c"}, []string{"|A|c|-"}},
	"repeated data name":       {[]string{"1.dat=a", "1.dat=b"}, []string{"a||-|-", "b||-|-"}},
	"names like paths":         {[]string{"../../x.dat=a", "/abs=b"}, []string{"a||-|-", "b||-|-"}},
	"UTF-16 meta file":         {[]string{"1.meta=\xff\xfeF\x00e\x00e\x00d\x00:\x00A\x00", "1.dat="}, []string{"|A|-|-"}},
	"no entries":               {},
}

func TestEntriesAreGroupedIntoItems(t *testing.T) {
	for name, c := range groupings {
		for _, method := range []uint16{zip.Store, zip.Deflate} {
			if got, err := read(t, zipOf(method, c.entries...), limits); err != nil || !slices.Equal(got, c.items) {
				t.Errorf("%s, method %d: got %q, %v; want %q", name, method, got, err, c.items)
			}
		}
	}
}

var le = binary.LittleEndian

// edited returns a copy of body after edit has had its first central record and its end record.
func edited(body []byte, edit func(central, end []byte)) []byte {
	body = slices.Clone(body)
	end := body[len(body)-22:]
	edit(body[le.Uint32(end[16:]):], end)
	return body
}

// asZip64 adds Zip64 end records that claim the given number of entries.
func asZip64(body []byte, entries uint64, saturate bool) []byte {
	at := len(body) - 22
	end := slices.Clone(body[at:])
	out := append(le.AppendUint64(append(slices.Clone(body[:at]), "PK\x06\x06"...), 44), make([]byte, 12)...)
	for _, field := range []uint64{entries, entries, uint64(le.Uint32(end[12:])), uint64(le.Uint32(end[16:]))} {
		out = le.AppendUint64(out, field)
	}
	out = le.AppendUint32(le.AppendUint64(append(out, "PK\x06\x07\x00\x00\x00\x00"...), uint64(at)), 1)
	if saturate {
		copy(end[8:20], bytes.Repeat([]byte{0xff}, 12))
	}
	return append(out, end...)
}

func TestEndRecordsInEveryForm(t *testing.T) {
	plain := zipOf(zip.Deflate, "1.dat=a")
	for name, body := range map[string][]byte{
		"Zip64":               asZip64(plain, 1, true),
		"Zip64 beside a full": asZip64(plain, 1, false),
		"padded":              append(slices.Clone(plain), make([]byte, 10240)...),
		"comment":             append(edited(plain, func(_, end []byte) { end[20] = 2 }), "hi"...),
	} {
		if got, err := read(t, body, limits); err != nil || !slices.Equal(got, []string{"a||-|-"}) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestMoreEntriesThanSixteenBitsCount(t *testing.T) {
	entries := make([]string, 66_000)
	for i := range entries {
		entries[i] = fmt.Sprintf("%d=x", i)
	}
	roomy := payload.Limits{Size: units.MiB, ZipEntries: len(entries), ZipDirectory: 8 * units.MiB}
	if got, err := read(t, zipOf(zip.Store, entries...), roomy); err != nil || len(got) != len(entries) {
		t.Fatalf("got %d items, %v", len(got), err)
	}
}

type badZip struct {
	body  []byte
	fault payload.Fault
	says  string
}

func badZips() map[string]badZip {
	one, two := zipOf(zip.Deflate, "1.dat=some data"), zipOf(zip.Store, "1.dat=a", "2.dat=a")
	const record = 46 + len("1.dat")
	withoutFirst := edited(two, func(_, end []byte) { end[8], end[10], end[12] = 1, 1, byte(record) })
	at := int(le.Uint32(two[len(two)-6:]))
	withoutLast := slices.Delete(slices.Clone(withoutFirst), at+record, at+2*record)
	withoutFirst = slices.Delete(withoutFirst, at, at+record)
	half := strings.Repeat("x", 600<<10)
	return map[string]badZip{
		"not a zip":        {[]byte("some text that is long enough"), payload.Corrupt, "not a zip"},
		"cut off":          {one[:len(one)-1], payload.Corrupt, "cut off"},
		"two joined":       {slices.Concat(one, one), payload.Corrupt, "joined"},
		"data after":       {slices.Concat(one, []byte("more")), payload.Corrupt, "goes on"},
		"first not listed": {withoutFirst, payload.Corrupt, "does not list"},
		"last not listed":  {withoutLast, payload.Corrupt, "does not list"},
		"overlap":          {edited(two, func(c, _ []byte) { le.PutUint32(c[record+42:], 0) }), payload.Corrupt, "overlaps"},
		"checksum":         {edited(one, func(c, _ []byte) { c[16]++ }), payload.Corrupt, "checksum"},
		"size understated": {edited(one, func(c, _ []byte) { c[24]-- }), payload.Corrupt, "stated size"},
		"range overstated": {edited(one, func(c, _ []byte) { c[20] += 4 }), payload.Corrupt, "goes on"},
		"range outside":    {edited(one, func(c, _ []byte) { c[22]++ }), payload.Corrupt, "outside"},
		"count overstated": {asZip64(one, 1<<32+1, true), payload.Corrupt, "miscounts"},
		"two meta files":   {zipOf(zip.Store, "1.meta=", "1.hdr="), payload.Corrupt, "same role"},
		"binary meta file": {zipOf(zip.Store, "1.meta=a long line of text with one \x00"), payload.Corrupt, "zero byte"},
		"encrypted":        {edited(one, func(c, _ []byte) { c[8] |= 1 }), payload.Unsupported, "encrypted"},
		"LZMA":             {zipOf(14, "1.dat=a"), payload.Unsupported, "method 14"},
		"bomb":             {zipOf(zip.Deflate, "1="+half, "2="+half), payload.TooLarge, "maxRequestSize"},
		"shared context":   {zipOf(zip.Deflate, "a.ctx="+half, "a.1=", "a.2="), payload.TooLarge, "maxRequestSize"},
		"large meta file":  {zipOf(zip.Deflate, "1.meta="+half), payload.TooLarge, "maxMetaSize"},
		"many entries":     {zipOf(zip.Store, slices.Repeat([]string{"a="}, 101)...), payload.TooLarge, "maxZipEntries"},
		"large directory":  {zipOf(zip.Store, half[:20<<10]), payload.TooLarge, "maxZipDirectorySize"},
	}
}

func TestBadZipsAreRefusedWithTheirCause(t *testing.T) {
	for name, c := range badZips() {
		_, err := read(t, c.body, limits)
		if bad, ok := errors.AsType[*payload.Error](err); !ok || bad.Fault != c.fault || !strings.Contains(bad.Reason, c.says) {
			t.Errorf("%s: got %#v, want fault %d and %q", name, err, c.fault, c.says)
		}
	}
}

// FuzzZip holds every part that is accepted to an independent decoder, and every refusal to being the sender's fault.
func FuzzZip(f *testing.F) {
	for _, c := range groupings {
		f.Add(zipOf(zip.Deflate, c.entries...))
		f.Add(asZip64(zipOf(zip.Store, c.entries...), uint64(len(c.entries)), true))
	}
	for _, c := range badZips() {
		if len(c.body) < 1000 {
			f.Add(c.body)
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		_, err := read(t, body, limits)
		if _, ok := errors.AsType[*payload.Error](err); err != nil && !ok {
			t.Fatalf("got %#v", err)
		}
	})
}

func TestAnEntrysZip64FieldsAreRead(t *testing.T) {
	le := binary.LittleEndian
	extra := le.AppendUint64(le.AppendUint64(le.AppendUint64([]byte("ot\x01\x00x\x01\x00\x18\x00"), 4), 4), 0)
	var out bytes.Buffer
	z := zip.NewWriter(&out)
	w, _ := z.CreateRaw(&zip.FileHeader{Name: "1.dat", CRC32: crc32.ChecksumIEEE([]byte("data")), CompressedSize64: 4, UncompressedSize64: 4, Extra: extra})
	_, _ = io.WriteString(w, "data")
	_ = z.Close()
	body := out.Bytes()
	record := body[bytes.Index(body, []byte("PK\x01\x02")):]
	for _, at := range []int{20, 24, 42} { // both sizes, and the local header's offset
		le.PutUint32(record[at:], 0xffffffff)
	}
	if items, err := read(t, body, limits); err != nil || !slices.Equal(items, []string{"data||-|-"}) {
		t.Fatalf("got %q, %v", items, err)
	}
}

// upload is a zip in memory.
type upload struct{ data []byte }

func (u *upload) Size() int64 { return int64(len(u.data)) }

func (u *upload) ReadAt(p []byte, at int64) (int, error) {
	return bytes.NewReader(u.data).ReadAt(p, at)
}

func (u *upload) Write(p []byte) (int, error) {
	u.data = append(u.data, p...)
	return len(p), nil
}
