package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"

	"feedgate/node/localcluster"
)

const changesPerRound = 10

// propagate drops a file on each node in turn, and deletes it on the next. It adds the milliseconds until all nodes
// accept its sender, and until all refuse. Asking the nodes, one after another, is included in both.
func (s *subject) propagate(accepted, refused *samples) {
	for range changesPerRound {
		name := "sender-" + rand.Text()
		file, sender := localcluster.DNIdentity(name)
		i := len(*accepted)
		from, other := s.nodes[i%len(s.nodes)], s.nodes[(i+1)%len(s.nodes)]
		accepted.add(1000 * seconds(func() {
			s.r.must(from.Drop(name+".json", file))
			s.everywhere(sender, http.StatusOK)
		}))
		s.r.pause(100 * time.Millisecond) // each change meets a quiet cluster
		if refused == nil {
			continue
		}
		s.r.must(localcluster.Until(s.r.ctx, "the file is mirrored", func() bool { return other.Has(name + ".json") }))
		refused.add(1000 * seconds(func() {
			s.r.must(other.Delete(name + ".json"))
			s.everywhere(sender, http.StatusUnauthorized)
		}))
		s.r.pause(100 * time.Millisecond)
	}
}

func propagation(r *run) {
	s := r.start(3, trustLoopback)
	var accepted, refused samples
	for range r.rounds {
		s.propagate(&accepted, &refused)
	}
	report("A file renamed into one of three nodes, until all accept its DN", accepted.show("%.1f")+" ms", "15 ms", accepted.median() <= 15)
	report("A file deleted, until all three refuse", refused.show("%.0f")+" ms", "400 ms", refused.median() <= 400)
}

func entry(owner, credential string) string {
	return fmt.Sprintf(`{%s, "expiryDateEpochMs": 4102444800000, "streamMetaData": {"AccountId": %q, "System": "bench"}}`, credential, owner)
}

func identityFile(entries ...string) []byte {
	return []byte(`{"dataFeedIdentities": [` + strings.Join(entries, ",\n") + `]}`)
}

// fill drops files of keys and DNs in equal parts, each with its own owner, and waits until all are in force everywhere.
func (s *subject) fill(files, each int) (took float64) {
	contents := make([][]byte, files)
	for f := range files {
		entries := []string{entry("probe", fmt.Sprintf(`"type": "CERTIFICATE_DN", "certificateDn": "CN=probe%d"`, f))}
		for i := 1; i < each; i++ {
			credential := fmt.Sprintf(`"type": "CERTIFICATE_DN", "certificateDn": "/C=UK/O=Acme/OU=Senders/CN=host-%d-%d"`, f, i)
			if i%2 == 0 {
				credential = fmt.Sprintf(`"type": "DATA_FEED_KEY", "hashAlgorithm": "ARGON2", "salt": %q, "hash": "%048x%048x"`, rand.Text(), f, i)
			}
			entries = append(entries, entry(fmt.Sprint(f, "-", i), credential))
		}
		contents[f] = identityFile(entries...)
	}
	return seconds(func() {
		for f, content := range contents {
			s.r.must(s.Drop(fmt.Sprintf("fill-%d.json", f), content))
		}
		for f := range files {
			s.everywhere(localcluster.Headers{"X-SSL-CLIENT-S-DN": fmt.Sprint("CN=probe", f)}, http.StatusOK)
		}
	})
}

func manyIdentities(r *run) {
	few, many := r.start(3, trustLoopback), r.start(3, trustLoopback)
	few.fill(1, 10)
	many.fill(100, 1000)
	r.pause(3 * time.Second)
	resting, loading := many.resident()
	fewSender, manySender := few.newKey(), many.newKey()
	r.pause(time.Second)
	many.resident() // Argon2 has its own allowance

	var fewRate, manyRate, fewTime, manyTime samples
	for round := range r.rounds {
		turns := []func(){
			func() { fewRate.add(few.rate(fewSender)) },
			func() { many.profile("identities"); manyRate.add(many.rate(manySender)) },
		}
		turns[round%2]() // the second runs while the disk still frees the first's files, so they take turns at that
		turns[1-round%2]()
		few.propagate(&fewTime, nil)
		many.propagate(&manyTime, nil)
	}
	_, loaded := many.resident()
	rates, slower := manyRate.over(fewRate), manyTime.median()/fewTime.median()
	report("100,000 identities in 100 files, against 10: rate", rates.show("%.2f")+" ×", "0.95 ×", rates.median() >= 0.95)
	report("… a new small file", fmt.Sprintf("%.2f × the time: %s ms against %s", slower, manyTime.show("%.1f"), fewTime.show("%.1f")), "2 ×", slower <= 2)
	report("… memory", fmt.Sprintf("%.0f MiB; peak %.0f while loading them, %.0f under load", resting, loading, loaded),
		"250 MiB", max(loading, loaded) <= 250)
}

