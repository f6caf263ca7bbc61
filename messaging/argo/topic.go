package argo

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"feedgate/messaging/topics"
)

type topicBody struct {
	Name    string `json:"name"`
	Created string `json:"created_on"`
}

func topicPath(name topics.Name) string {
	project, topic := name.Split()
	return "/projects/" + project + "/topics/" + topic
}

func describeTopic(t topics.Topic) topicBody {
	return topicBody{topicPath(t.Name), t.Created.Format(time.RFC3339)}
}

// topic finds a topic in the request's project.
func (c *call) topic(within string) (t topics.Topic, err error) {
	name, err := topics.NameIn(c.project, within)
	if err != nil {
		return t, about("Topic", topics.ErrNotFound)
	}
	t, err = c.o.Engine.Topic(c.ctx, name)
	return t, about("Topic", err)
}

func (c *call) projectTopics() ([]topics.Topic, error) {
	all, err := c.o.Engine.Topics()
	return slices.DeleteFunc(all, func(t topics.Topic) bool {
		project, _ := t.Name.Split()
		return project != c.project
	}), err
}

func (c *call) listTopics() (any, error) {
	all, err := c.projectTopics()
	if err != nil {
		return nil, err
	}
	var items []listed
	for _, t := range all {
		if c.lists(t.ACL, "publisher") {
			items = append(items, listed{placeOf(t.Created, t.ID), describeTopic(t)})
		}
	}
	return c.page("topics", items)
}

func (c *call) showTopic() (any, error) {
	t, err := c.topic(c.name)
	return describeTopic(t), err
}

func (c *call) createTopic() (any, error) {
	body, err := c.body(maxOtherBody)
	if err != nil {
		return nil, err
	}
	var arguments struct{ Schema string }
	if len(bytes.TrimSpace(body)) > 0 && json.Unmarshal(body, &arguments) != nil {
		return nil, errBadBody
	}
	if arguments.Schema != "" { // there are none, and to ignore it would promise checks that are not made
		return nil, notFound("Schema doesn't exist")
	}
	name, err := topics.NameIn(c.project, c.name)
	if err != nil {
		return nil, err
	}
	t, err := c.o.Engine.Create(c.ctx, name)
	return describeTopic(t), about("Topic", err)
}

func (c *call) deleteTopic() (any, error) {
	t, err := c.topic(c.name)
	if err != nil {
		return nil, err
	}
	return nil, about("Topic", c.o.Engine.Delete(c.ctx, t))
}

func (c *call) topicACL() (any, error) {
	t, err := c.topic(c.name)
	return c.showACL(t.ACL), err
}

func (c *call) modifyTopicACL() (any, error) {
	acl, err := c.readACL("Topic")
	if err != nil {
		return nil, err
	}
	t, err := c.topic(c.name)
	if err != nil {
		return nil, err
	}
	return nil, about("Topic", c.o.Engine.SetTopicACL(c.ctx, t, acl))
}
