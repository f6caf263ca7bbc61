package stroomkey

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"feedgate/internal/durable"
	"feedgate/internal/pause"
)

const savedVersion = 1

type savedKeys struct {
	Version int                 `json:"version"`
	URL     string              `json:"url"` // as a digest; another Stroom's answers say nothing
	Keys    map[string]verified `json:"keys"`
}

func (v *Verifier) urlDigest() string {
	sum := digestOf(v.url, Permissions{})
	return hex.EncodeToString(sum[:8])
}

func (v *Verifier) load() error {
	var saved savedKeys
	data, err := os.ReadFile(v.File)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if saved.Version > savedVersion {
		return fmt.Errorf("%s has format %d, from a newer feedgate; run that, or delete the file", v.File, saved.Version)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		v.Logger.Warn("the API keys that Stroom has verified could not be read, so it is asked again", "file", v.File, "err", err)
	}
	for text, known := range saved.Keys {
		if id, _ := hex.DecodeString(text); len(id) == len(digest{}) && saved.URL == v.urlDigest() {
			v.good.Set(digest(id), known)
		}
	}
	return nil
}

func (v *Verifier) changed() {
	select {
	case v.unsaved <- struct{}{}:
	default:
	}
}

// Run saves each change, at most once a second, until ctx ends.
func (v *Verifier) Run(ctx context.Context) error {
	for live := true; live; {
		select {
		case <-v.unsaved:
			v.save()
			live = pause.For(ctx, time.Second, nil)
		case <-ctx.Done():
			live = false
		}
	}
	v.renewals.Close()
	if v.calls.Close(); len(v.unsaved) > 0 {
		v.save()
	}
	return nil
}

// save deletes a file that it cannot replace, since that may hold a key which Stroom has refused since.
func (v *Verifier) save() {
	saved := savedKeys{savedVersion, v.urlDigest(), map[string]verified{}}
	for id, known := range v.good.All() {
		if v.age(known) < v.Client.Config.MaxPersistedAge.Std() {
			saved.Keys[hex.EncodeToString(id[:])] = known
		}
	}
	data, err := json.Marshal(saved)
	if err == nil {
		err = durable.WriteFile(v.File, data)
	}
	if err != nil {
		_ = os.Remove(v.File)
		v.Logger.Warn("the API keys that Stroom has verified could not be saved; after a restart they need Stroom", "err", err)
	}
}
