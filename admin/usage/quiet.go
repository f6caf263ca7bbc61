package usage

import (
	"cmp"
	"slices"
	"time"
)

const (
	hourSeconds = 3600
	pulseHours  = 768 // a little over a Month
)

// Pulse says when a feed has had data. Times are Unix seconds.
type Pulse struct {
	First int64 `json:"first"`
	Last  int64 `json:"last"`
	// Hours has a bit for each of the hours up to that of Last, at the hour's number modulo pulseHours.
	Hours [pulseHours / 64]uint64 `json:"hours"`
}

func bitOf(hour int64) (word int, mask uint64) {
	i := uint64(hour) % pulseHours
	return int(i / 64), 1 << (i % 64)
}

func (p *Pulse) beat(second int64) {
	hour := second / hourSeconds
	if p.First == 0 || second < p.First {
		p.First = second
	}
	for passed := max(p.Last/hourSeconds+1, hour-pulseHours+1); passed <= hour; passed++ {
		word, mask := bitOf(passed)
		p.Hours[word] &^= mask
	}
	word, mask := bitOf(hour)
	p.Hours[word] |= mask
	p.Last = second // also if a clock was set back, or the feed would look alive until that time came again
}

// hours returns the numbers of those that had data.
func (p *Pulse) hours() (active []int64) {
	for hour := p.Last/hourSeconds - pulseHours + 1; hour <= p.Last/hourSeconds; hour++ {
		if word, mask := bitOf(hour); p.Hours[word]&mask != 0 {
			active = append(active, hour)
		}
	}
	return active
}

// Pulses returns a copy of each feed's.
func (m *Meter) Pulses() map[string]Pulse {
	pulses := map[string]Pulse{}
	m.eachRow(func(r *row) {
		if r.pulse != nil {
			pulses[r.feed] = *r.pulse
		}
	})
	return pulses
}

// Quiet is a feed that has been silent for longer than is usual for it.
type Quiet struct {
	Feed        string    `json:"feed"`
	LastReceipt time.Time `json:"lastReceipt"`
	Since       time.Time `json:"since"` // when its silence became unusual
}

// FindQuiet judges each feed by the pulses of all nodes. It is quiet once it has been silent for grace, and for one and a
// half times its usual pause on top. A feed whose data all came within grace has no habit to break, and is left out.
func FindQuiet(nodes []map[string]Pulse, grace time.Duration, now time.Time) (quiet []Quiet) {
	feeds := map[string][]Pulse{}
	for _, pulses := range nodes {
		for feed, p := range pulses {
			feeds[feed] = append(feeds[feed], p)
		}
	}
	for feed, pulses := range feeds {
		first := time.Unix(slices.MinFunc(pulses, func(a, b Pulse) int { return cmp.Compare(a.First, b.First) }).First, 0)
		last := time.Unix(slices.MaxFunc(pulses, func(a, b Pulse) int { return cmp.Compare(a.Last, b.Last) }).Last, 0).UTC()
		if last.Sub(first) < grace || now.Sub(last) <= grace {
			continue
		}
		if since := last.Add(grace + usualPause(pulses)*3/2); now.After(since) {
			quiet = append(quiet, Quiet{feed, last, since})
		}
	}
	slices.SortFunc(quiet, func(a, b Quiet) int { return cmp.Or(b.Since.Compare(a.Since), cmp.Compare(a.Feed, b.Feed)) })
	return quiet
}

// usualPause returns the second longest run of hours without data, so that one outage does not excuse the next.
func usualPause(pulses []Pulse) time.Duration {
	var hours []int64
	for _, p := range pulses {
		hours = append(hours, p.hours()...)
	}
	slices.Sort(hours)
	hours = slices.Compact(hours)
	if len(hours) < 2 {
		return 0
	}
	pauses := make([]int64, len(hours)-1)
	for i := range pauses {
		pauses[i] = hours[i+1] - hours[i] - 1
	}
	slices.Sort(pauses)
	return time.Duration(pauses[max(0, len(pauses)-2)]) * time.Hour
}
