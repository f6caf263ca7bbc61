package slowhash

import (
	"maps"
	"math"
	"net/netip"
	"sync/atomic"
	"time"
)

// Times below are seconds of hashing.
const (
	// halfLife is how soon wasted time is forgiven.
	halfLife = 30 * time.Second
	// blindHandicap puts a Blind job behind Named jobs, unless those have wasted this much more.
	blindHandicap = 1.0
	// fullBudget is the most that can be saved up. All but the top of it is the reserve.
	fullBudget = 3.0
	reserve    = 2.5
	// newcomerLimit is the waste up to which a client may draw on the reserve.
	newcomerLimit = 0.8
	// forgotten is the waste at which an account is dropped. Only a slow hash adds one, so this bounds their number.
	forgotten = 0.001
)

// ledger knows who has wasted how much, and how much more the node can afford.
type ledger struct {
	share  float64
	budget float64
	// overtime is elapsed time beyond what hashes are worth. It is paid off once the budget is full.
	overtime float64
	updated  time.Time
	clients  map[netip.Prefix]float64
	owners   map[string]float64
}

func newLedger(share float64, now time.Time) ledger {
	return ledger{share: share, budget: fullBudget, updated: now, clients: map[netip.Prefix]float64{}, owners: map[string]float64{}}
}

func (l *ledger) advance(now time.Time) {
	elapsed := now.Sub(l.updated)
	if elapsed < loadWindow {
		return
	}
	l.updated = now
	earned := l.budget + l.share*elapsed.Seconds()
	l.budget = min(fullBudget, earned)
	l.overtime = max(0, l.overtime-(earned-l.budget))
	factor := math.Exp2(-elapsed.Seconds() / halfLife.Seconds())
	forgive(l.clients, factor)
	forgive(l.owners, factor)
}

func forgive[K comparable](waste map[K]float64, factor float64) {
	for k := range waste {
		waste[k] *= factor
	}
	maps.DeleteFunc(waste, func(_ K, w float64) bool { return w < forgotten })
}

// charge records a hash that did not match. On a crowded machine most of its elapsed time is waiting. That part holds
// back wasteful clients all the more, but does not spend the reserve.
func (l *ledger) charge(j *job, elapsed, usual time.Duration, busy bool, now time.Time) {
	l.advance(now)
	took := min(elapsed, 2*usual)
	l.clients[j.client] += took.Seconds()
	l.owners[j.Owner] += took.Seconds()
	if busy {
		l.budget -= took.Seconds()
		l.overtime = min(fullBudget, l.overtime+(elapsed-took).Seconds())
	}
}

// next returns the job that has the best claim to a worker now, the oldest among equals, or nil.
func (l *ledger) next(jobs []*job, busy bool, now time.Time) *job {
	l.advance(now)
	var best *job
	var least float64
	for _, j := range jobs {
		if j.running {
			continue
		}
		if j.Class == Proven {
			return j
		}
		waste := l.clients[j.client]
		if busy && (l.budget <= 0 || l.budget-l.overtime < reserve && waste > newcomerLimit) {
			continue
		}
		// The address weighs more than the owner, which anyone can name.
		waste += l.owners[j.Owner] / 4
		if j.Class == Blind {
			waste += blindHandicap
		}
		if best == nil || waste < least {
			best, least = j, waste
		}
	}
	return best
}

// greediest returns the newest waiting job of the client, and then the owner, that has the most places in the queue.
// It returns a Proven job only if no other is waiting.
func greediest(jobs []*job) *job {
	clients, owners := map[netip.Prefix]int{}, map[string]int{}
	for _, j := range jobs {
		clients[j.client]++
		owners[j.Owner]++
	}
	worst, most := jobs[len(jobs)-1], 0
	for _, j := range jobs {
		if places := clients[j.client]*len(jobs) + owners[j.Owner]; !j.running && j.Class != Proven && places >= most {
			worst, most = j, places
		}
	}
	return worst
}

const (
	loadWindow = 100 * time.Millisecond
	// busyRate is the accepted requests a second from which good senders are taken to need the processors.
	busyRate = 50
)

// load tells whether the node is busy. All but served is guarded by the Pool's lock.
type load struct {
	served  atomic.Uint64
	sampled time.Time
	wasBusy bool
}

func (l *load) busy(now time.Time) bool {
	if elapsed := now.Sub(l.sampled); elapsed >= loadWindow {
		l.sampled, l.wasBusy = now, float64(l.served.Swap(0)) >= busyRate*elapsed.Seconds()
	}
	return l.wasBusy
}
