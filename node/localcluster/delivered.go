package localcluster

import (
	"archive/zip"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"feedgate/internal/meta"
)

// Item is one item of an aggregate in a directory destination.
type Item struct {
	Zip  string
	Meta meta.Map
	Data []byte
}

// EachDelivered visits every item in the aggregates under dir.
func EachDelivered(dir string, visit func(Item)) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) { // not made yet, or a temporary file that has just been renamed
			return nil
		}
		if err != nil || !strings.HasSuffix(path, ".zip") {
			return err
		}
		if err := eachInZip(path, visit); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return nil
	})
}

func eachInZip(path string, visit func(Item)) error {
	archive, err := zip.OpenReader(path)
	if err != nil {
		return err
	}
	defer archive.Close()
	return EachInZip(&archive.Reader, func(item Item) {
		item.Zip = path
		visit(item)
	})
}

// EachInZip visits the items of one aggregate.
func EachInZip(archive *zip.Reader, visit func(Item)) error {
	for _, entry := range archive.File {
		stem, isData := strings.CutSuffix(entry.Name, ".dat")
		if !isData {
			continue
		}
		var item Item
		text, err := fs.ReadFile(archive, stem+".meta")
		if err == nil {
			item.Meta, err = meta.Parse(text)
		}
		if err == nil {
			item.Data, err = fs.ReadFile(archive, entry.Name)
		}
		if err != nil {
			return err
		}
		visit(item)
	}
	return nil
}

// AwaitDelivered waits until the node's output directory holds the item with this receipt id.
func (n *Node) AwaitDelivered(ctx context.Context, receiptID string) (Item, error) {
	_, item, err := awaitDelivered(ctx, receiptID, n)
	return item, err
}

// AwaitDelivered waits until any node's output directory holds the item with this receipt id.
func (c *Cluster) AwaitDelivered(ctx context.Context, receiptID string) (*Node, Item, error) {
	return awaitDelivered(ctx, receiptID, c.Nodes...)
}

func awaitDelivered(ctx context.Context, receiptID string, nodes ...*Node) (by *Node, found Item, err error) {
	waited := Until(ctx, receiptID+" is delivered", func() bool {
		for _, n := range nodes {
			err = errors.Join(err, EachDelivered(n.Output, func(item Item) {
				if item.Meta.Get("ReceiptId") == receiptID {
					by, found = n, item
				}
			}))
		}
		return err != nil || by != nil
	})
	return by, found, errors.Join(err, waited)
}
