package argo

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"feedgate/auth/authority"
	"feedgate/messaging/topics"
)

type sentMessage struct {
	Data       string            `json:"data"`
	Attributes map[string]string `json:"attributes"`
}

const badMessages = "Invalid Message Arguments"

func (c *call) publish() (any, error) {
	t, err := c.topicToPublish()
	if err != nil && !errors.Is(err, topics.ErrUnavailable) && c.o.Engine.CatchUp(c.ctx) == nil {
		t, err = c.topicToPublish()
	}
	if err != nil {
		return nil, err
	}
	messages, err := c.readMessages()
	if err == nil {
		t, err = c.topicToPublish() // the right may have gone while the body came
	}
	if err != nil {
		return nil, err
	}
	reply := struct {
		IDs []string `json:"messageIds"`
	}{make([]string, len(messages))}
	if len(messages) == 0 {
		return reply, nil
	}
	first, err := c.o.Engine.Publish(c.ctx, t, messages...)
	if errors.Is(err, topics.ErrNotFound) { // it was deleted a moment ago, and there may be a new one
		if t, err = c.topicToPublish(); err == nil {
			first, err = c.o.Engine.Publish(c.ctx, t, messages...)
		}
	}
	for i := range reply.IDs {
		reply.IDs[i] = strconv.FormatUint(first+uint64(i), 10)
	}
	return reply, about("Topic", err)
}

func (c *call) topicToPublish() (topics.Topic, error) {
	t, err := c.topic(c.name)
	if err != nil {
		return t, err
	}
	return t, c.mayUse(t.ACL, authority.Put, t.Name)
}

func (c *call) readMessages() ([]topics.Message, error) {
	body, err := c.body(maxPublishBody)
	if err != nil {
		return nil, err
	}
	sent, err := parseMessages(body)
	if err != nil {
		return nil, err
	}
	sender := topics.Sender{Protocol: "ARGO", User: c.caller.Name, Account: c.project}
	if client := c.o.Client(c.r); client.IsValid() {
		sender.Address = client.String()
	}
	messages := make([]topics.Message, len(sent))
	for i, m := range sent {
		// ARGO does not check data, and gives back what it was given. Decoding would drop line breaks.
		data, err := base64.StdEncoding.Strict().DecodeString(m.Data)
		unencoded := err != nil || strings.ContainsAny(m.Data, "\r\n")
		if unencoded {
			data = []byte(m.Data)
		}
		messages[i] = topics.Message{Data: data, Unencoded: unencoded, Attributes: m.Attributes, Sender: sender}
	}
	return messages, nil
}

// parseMessages counts the messages of a large body first, since millions of empty ones would take far more memory
// than their text.
func parseMessages(body []byte) ([]sentMessage, error) {
	tooMany := &failure{errTooLarge.Code, fmt.Sprintf("%s: a request may hold %d messages", errTooLarge.Message, topics.MaxBatch), errTooLarge.Status}
	var counted struct{ Messages []struct{} }
	if len(body) > smallBody && json.Unmarshal(body, &counted) == nil && len(counted.Messages) > topics.MaxBatch {
		return nil, tooMany
	}
	var arguments struct {
		Messages []sentMessage `json:"messages"`
	}
	if len(counted.Messages) > topics.MaxBatch || json.Unmarshal(body, &arguments) != nil {
		return nil, invalid(badMessages)
	}
	if len(arguments.Messages) > topics.MaxBatch {
		return nil, tooMany
	}
	return arguments.Messages, nil
}
