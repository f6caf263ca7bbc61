package topics_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"feedgate/messaging/topics"
	"feedgate/test/testcluster"
	"feedgate/test/topicstest"
)

// must fails the test by panicking, so that it can wrap a call.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func texts(words ...string) (messages []topics.Message) {
	for _, word := range words {
		messages = append(messages, topics.Message{Data: []byte(word)})
	}
	return messages
}

func wantLog(t *testing.T, e *topics.Engine, name topics.Name, want ...string) {
	t.Helper()
	ctx := testcluster.Context(t)
	var got []string
	for i, m := range must(e.Read(ctx, must(e.Topic(ctx, name)), 0, topics.MaxBatch)) {
		if got = append(got, string(m.Data)); m.Offset != uint64(i) {
			t.Fatalf("message %d has offset %d", i, m.Offset)
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%s holds %q, want %q", name, got, want)
	}
}

func retained(t *testing.T, e *topics.Engine, path string) (values []string) {
	t.Helper()
	name, filter, err := topics.ParseFilter(path)
	wantError(t, err, nil)
	for m, err := range e.Retained(testcluster.Context(t), name, filter) {
		wantError(t, err, nil)
		values = append(values, name.Path(m.Key)+"="+string(m.Data))
	}
	return values
}

func TestMessagesKeepTheirOrderAttributesAndSender(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	topic := must(e.Ensure(ctx, "p.t"))
	sent := topics.Message{
		Key: topics.Key{"a b", ""}, Attributes: map[string]string{"Nats-Rollup": "all\r\nx: y"},
		Sender: topics.Sender{Protocol: "MQTT", User: "pump"}, Data: []byte("one"),
	}
	if a, b := must(e.Publish(ctx, topic, sent)), must(e.Publish(ctx, topic, texts("two", "", "four")...)); a != 0 || b != 1 {
		t.Fatalf("offsets %d and %d, want 0 and 1", a, b)
	}
	wantLog(t, e, "p.t", "one", "two", "", "four")
	got := must(e.Read(ctx, topic, 0, 1))[0]
	if sent.Time = got.Time; got.Time.IsZero() || fmt.Sprint(got) != fmt.Sprint(sent) {
		t.Errorf("read %v, want %v", got, sent)
	}
	if at := must(e.OffsetAt(ctx, topic, got.Time.Add(1))); at != 1 {
		t.Errorf("the offset after the first message's time is %d", at)
	}
}

func TestARefusedBatchStoresNothing(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1, func(c *topics.Config) { c.MaxMessageSize = 4 })[0].Engine, testcluster.Context(t)
	_, err := e.Publish(ctx, must(e.Ensure(ctx, "t")), texts("fits", "does not")...)
	wantError(t, err, topics.ErrTooLarge)
	wantLog(t, e, "t")
}

func TestRetainedValuesFollowMQTTRules(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	topic := must(e.Ensure(ctx, "m"))
	if got := retained(t, e, "/tt/m/#"); got != nil {
		t.Fatalf("a new topic retains %q", got)
	}
	for _, value := range []string{"/tt/m/a=old", "/tt/m=0", "/tt/m/a=1", "/tt/m/a/=2", "/tt/m/a/b=3", "/tt/m/a.b=4", "/tt/m/*=5", "/tt/m/>="} {
		path, data, _ := strings.Cut(value, "=")
		_, key, err := topics.ParsePath(path)
		wantError(t, err, nil)
		must(e.PublishRetained(ctx, topic, topics.Message{Key: key, Data: []byte(data)}))
	}
	wantError(t, e.DeleteRetained(ctx, "m", topics.Key{"*"}), nil)
	for filter, want := range map[string]string{
		"/tt/m": "/tt/m=0", "/tt/m/a/#": "/tt/m/a=1 /tt/m/a/=2 /tt/m/a/b=3", "/tt/m/+": "/tt/m/a=1 /tt/m/a.b=4 /tt/m/>=",
		"/tt/m/a/+/#": "/tt/m/a/=2 /tt/m/a/b=3", "/tt/m/*": "", "/tt/none/#": "",
	} {
		if got := strings.Join(retained(t, e, filter), " "); got != want {
			t.Errorf("%s gives %q, want %q", filter, got, want)
		}
	}
}

func TestListenersGetWhatMatchesAndSlowOnesAreEnded(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	early := must(e.Listen(ctx, "t", topics.Filter{"+"}, topics.DefaultBuffer()))
	defer early.Close()
	topic := must(e.Ensure(ctx, "t"))
	must(e.Publish(ctx, topic, topics.Message{Key: topics.Key{"a"}}, topics.Message{}))
	late := must(e.Listen(ctx, "t", topics.Everything(), topics.DefaultBuffer()))
	defer late.Close()
	slow := must(e.Listen(ctx, "t", topics.Everything(), topics.Buffer{Messages: 1, Bytes: 100}))
	defer slow.Close()
	must(e.Publish(ctx, topic, topics.Message{}, topics.Message{Key: topics.Key{"b"}}))

	got := []uint64{must(early.Next(ctx)).Offset, must(early.Next(ctx)).Offset, must(late.Next(ctx)).Offset, must(late.Next(ctx)).Offset}
	if want := []uint64{0, 3, 2, 3}; !slices.Equal(got, want) {
		t.Errorf("got offsets %v, want %v", got, want)
	}
	<-slow.Ended()
	_, err := slow.Next(ctx)
	wantError(t, err, topics.ErrSlow)
}

func TestANewTopicInheritsNothingFromADeletedOne(t *testing.T) {
	t.Parallel()
	e, ctx := topicstest.Start(t, 1)[0].Engine, testcluster.Context(t)
	old := must(e.Create(ctx, "t"))
	must(e.PublishRetained(ctx, old, texts("old")[0]))
	subscription := must(e.Subscribe(ctx, old, "s", 10))
	wantError(t, e.SetTopicACL(ctx, old, []string{"ann"}), nil)
	wantError(t, e.Delete(ctx, old), nil)
	must(e.Create(ctx, "t"))

	_, err := e.Publish(ctx, old, texts("late")...)
	wantError(t, err, topics.ErrNotFound)
	_, err = e.TopicOf(ctx, subscription)
	wantError(t, err, topics.ErrNotFound)
	wantError(t, e.Delete(ctx, old), topics.ErrNotFound)
	wantLog(t, e, "t")
	if acl, values := must(e.Topic(ctx, "t")).ACL, retained(t, e, "/tt/t/#"); acl != nil || values != nil {
		t.Errorf("inherited the ACL %q and the values %q", acl, values)
	}
}

func TestOffIsNotUnavailable(t *testing.T) {
	t.Parallel()
	e := topicstest.Start(t, 1, func(c *topics.Config) { c.Enabled = false })[0].Engine
	_, err := e.Ensure(t.Context(), "t")
	if wantError(t, err, topics.ErrOff); errors.Is(err, topics.ErrUnavailable) {
		t.Error("off counts as unavailable")
	}
}
