package copies

import (
	"context"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strconv"
	"sync"
	"time"

	"feedgate/cluster"
	"feedgate/store"
	"feedgate/store/spool"
)

const (
	claimPrefix = "takeover/"
	// These keep a claim within the size of a record. A larger copy is taken over in several claims.
	claimSpans = 400
	claimZips  = 8000
	// claimsLast is how long a finished claim is kept, for an owner or another holder that comes back.
	claimsLast = 30 * 24 * time.Hour
	commitWait = 10 * time.Second
)

// stage is how far a takeover has come.
type stage string

const (
	claimed stage = "claimed"
	adopted stage = "adopted" // the data is the claimer's own
	copied  stage = "copied"  // and has a second copy again, so its former owner may let go of it
)

// claim is the replicated record that one node delivers a part of another's data. The claims on a spool are numbered,
// and a number is taken only once, so each claim is made in knowledge of all before it. A node that had only a report
// makes a claim on nothing, which records that report.
type claim struct {
	Spool  string    `json:"spool"`
	By     copyName  `json:"by"`
	Stage  stage     `json:"stage"`
	Time   time.Time `json:"time"`
	Report report    `json:"report"`

	Destinations []string     `json:"destinations,omitempty"` // their ids
	Spans        spans        `json:"spans,omitempty"`
	Refused      []spool.Span `json:"refused,omitempty"`
	Zips         []string     `json:"zips,omitempty"` // by identity
	HandOver     bool         `json:"handOver,omitempty"`

	Name    string `json:"name"` // of the record
	version uint64
}

func (c claim) hasData() bool { return len(c.Spans)+len(c.Zips) > 0 }

// claimRecords reads and writes claims. A node of the first release stores them like any record and has no use for them.
type claimRecords struct {
	store   *store.Store
	cluster *cluster.Node

	mu      sync.Mutex
	decoded map[string]claim
}

// all returns the claims in this node's state, in order of spool and number.
func (r *claimRecords) all() (claims []claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	decoded := make(map[string]claim, len(r.decoded))
	for entry := range r.store.State().Records(claimPrefix) {
		c := r.decoded[entry.Name]
		if c.version != entry.Version {
			if c = (claim{}); json.Unmarshal(entry.Data, &c) != nil {
				continue
			}
			c.Name, c.version = entry.Name, entry.Version
		}
		decoded[entry.Name], claims = c, append(claims, c)
	}
	r.decoded = decoded
	return claims
}

func (r *claimRecords) of(spoolID string) []claim {
	return slices.DeleteFunc(r.all(), func(c claim) bool { return c.Spool != spoolID })
}

// add commits c as the next after earlier, and fails if another claim came first.
func (r *claimRecords) add(ctx context.Context, c claim, earlier []claim) error {
	number := 0
	if len(earlier) > 0 {
		number, _ = strconv.Atoi(path.Base(earlier[len(earlier)-1].Name))
	}
	c.Name = fmt.Sprintf("%s%s/%08d", claimPrefix, c.Spool, number+1)
	return r.put(ctx, c)
}

func (r *claimRecords) put(ctx context.Context, c claim) error {
	data, err := json.Marshal(c)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, commitWait)
	defer cancel()
	return r.store.PutRecord(ctx, c.Name, data, c.version)
}

// gone reports whether a spool is out of the cluster for good: its node was replaced or removed, or runs with another.
func gone(members []cluster.Member, spoolID, nodeID string) bool {
	return !slices.ContainsFunc(members, func(m cluster.Member) bool {
		return m.Tags[spoolTag] == spoolID || m.ID == nodeID && (!m.Alive || m.Tags[spoolTag] == "")
	})
}
