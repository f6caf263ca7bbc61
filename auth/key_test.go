package auth_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"feedgate/auth"
	"feedgate/auth/slowhash"
	"feedgate/test/testutil"
)

func TestEveryStroomKeyIsAcceptedForOneHash(t *testing.T) {
	data, err := os.ReadFile("../store/identity/keyhash/testdata/stroom-keys.json")
	var vectors []map[string]string
	if err != nil || json.Unmarshal(data, &vectors) != nil {
		t.Fatal("no vectors", err)
	}
	f := newFixture(t)
	for i, v := range vectors {
		owner := fmt.Sprint("owner", i)
		e := entryOf(owner, time.Hour, "hash", v["hash"])
		e["salt"], e["hashAlgorithm"] = v["salt"], v["hashAlgorithm"]
		f.put(owner+".json", e)
		f.accepts(withKey(v["key"]), owner)
		f.accepts(from(stranger, "Authorization: "+v["key"]), owner)
		f.accepts(from(stranger, "Authorization: bearer  "+v["key"], "AccountId: someone else"), owner)
	}
	f.hashed(5)
	otherTail := func(key string) string { return key[:len(key)-4] + "2222" }
	f.accepts(withKey(otherTail(vectors[0]["key"])), "owner0") // bcrypt reads 72 bytes
	f.refuses(withKey(otherTail(vectors[2]["key"])), 313, "not known")
	f.hashed(5)
}

func TestAnIssuedKeyIsFoundByLookUpAndAWrongOneCostsNothing(t *testing.T) {
	f := newFixture(t, func(o *auth.Options) { o.Config.MaxKeysWithoutOwner = 0 })
	first, second := f.issue("1000", "argon2"), f.issue("2000", "bcrypt")
	f.refuses(withKey(newKey(), "AccountId: 1000"), 313, "not known")
	f.refuses(withKey(first.Key[:100]), 313, "malformed (100 characters)")
	f.hashed(0)
	f.put("stroom.json", stroomKey(newKey(), "3000", time.Hour))
	for range 2 {
		f.accepts(withKey(first.Key), "1000")
		got := f.accepts(withKey(second.Key), "2000")
		if got.Scheme != "DATA_FEED_KEY" || got.Owner != "2000" || got.Meta.Get("accountid") != "2000" || got.Source != second.FileName+" entry 1" {
			t.Errorf("got %+v", got)
		}
		f.refuses(withKey(second.Key[:130]+"222222"), 313, "not known")
	}
	f.hashed(2)
}

func TestADerivedSaltAloneOpensNothing(t *testing.T) {
	f := newFixture(t)
	made := f.issue("1000", "argon2")
	var file map[string][]entry
	if err := json.Unmarshal(made.Data, &file); err != nil {
		t.Fatal(err)
	}
	e := file["dataFeedIdentities"][0]
	e["hash"] = fmt.Sprintf("%096d", 0)
	f.put(made.FileName, e)
	f.refuses(withKey(made.Key), 313, "not known")
}

func TestRevocationExpiryAndEditsApplyAtOnceToAKnownKey(t *testing.T) {
	f, key := newFixture(t), newKey()
	e := stroomKey(key, "1000", time.Hour)
	f.put("a.json", e)
	f.accepts(withKey(key), "1000")
	f.remove("a.json")
	f.refuses(withKey(key), 313, "not known")
	e["streamMetaData"] = entry{"AccountId": "2000"}
	f.put("b.json", e)
	f.accepts(withKey(key), "2000")
	f.elapsed.Store(int64(time.Hour))
	f.refuses(withKey(key), 314, "expired")
	f.hashed(1)

	f.put("reissued.json", stroomKey(key, "3000", 2*time.Hour))
	f.accepts(withKey(key), "3000")
	f.hashed(2)
}

