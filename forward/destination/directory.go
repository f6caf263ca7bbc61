package destination

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"feedgate/forward/aggregate"
	"feedgate/forward/internal/digest"
	"feedgate/store/spool/disk"
)

// directory delivers each aggregate as a file, which is written under a hidden name, synced, and then renamed.
type directory struct {
	fs         disk.FS
	zipper     *aggregate.Zipper
	config     FileConfig
	root       string
	node       string
	tempPrefix string

	mu          sync.Mutex
	made, swept bool
}

// NewDirectory touches no file until the first delivery.
func NewDirectory(c FileConfig, fsys disk.FS, z *aggregate.Zipper, node string) (Target, error) {
	root, err := filepath.Abs(c.Path)
	d := &directory{
		fs: fsys, zipper: z, config: c, root: root, node: node,
		tempPrefix: ".feedgate-" + digest.Hex(node+"/"+c.Name, 8) + "-",
	}
	return Target{Destination: d, Name: c.Name, Address: root, Shown: root, Local: true, Workers: 4, MaxDelay: 30 * time.Second}, err
}

// prepare makes the directory, and once removes what this destination left in it when the node was killed.
func (d *directory) prepare() error {
	if err := d.config.checkMounted(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, err := d.fs.Size(d.root); err != nil || !d.made {
		d.made = false
		if err := disk.MakeDir(d.fs, d.root, 0o750); err != nil {
			return err
		}
		d.made = true
	}
	if d.swept {
		return nil
	}
	err := d.fs.List(d.root, func(name string) error {
		if strings.HasPrefix(name, d.tempPrefix) {
			_ = d.fs.Remove(filepath.Join(d.root, name))
		}
		return nil
	})
	d.swept = err == nil
	return err
}

func (d *directory) Deliver(ctx context.Context, a *aggregate.Aggregate) (file string, err error) {
	if err := d.prepare(); err != nil {
		return "", Unreachable{err}
	}
	now, unique := time.Now().UTC(), fmt.Sprintf("%016x", rand.Uint64())
	temp, created := filepath.Join(d.root, d.tempPrefix+unique+disk.TempSuffix), false
	err = disk.WriteSynced(d.fs, temp, 0o640, func(w io.Writer) error {
		created = true
		return d.zipper.Write(ctx, w, a, "")
	})
	if !created {
		return "", Unreachable{err}
	} else if err != nil {
		return "", err
	}
	dir, err := d.makeSubdirectory(expandTemplate(d.config.SubPathTemplate, a.Key, d.node, now))
	if err != nil {
		_ = d.fs.Remove(temp)
		return "", err
	}
	name := strings.Join([]string{now.Format("20060102T150405.000000Z"), pathElement(a.Feed), pathElement(d.node), unique}, "_")
	file = filepath.Join(dir, name+".zip")
	return file, disk.Publish(d.fs, temp, file)
}

// makeSubdirectory syncs every level, since another worker or node may have made one and not yet synced it.
func (d *directory) makeSubdirectory(sub string) (string, error) {
	dir := d.root
	if sub == "." {
		return dir, nil
	}
	for element := range strings.SplitSeq(sub, string(filepath.Separator)) {
		dir = filepath.Join(dir, element)
		if err := disk.MakeDir(d.fs, dir, 0o750); err != nil {
			return "", err
		}
	}
	return dir, nil
}