// stroomKey returns an entry as Stroom would write it, with a random salt, and its sender's headers.
func (r *run) stroomKey(owner string, cost int) (string, localcluster.Headers) {
	key := "sdk_" + strings.NewReplacer("I", "i", "O", "o").Replace(strings.Repeat(rand.Text(), 5)[:128])
	hash, err := bcrypt.GenerateFromPassword([]byte(key[:72]), cost)
	r.must(err)
	sender := localcluster.Bearer(key)
	sender["AccountId"] = owner
	return entry(owner, fmt.Sprintf(`"type": "DATA_FEED_KEY", "hashAlgorithm": "BCRYPT_2A", "hash": %q`, hash)), sender
}

// firstUse drops a file, and returns the seconds until its sender is accepted from an address of its own.
func (s *subject) firstUse(file []byte, sender localcluster.Headers) float64 {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	elsewhere := &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}}
	return seconds(func() {
		s.r.must(s.Drop(rand.Text()+".json", file))
		s.r.must(localcluster.Until(s.r.ctx, "the new key is accepted", func() bool {
			return s.post(elsewhere, bytes.NewReader(nil), 0, sender) == http.StatusOK
		}))
	})
}

func wrongKeyFlood(r *run) {
	s := r.start(1, "")
	var unused []string // a wrong key is hashed only against keys that the node has not seen in use
	for i := range 10 {
		made, _ := r.stroomKey(fmt.Sprint("owner", i%2), bcrypt.DefaultCost)
		unused = append(unused, made)
	}
	r.must(s.Drop("unused.json", identityFile(unused...)))
	good := s.newKey()

	var usual, flooded, ownKey, stroomKey samples
	for round := range r.rounds {
		own := r.issueKey()
		foreign, foreignSender := r.stroomKey(fmt.Sprint("new", round), bcrypt.DefaultCost)
		usual.add(s.rate(good))

		hashes := s.slowHashes()
		flood := r.startLoad(s.url(), fmt.Sprintf("%s\nn = %d", wrongKeysLua, round*1e9), nil, 2*r.round+2*time.Second)
		r.pause(time.Second)
		s.profile("flood")
		measured := r.rate(s.url(), "", good)
		flooded.add(measured.rate)

		busy := r.startLoad(s.url(), "", good, r.round)
		r.pause(200 * time.Millisecond)
		ownKey.add(s.firstUse(own.Data, localcluster.Bearer(own.Key)))
		stroomKey.add(s.firstUse(identityFile(foreign), foreignSender))
		s.settle(measured.good + busy().good)
		r.require(flood().good == 0, "a wrong key was accepted")
		r.require(s.slowHashes() > hashes+2, "the flood cost no hash, so it measured nothing")
	}
	kept := flooded.over(usual)
	report("Good senders, while 64 connections send wrong keys", kept.show("%.2f")+" × their usual rate", "0.5 ×", kept.median() >= 0.5)
	report("… a new key from `key new`, from another address", ownKey.show("%.2f")+" s", "1 s", ownKey.median() <= 1)
	report("… a new Stroom-made key with its owner header", stroomKey.show("%.2f")+" s", "3 s", stroomKey.median() <= 3)
}

func restartWithKeys(r *run) {
	s := r.start(1, "")
	var entries []string
	var senders []localcluster.Headers
	for i := range 1000 {
		made, sender := r.stroomKey(fmt.Sprint("owner", i), bcrypt.MinCost) // only the count of hashes matters here
		entries, senders = append(entries, made), append(senders, sender)
	}
	r.must(s.Drop("keys.json", identityFile(entries...)))
	useAll := func() float64 {
		for _, sender := range senders {
			s.everywhere(sender, http.StatusOK)
		}
		return s.slowHashes()
	}
	before := useAll()
	s.restart()
	after := useAll()
	report("A restart with 1,000 keys in use", fmt.Sprintf("%.0f slow hashes before, %.0f after", before, after), "None repeated", before > 0 && after == 0)
}
