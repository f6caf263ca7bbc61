package aggregate

import (
	"archive/zip"
	"io"
	"path"

	"feedgate/store/spool"
)

// ReadZip sets the key and the records of a from a zip that a Zipper wrote with the key as its comment.
// The records read from file, which the caller has verified.
func (a *Aggregate) ReadZip(file io.ReaderAt, size int64) error {
	archive, err := zip.NewReader(file, size)
	if err != nil {
		return err
	}
	a.Records = func(yield func(*spool.Record, error) bool) {
		var r spool.Record
		for _, entry := range archive.File {
			if err := readEntry(&r, entry, file); err != nil {
				yield(nil, err)
				return
			}
			if r.Data.Present { // an item's last entry
				r.Size = int64(len(r.Meta)) + r.Manifest.Size + r.Context.Size + r.Data.Size
				if r.Feed, r.Type = a.Feed, a.Type; !yield(&r, nil) {
					return
				}
				r = spool.Record{}
			}
		}
	}
	return a.UnmarshalText([]byte(archive.Comment))
}

func readEntry(r *spool.Record, entry *zip.File, file io.ReaderAt) error {
	offset, err := entry.DataOffset()
	if err != nil {
		return err
	}
	p := spool.Part{Offset: offset, Length: int64(entry.CompressedSize64), Size: int64(entry.UncompressedSize64), CRC32: entry.CRC32}
	if entry.Method == zip.Deflate {
		p.Encoding = spool.Deflate
	}
	switch content := spool.ContentOf(file, p); path.Ext(entry.Name) {
	case manifestExt:
		r.Manifest = content
	case metaExt:
		r.Meta = make([]byte, p.Length)
		_, err = io.ReadFull(content.Raw(), r.Meta)
	case contextExt:
		r.Context = content
	default:
		r.Data = content
	}
	return err
}
