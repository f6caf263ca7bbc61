package argo

import (
	"encoding/json"
	"errors"
	"strings"
	"time"

	"feedgate/messaging/topics"
)

const (
	defaultAckDeadline = 10
	maxAckDeadline     = 600

	badSubscription = "Invalid Subscription Arguments"

	noPush = `{"type":"","pushEndpoint":"","maxMessages":0,"authorizationHeader":{},"retryPolicy":{},"verificationHash":"",` +
		`"verified":false,"mattermostUrl":"","mattermostUsername":"","mattermostChannel":"","base64Decode":false}`
)

type subscriptionBody struct {
	Name        string          `json:"name"`
	Topic       string          `json:"topic"`
	PushConfig  json.RawMessage `json:"pushConfig"`
	AckDeadline int             `json:"ackDeadlineSeconds"`
	Created     string          `json:"createdOn"`
}

// subscriptionPath has no leading slash, as in an ack id.
func subscriptionPath(s topics.Subscription) string {
	return "projects/" + s.Project + "/subscriptions/" + s.Name
}

func describeSubscription(s topics.Subscription) subscriptionBody {
	return subscriptionBody{"/" + subscriptionPath(s), topicPath(s.Topic), json.RawMessage(noPush), s.AckDeadline, s.Created.Format(time.RFC3339)}
}

func (c *call) subscription() (topics.Subscription, error) {
	s, err := c.o.Engine.Subscription(c.ctx, c.project, c.name)
	return s, about("Subscription", err)
}

func (c *call) listSubscriptions() (any, error) {
	all, err := c.o.Engine.Subscriptions(c.project)
	if err != nil {
		return nil, err
	}
	var items []listed
	for _, s := range all {
		if c.lists(s.ACL, "consumer") {
			items = append(items, listed{placeOf(s.Created, s.ID), describeSubscription(s)})
		}
	}
	return c.page("subscriptions", items)
}

func (c *call) listByTopic() (any, error) {
	t, err := c.topic(c.name)
	if err != nil {
		return nil, err
	}
	all, err := c.o.Engine.Subscriptions(c.project)
	paths := []string{}
	for _, s := range all {
		if s.TopicID == t.ID && c.lists(s.ACL, "consumer") {
			paths = append(paths, "/"+subscriptionPath(s))
		}
	}
	return map[string][]string{"subscriptions": paths}, err
}

func (c *call) showSubscription() (any, error) {
	s, err := c.subscription()
	return describeSubscription(s), err
}

func (c *call) createSubscription() (any, error) {
	var arguments struct {
		Topic              string
		AckDeadlineSeconds int
		PushConfig         map[string]any
	}
	if err := c.decode(maxOtherBody, &arguments, badSubscription); err != nil {
		return nil, err
	}
	parts := strings.Split(arguments.Topic, "/")
	if len(parts) != 4 || parts[0] != "projects" || parts[2] != "topics" || !topics.IsNamePart(parts[1]) || !topics.IsNamePart(parts[3]) {
		return nil, invalid("Invalid Topic name")
	} else if parts[1] != c.project {
		return nil, about("Topic", topics.ErrNotFound)
	}
	t, err := c.topic(parts[3])
	if err != nil {
		return nil, err
	}
	if !isBlank(arguments.PushConfig) {
		return nil, errNoPush
	}
	if arguments.AckDeadlineSeconds <= 0 {
		arguments.AckDeadlineSeconds = defaultAckDeadline
	}
	s, err := c.o.Engine.Subscribe(c.ctx, t, c.name, arguments.AckDeadlineSeconds)
	if errors.Is(err, topics.ErrNotFound) {
		return nil, about("Topic", err)
	}
	return describeSubscription(s), about("Subscription", err)
}

// modifyPushConfig can only confirm that a subscription is pulled.
func (c *call) modifyPushConfig() (any, error) {
	var arguments struct{ PushConfig map[string]any }
	if err := c.decode(maxOtherBody, &arguments, badSubscription); err != nil {
		return nil, err
	}
	if _, err := c.subscription(); err != nil || isBlank(arguments.PushConfig) {
		return nil, err
	}
	return nil, errNoPush
}

// isBlank accepts the pushConfig that a pull subscription is shown with.
func isBlank(value any) bool {
	members, isObject := value.(map[string]any)
	for _, member := range members {
		if !isBlank(member) {
			return false
		}
	}
	return isObject || value == nil || value == "" || value == false || value == 0.0
}

func (c *call) deleteSubscription() (any, error) {
	s, err := c.subscription()
	if err != nil {
		return nil, err
	}
	return nil, about("Subscription", c.o.Engine.Unsubscribe(c.ctx, s))
}

func (c *call) subscriptionACL() (any, error) {
	s, err := c.subscription()
	return c.showACL(s.ACL), err
}

func (c *call) modifySubscriptionACL() (any, error) {
	acl, err := c.readACL("Subscription")
	if err != nil {
		return nil, err
	}
	s, err := c.subscription()
	if err != nil {
		return nil, err
	}
	return nil, about("Subscription", c.o.Engine.EditSubscription(c.ctx, s, func(s *topics.Subscription) { s.ACL = acl }))
}

func (c *call) modifyAckDeadline() (any, error) {
	const refusal = "Invalid ackDeadlineSeconds(needs value between 0 and 600) Arguments"
	var arguments struct{ AckDeadlineSeconds *int }
	if err := c.decode(maxOtherBody, &arguments, refusal); err != nil {
		return nil, err
	}
	seconds := arguments.AckDeadlineSeconds
	if seconds == nil || *seconds < 0 || *seconds > maxAckDeadline {
		return nil, invalid(refusal)
	}
	s, err := c.subscriptionToConsume()
	if err != nil {
		return nil, err
	}
	return nil, about("Subscription", c.o.Engine.EditSubscription(c.ctx, s, func(s *topics.Subscription) { s.AckDeadline = *seconds }))
}