func TestAnExpiredKeyIsToldSoEvenIfNeverSeen(t *testing.T) {
	f, key := newFixture(t), newKey()
	f.put("a.json", stroomKey(key, "1000", time.Minute))
	made := f.issue("2000", "argon2")
	f.elapsed.Store(int64(2 * time.Hour))
	f.refuses(withKey(made.Key), 314, "expired")
	f.hashed(0)
	f.refuses(withKey(key), 314, "expired")
	f.refuses(withKey(key), 314, "expired")
	f.hashed(1)
}

func TestOldExpiredKeysAddFewHashes(t *testing.T) {
	f := newFixture(t)
	for i := range 30 {
		f.put(fmt.Sprint(i, ".json"), stroomKey(newKey(), "1000", -time.Duration(i+1)*time.Hour))
	}
	f.refuses(withKey(newKey(), "AccountId: 1000"), 313, "not known")
	f.hashed(16)
}

func TestOfSeveralMatchesTheLatestExpiryWins(t *testing.T) {
	f, key := newFixture(t), newKey()
	later := stroomKey(key, "later", 2*time.Hour)
	f.put("a.json", stroomKey(key, "sooner", time.Hour), later, stroomKey(key, "expired", -time.Hour))
	f.accepts(withKey(key), "later")
	f.put("b.json", entryOf("latest", 3*time.Hour, "hash", later["hash"].(string)))
	f.accepts(withKey(key), "latest")
	f.accepts(withKey(key, "AccountId: later"), "later")
	f.hashed(1)
}

// putKeys adds a file of Stroom keys, owned by 0, 1, 2 and so on. The first expires first, so it is tried last.
func (f *fixture) putKeys(count int) (keys []string) {
	var entries []entry
	for i := range count {
		keys = append(keys, newKey())
		entries = append(entries, stroomKey(keys[i], fmt.Sprint(i), time.Duration(i+1)*time.Hour))
	}
	f.put("keys.json", entries...)
	return keys
}

func TestNoPairIsHashedTwiceAndKnownIdentitiesAreLeftOut(t *testing.T) {
	f := newFixture(t)
	keys, wrong := f.putKeys(5), newKey()
	f.accepts(withKey(keys[2], "AccountId: 2"), "2")
	f.hashed(1)
	f.refuses(withKey(wrong, "AccountId: 3"), 313, "not known")
	f.refuses(withKey(wrong), 313, "not known")
	f.hashed(1 + 4)
	f.accepts(withKey(keys[0], "AccountId: 4"), "0")
	f.hashed(1 + 4 + 4)
}

func TestConcurrentRequestsShareTheirHashes(t *testing.T) {
	f := newFixture(t, func(o *auth.Options) { o.Config.SlowHashWorkers = 4 })
	f.putKeys(6)
	wrong := newKey()
	var senders sync.WaitGroup
	for i := range 64 {
		senders.Go(func() { f.refuses(withKey(wrong, fmt.Sprint("AccountId: ", i%8)), 313, "not known") })
	}
	senders.Wait()
	f.hashed(6)
	made := f.issue("1000", "argon2")
	for range 1000 {
		senders.Go(func() { f.accepts(withKey(made.Key), "1000") })
	}
	senders.Wait()
	f.hashed(7)
}

func TestAnOwnerMayHaveMoreKeysThanOneBatch(t *testing.T) {
	f, key := newFixture(t), newKey()
	entries := []entry{stroomKey(key, "1000", time.Hour)}
	for range 130 {
		entries = append(entries, stroomKey(newKey(), "1000", 2*time.Hour))
	}
	f.put("a.json", entries...)
	f.accepts(withKey(key, "AccountId: 1000"), "1000")
	f.hashed(131)
}

