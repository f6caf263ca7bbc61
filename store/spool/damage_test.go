package spool_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"

	"feedgate/store/spool"
	"feedgate/store/spool/disk"
	"feedgate/test/disktest"
)

func rewrite(t testing.TB, fsys disk.FS, path string, edit func([]byte) []byte) {
	t.Helper()
	data, err := disk.ReadFile(fsys, path)
	must(t, err)
	must(t, disk.WriteFile(fsys, path, edit(data)))
}

func flipAt(text string) func([]byte) []byte {
	return func(data []byte) []byte {
		data[bytes.Index(data, []byte(text))] ^= 1
		return data
	}
}

func damaged(t testing.TB, s *spool.Spool) []spool.Damage {
	t.Helper()
	all, err := s.Damaged()
	must(t, err)
	return all
}

func TestATornTailIsCutAtTheLastWholeUpload(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	must(t, put(s, 20, "a"))
	whole := s.End().Offset
	must(t, put(s, 20, "b", "c"))
	for size := whole + 1; size < s.End().Offset; size++ {
		torn := fsys.Kill()
		rewrite(t, torn, torn.Files("/spool/log")[0], func(data []byte) []byte { return data[:size] })
		s := open(t, torn, "/spool", roomy())
		must(t, put(s, 20, "d"))
		expect(t, readAll(t, s), "a", "d")
		if kept := torn.Files("/spool/damaged"); len(damaged(t, s)) > 0 || len(kept) != 1 {
			t.Fatalf("cut at %d: %v", size, kept)
		}
	}
}

func TestAnyFlippedByteCostsAtMostItsItemAndIsReported(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	start := s.End().Offset
	must(t, put(s, 20, "a", "b"))
	must(t, put(s, 20, "c"))
	end := s.End().Offset
	must(t, s.Cursor("test").Save(spool.Mark{}, nil))
	killed := fsys.Kill()
	must(t, s.Close())
	for _, stopped := range []*disktest.FS{fsys, killed} {
		for at := range end {
			fsys := stopped.Kill()
			rewrite(t, fsys, fsys.Files("/spool/log")[0], func(data []byte) []byte {
				data[at] ^= 0x10
				return data
			})
			s, want, reports := open(t, fsys, "/spool", roomy()), []string{"a", "b", "c"}, 0
			if at >= start {
				hit := int((at - start) * 3 / (end - start))
				want, reports = slices.Delete(want, hit, hit+1), 1
			}
			expect(t, readAll(t, s), want...)
			expect(t, readAll(t, s), want...) // as a second destination would
			if all := damaged(t, s); len(all) != reports || reports > 0 && all[0].Items != 1 || s.End().Items != 3 {
				t.Fatalf("byte %d: %+v", at, all)
			}
		}
	}
}

func TestDamagedFilesAreSetAsideAndTheRestIsRead(t *testing.T) {
	first := func(fsys *disktest.FS, dir string) string { return fsys.Files("/spool/" + dir)[0] }
	for name, c := range map[string]struct {
		harm func(*disktest.FS)
		want string
		kept bool
	}{
		"flipped body": {func(f *disktest.FS) { rewrite(t, f, first(f, "bodies"), flipAt("<c>")) }, "a b d", true},
		"short body": {func(f *disktest.FS) {
			rewrite(t, f, first(f, "bodies"), func(data []byte) []byte { return data[:len(data)-1] })
		}, "a b d", true},
		"missing body":       {func(f *disktest.FS) { must(t, f.Remove(first(f, "bodies"))) }, "a d", false},
		"unreadable body":    {func(f *disktest.FS) { f.Hook(failing(disktest.Read, first(f, "bodies"), syscall.EIO)) }, "a d", true},
		"missing segment":    {func(f *disktest.FS) { must(t, f.Remove(first(f, "log"))) }, "d", false},
		"unreadable segment": {func(f *disktest.FS) { f.Hook(failing(disktest.Read, first(f, "log"), syscall.EIO)) }, "d", true},
	} {
		t.Run(name, func(t *testing.T) {
			fsys := disktest.New()
			s := open(t, fsys, "/spool", roomy())
			must(t, s.Cursor("test").Save(s.End(), nil))
			must(t, put(s, 10, "a"))
			must(t, put(s, large, "b", "c"))
			must(t, s.Close())
			c.harm(fsys)
			s = open(t, fsys, "/spool", roomy())
			must(t, put(s, 10, "d"))
			read := readAll(t, s)
			expect(t, read, strings.Fields(c.want)...)
			must(t, s.Cursor("test").Save(s.End(), nil))

			fsys = fsys.PowerCut(nil)
			lost := int64(0)
			for _, d := range damaged(t, open(t, fsys, "/spool", roomy())) {
				if _, err := fsys.Size(d.File); (err == nil) != c.kept {
					t.Errorf("%+v: %v", d, err)
				}
				lost += d.Items
			}
			if lost != int64(4-len(read)) {
				t.Fatalf("%d items are reported", lost)
			}
		})
	}
}

func TestAPassingReadErrorIsNotDamage(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	must(t, put(s, large, "a"))
	for _, dir := range []string{"/spool/log", "/spool/bodies"} {
		fsys.Hook(failing(disktest.Read, dir, syscall.ENOMEM))
		if _, _, err := readFrom(s, spool.Mark{}); !errors.Is(err, syscall.ENOMEM) {
			t.Fatalf("%s: %v", dir, err)
		}
	}
	fsys.Hook(nil)
	if expect(t, readAll(t, s), "a"); len(damaged(t, s)) > 0 {
		t.Fatal("damage was reported")
	}
}

func TestADamagedPositionRepeatsDataAndSkipsNone(t *testing.T) {
	fsys := disktest.New()
	s := open(t, fsys, "/spool", roomy())
	must(t, put(s, 10, "a"))
	must(t, s.Cursor("test").Save(s.End(), nil))
	must(t, put(s, 10, "b"))
	must(t, s.Close())
	rewrite(t, fsys, "/spool/positions/test.json", func(data []byte) []byte {
		return bytes.Replace(data, []byte(`"offset":`), []byte(`"offset":9`), 1)
	})
	expect(t, readAll(t, open(t, fsys, "/spool", roomy())), "a", "b")
}

func TestANewerFormatIsRefused(t *testing.T) {
	for dir, newer := range map[string][]byte{"log": spool.SegmentHeader(2), "positions": []byte(`{"version":2,"mark":"x"}`)} {
		fsys := disktest.New()
		s := open(t, fsys, "/spool", roomy())
		must(t, s.Cursor("test").Save(s.End(), nil))
		must(t, s.Close())
		must(t, disk.WriteFile(fsys, fsys.Files("/spool/" + dir)[0], newer))
		if _, err := spool.OpenOn(fsys, "/spool", roomy(), quiet()); !errors.Is(err, spool.ErrNewerFormat) {
			t.Errorf("%s: %v", dir, err)
		}
	}
}
