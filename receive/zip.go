package receive

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"feedgate/auth"
	"feedgate/receive/internal/payload"
	"feedgate/store/spool"
)

func (x *exchange) indexZip() error {
	var metaBytes int64
	var feed, kind string
	others := yielder{rc: x.rc}
	return payload.ReadZip(&x.sink, x.limits, func(item payload.Item) error {
		others.step()
		manifest, err := x.settleZipItem(item)
		if err != nil {
			return err
		} else if drop, err := x.checkReceipt(); drop || err != nil {
			return err
		}
		x.scratch = x.item.AppendEncoded(x.scratch[:0])
		encoded := bytes.Clone(x.scratch)
		if metaBytes += int64(len(encoded)); metaBytes > spool.MaxMetaBytes {
			return payload.TooMuchMeta()
		}
		if err := x.purse.reserve(itemCost(encoded)); err != nil {
			return err
		}
		x.items = slices.Grow(x.items, item.Of-len(x.items))
		x.addItem(spool.Item{Meta: encoded, Manifest: manifest, Context: item.Context, Data: item.Data})
		// As substrings, the names would keep each item's whole meta file in memory.
		added := &x.items[len(x.items)-1]
		added.Feed, added.Type = reuse(&feed, added.Feed), reuse(&kind, added.Type)
		return nil
	})
}

// reuse returns a copy of text, and the same copy for as long as text stays the same.
func reuse(last *string, text string) string {
	if *last != text {
		*last = strings.Clone(text)
	}
	return *last
}

// settleZipItem leaves the finished meta in x.item, and returns the manifest to store with it.
func (x *exchange) settleZipItem(item payload.Item) (manifest *spool.Part, err error) {
	x.item.CopyFrom(x.claims)
	x.settings.stamper.dropRequestIdentity(&x.item, item.Meta)
	if err = x.settings.keys.admitAll(&x.item, item.Meta); err == nil {
		err = x.stampItem()
	}
	if err == nil {
		x.item.Set(sizeKey, strconv.FormatInt(item.Data.Size, 10))
		manifest, err = x.manifestOf(item)
	}
	if err == nil {
		return manifest, x.authorizeItem()
	}
	if refusal, ok := errors.AsType[*auth.Refusal](err); ok {
		refusal.Reason = fmt.Sprintf("zip entry %+.100q: %s", item.Name, refusal.Reason)
	}
	return nil, err
}
