package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// Topics have a cluster and a schedule of their own: JetStream takes seconds to elect and to refill a replica, so the
// other trial's quick run of wipes could destroy every copy, which no promise covers.
const (
	topicSettings = "messaging: {enabled: true, routeListen: '0.0.0.0:8094', mqttListen: '', minFreeSpace: 0}\n"
	topicKey      = "a-key-for-the-fault-suite"
	topicUsers    = `{"users": [{"name": "u", "project": "p", "token": "` + topicKey + `", "roles": ["admin"]}], "roles": [
		{"resource": "topics:create", "roles": ["admin"]}, {"resource": "topics:publish", "roles": ["admin"]},
		{"resource": "subscriptions:create", "roles": ["admin"]}, {"resource": "subscriptions:pull", "roles": ["admin"]},
		{"resource": "subscriptions:acknowledge", "roles": ["admin"]}]}`
	// topicHold outlasts JetStream's election, so that the two nodes that are left take messages.
	topicHold = 11 * time.Second
)

// messages publishes batches through every node, and pulls them meanwhile. Each id that it was given must be pulled,
// and hold what it sent.
type messages struct {
	*lab
	acknowledged history.Log[history.Item]
	pulled       history.Log[history.Item]
}

// topicEpisodes pause, cut off and kill each node in turn, so as to meet whichever leads the topic. They end with a link
// cut, under which two nodes may each try to lead, and with the death of all nodes at once.
func topicEpisodes() (episodes []episode) {
	add := func(f fault, victim int) {
		episodes = append(episodes, episode{faults: []fault{f}, victim: victim, hold: topicHold, recover: true})
	}
	for _, f := range []fault{{name: "pause", inject: pause}, {name: "partition", inject: isolate}, {name: "kill -9", inject: kill}} {
		for victim := range clusterSize {
			add(f, victim)
		}
	}
	add(fault{name: "one link cut", inject: cutOneLink}, 0)
	return append(episodes, episode{faults: []fault{{name: "kill -9 of all nodes", inject: killAll, alone: true}}, recover: true})
}

func (s *suite) topicTrial(ctx context.Context) error {
	l, err := openLab(ctx, s.site("topics", 253), topicSettings, false)
	defer l.close()
	if err != nil {
		return err
	}
	m := &messages{lab: l}
	if err := m.prepare(ctx); err != nil {
		return err
	}
	counts := tally{}
	stop := background(ctx, func(ctx context.Context) { drive(ctx, s.Seeds[0], m.clients()) })
	err = playAll(ctx, l, topicEpisodes(), 0, counts)
	stop()
	if err == nil {
		err = m.check(ctx, counts)
	}
	if err != nil {
		return fmt.Errorf("topics: %w", err)
	}
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		fmt.Printf("topics: every promise held. %s: %d\n", what, counts[what])
	}
	return nil
}

func (m *messages) call(ctx context.Context, n *node, method, path, body string, reply any) error {
	answer := localcluster.Do(ctx, method, "http://"+n.Listen+"/v1/projects/p/"+path, body, localcluster.Headers{"x-api-key": topicKey})
	if method == http.MethodPut && answer.Status == http.StatusConflict { // an earlier try made it
		return nil
	} else if answer.Status != http.StatusOK {
		return fmt.Errorf("%s answers %s with %d %s", n.Name, path, answer.Status, answer.Body)
	}
	return json.Unmarshal([]byte(answer.Body), reply)
}

func (m *messages) prepare(ctx context.Context) error {
	n := m.Nodes[0]
	return errors.Join(n.Drop("argo.json", []byte(topicUsers)), m.await(ctx, func(ctx context.Context) error {
		if err := m.call(ctx, n, http.MethodPut, "topics/t", "", &struct{}{}); err != nil {
			return err
		}
		return m.call(ctx, n, http.MethodPut, "subscriptions/s", `{"topic":"projects/p/topics/t","ackDeadlineSeconds":600}`, &struct{}{})
	}))
}

func (m *messages) clients() (clients []client) {
	for _, n := range m.Nodes {
		publish := func(ctx context.Context, random *rand.Rand) time.Duration {
			ctx, cancel := context.WithTimeout(ctx, requestTimeout)
			defer cancel()
			batch := make([]map[string]string, 1+random.IntN(4))
			for i := range batch {
				batch[i] = map[string]string{"data": base64.StdEncoding.EncodeToString(fmt.Append(nil, random.Uint64(), random.Uint64()))}
			}
			body, _ := json.Marshal(map[string]any{"messages": batch}) // only strings
			var reply struct{ MessageIDs []string }
			if m.call(ctx, n, http.MethodPost, "topics/t:publish", string(body), &reply) == nil {
				for i, id := range reply.MessageIDs {
					m.acknowledged.Add(history.Item{ID: id, Hash: fsm.Hash([]byte(batch[i]["data"]))})
				}
			}
			return 10 * time.Millisecond
		}
		clients = append(clients, publish, publish)
	}
	consume := func(ctx context.Context, random *rand.Rand) time.Duration {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		_, _ = m.consume(ctx, pick(random, m.Nodes)) // what it missed comes again
		return 100 * time.Millisecond
	}
	return append(clients, consume)
}

// consume pulls and acknowledges some messages, and reports whether there were any.
func (m *messages) consume(ctx context.Context, n *node) (more bool, err error) {
	var reply struct {
		ReceivedMessages []struct {
			AckID   string
			Message struct{ MessageID, Data string }
		}
	}
	if err := m.call(ctx, n, http.MethodPost, "subscriptions/s:pull", `{"maxMessages":"1000"}`, &reply); err != nil {
		return false, err
	}
	last := ""
	for _, r := range reply.ReceivedMessages {
		m.pulled.Add(history.Item{ID: r.Message.MessageID, Hash: fsm.Hash([]byte(r.Message.Data))})
		last = r.AckID
	}
	if last == "" {
		return false, nil
	}
	return true, m.call(ctx, n, http.MethodPost, "subscriptions/s:acknowledge", `{"ackIds":["`+last+`"]}`, &struct{}{})
}

// check pulls the rest of the topic, through each node in turn.
func (m *messages) check(ctx context.Context, counts tally) error {
	for round, more := 0, true; more; round++ {
		if err := m.await(ctx, func(ctx context.Context) (err error) {
			more, err = m.consume(ctx, m.Nodes[round%clusterSize])
			return err
		}); err != nil {
			return err
		}
	}
	for _, n := range m.Nodes {
		if strings.Contains(n.Log(), "log was lost") {
			return fmt.Errorf("%s took the topic's log for lost; see %s", n.Name, n.LogFile)
		}
	}
	acknowledged := m.acknowledged.Events()
	if len(acknowledged) == 0 {
		return errIdle
	}
	counts["Messages acknowledged"] += len(acknowledged)
	return history.Delivered(acknowledged, m.pulled.Events())
}