func TestWithManyStroomKeysEvenAKnownOneNeedsItsOwner(t *testing.T) {
	f := newFixture(t, func(o *auth.Options) { o.Config.MaxKeysWithoutOwner = 3 })
	keys := f.putKeys(4)
	for range 2 {
		f.refuses(withKey(keys[3]), 313, "needs its owner in the AccountId header")
		f.refuses(withKey(keys[3], "AccountId: nobody"), 313, "receive.maxKeysWithoutOwner")
		f.accepts(withKey(keys[3], "AccountId: 3"), "3")
	}
	f.hashed(1)
	f.elapsed.Store(int64(time.Hour)) // one expires
	f.accepts(withKey(keys[3]), "3")
	f.accepts(withKey(keys[2]), "2")
}

func TestRequireOwnerHeaderHoldsForEveryKey(t *testing.T) {
	f := newFixture(t, func(o *auth.Options) { o.Config.RequireOwnerHeader = true })
	keys := f.putKeys(2)
	for key, owner := range map[string]string{keys[0]: "0", f.issue("1000", "argon2").Key: "1000"} {
		for range 2 {
			f.refuses(withKey(key), 313, "receive.requireOwnerHeader")
			f.refuses(withKey(key, "AccountId: 1"), 313, "receive.requireOwnerHeader")
			f.accepts(withKey(key, "AccountId: "+owner), owner)
		}
	}
}

func TestARestartRepeatsNoHash(t *testing.T) {
	f := newFixture(t)
	keys := f.putKeys(20)
	for _, want := range []uint64{20, 0} {
		for i, key := range keys {
			f.accepts(withKey(key, fmt.Sprint("AccountId: ", i)), fmt.Sprint(i))
		}
		f.hashed(want)
		f.stop()
		f.start()
	}
	f.remove("keys.json")
	f.refuses(withKey(keys[0], "AccountId: 0"), 313, "not known")
}

func TestAFullQueueAnswers503WhileKnownKeysGoOn(t *testing.T) {
	pool := slowhash.New(slowhash.Options{Workers: 1, Queue: 1, Share: 1})
	f := newFixture(t, func(o *auth.Options) { o.Pool = pool })
	keys := f.putKeys(2)
	f.accepts(withKey(keys[1]), "1")

	started, release := make(chan struct{}), make(chan struct{})
	go pool.Do(t.Context(), slowhash.Job{Step: func() slowhash.Result { //nolint:errcheck // it only occupies the pool
		close(started)
		<-release
		return slowhash.Result{Done: true}
	}})
	<-started
	_, _, err := f.Authenticate(withKey(keys[0]), "")
	if got, _ := errors.AsType[*auth.Refusal](err); got == nil || got.HTTPStatus != 503 || got.RetryAfter <= 0 || f.Stats().Refused != 1 {
		t.Errorf("got %#v with %+v", err, f.Stats())
	}
	f.accepts(withKey(keys[1]), "1")
	close(release)
	testutil.Until(t, "the queue is empty", func() bool { return f.Stats().Queued == 0 })
	f.accepts(withKey(keys[0]), "0")
}

func TestAKeyThatComesJustBeforeItsFileDoesNotWaitForOtherKeysHashes(t *testing.T) {
	pool := slowhash.New(slowhash.Options{Workers: 1, Queue: 8, Share: 1})
	f := newFixture(t, func(o *auth.Options) { o.Pool = pool })
	f.putKeys(3)
	early := f.issue("1000", "bcrypt")
	f.remove(early.FileName)

	occupied, release := make(chan struct{}), make(chan struct{})
	go pool.Do(t.Context(), slowhash.Job{Step: func() slowhash.Result { //nolint:errcheck // it only occupies the pool
		close(occupied)
		<-release
		return slowhash.Result{Done: true}
	}})
	<-occupied
	var sender sync.WaitGroup
	sender.Go(func() { f.accepts(withKey(early.Key), "1000") })
	testutil.Until(t, "the key waits", func() bool { return f.Stats().Queued == 2 })
	f.load(early.FileName, early.Data)
	testutil.Until(t, "the search has started again", func() bool { return f.Stats().Restarts == 1 })
	close(release)
	sender.Wait()
	f.hashed(1)
}
