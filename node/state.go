package node

import (
	"errors"
	"io/fs"
	"maps"
	"os"

	"feedgate/cluster"
	"feedgate/cluster/secret"
	"feedgate/internal/durable"
	"feedgate/internal/release"
	"feedgate/store"
	"feedgate/store/dirsync"
)

// authTag announces the digest of the authentication settings, on which the nodes should agree.
const authTag = "auth"

// replicated is the cluster, and the files that it keeps the same on every node.
type replicated struct {
	cluster   *cluster.Node
	store     *store.Store
	directory *dirsync.Syncer
}

// openDataDir locks the data directory, and returns the cluster's keys.
func (b *builder) openDataDir() (*secret.Keys, error) {
	dir := b.config.Data()
	unlock, err := dir.Lock()
	if err != nil {
		return nil, err
	}
	b.parts.onClose(func() error { unlock(); return nil })
	if b.config.SecretFile == "" {
		if err := secret.Create(dir.Secret()); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	keys, err := b.config.Keys()
	if err != nil {
		return nil, err
	}
	token := keys.AdminToken() + "\n"
	if saved, _ := os.ReadFile(dir.AdminToken()); string(saved) == token {
		return keys, nil // so that a node can restart on a full disk
	}
	return keys, durable.WriteFile(dir.AdminToken(), []byte(token))
}

// openState takes the tags that other parts want announced to the cluster.
func (b *builder) openState(keys *secret.Keys, tags map[string]string) (r replicated, err error) {
	c := b.config
	tags[authTag] = c.AuthenticationDigest()
	maps.Copy(tags, c.Messaging.Topics.Tags(c.AdvertiseHost))
	r.cluster, err = cluster.Open(cluster.Options{
		Config: c.Cluster, Name: c.Name(), Dir: c.Data().Cluster(), Keys: keys, Reads: release.Current, Logger: b.logger,
		RaftListen: c.RaftListen, GossipListen: c.GossipListen, AdvertiseHost: c.AdvertiseHost, Join: c.Join, Expect: c.Founders(),
		Tags:  tags,
		Agree: map[string]string{authTag: "authentication settings"},
	})
	if err != nil {
		return r, err
	}
	b.parts.add("cluster", r.cluster.Run)
	b.parts.onClose(r.cluster.Close)

	r.store = store.New(r.cluster, c.Identity(), b.logger)
	r.directory, err = dirsync.New(dirsync.Options{
		Dir: c.Receive.DataFeedIdentitiesDir, RecordDir: c.Data().Mirror(), Store: r.store, Logger: b.logger, Config: c.Directory,
	})
	if err != nil {
		return r, err
	}
	b.parts.add("identities directory", r.directory.Run)
	return r, nil
}

// ready returns why senders cannot be judged from the store's view, or nil. It is cheap.
func (r replicated) ready() error {
	if err := r.cluster.Ready(); err != nil {
		return err
	}
	return r.directory.Loaded()
}
