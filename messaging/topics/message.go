package topics

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

const (
	// MaxBatch bounds the messages of one Publish.
	MaxBatch = 1000
	// OriginKey is the meta entry that holds the ID of the topic from which an item was spooled.
	OriginKey = "TopicId"

	formatVersion = 1
	headerSize    = 5        // the version, and the length of the envelope
	maxEnvelope   = 64 << 10 // all but the data
)

// Message is one entry of a topic. Those who receive one share it, and must not change it.
type Message struct {
	Key        Key               `json:"key,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"` // the sender's own words
	Sender     Sender            `json:"sender"`
	// Spooled marks a message that came from the spool, and so is never fed back into it.
	Spooled bool `json:"spooled,omitempty"`
	// Unencoded marks data that an ARGO client sent as plain text in place of base64, and will get back that way.
	Unencoded bool   `json:"unencoded,omitempty"`
	Data      []byte `json:"-"`

	// Set on reading. A retained value has no Offset.
	Offset uint64    `json:"-"` // from 0
	Time   time.Time `json:"-"`
}

// Sender is who published a message, as the protocol's layer proved it. It never holds a credential.
type Sender struct {
	Protocol string `json:"protocol,omitempty"` // such as ARGO, MQTT or STOMP
	User     string `json:"user,omitempty"`     // the user, key name or client id
	Account  string `json:"account,omitempty"`  // the project or tenant, if the protocol has them
	Address  string `json:"address,omitempty"`  // without a port
}

// encode keeps all that a sender chose inside the NATS payload, where the server gives it no meaning.
func (m *Message) encode(maxData int) ([]byte, error) {
	if err := m.Key.validate(); err != nil {
		return nil, err
	}
	envelope, err := json.Marshal(m)
	switch {
	case err != nil:
		return nil, err
	case len(m.Data) > maxData:
		return nil, fmt.Errorf("%w: its data may have %d bytes (messaging.maxMessageSize)", ErrTooLarge, maxData)
	case headerSize+len(envelope) > maxEnvelope:
		return nil, fmt.Errorf("%w: its attributes may take %d KiB", ErrTooLarge, maxEnvelope>>10)
	}
	stored := append(make([]byte, 0, headerSize+len(envelope)+len(m.Data)), formatVersion)
	stored = binary.BigEndian.AppendUint32(stored, uint32(len(envelope)))
	return append(append(stored, envelope...), m.Data...), nil
}

func decodeMessage(stored []byte, at time.Time) (Message, error) {
	if len(stored) < headerSize || int64(binary.BigEndian.Uint32(stored[1:])) > int64(len(stored)-headerSize) {
		return Message{}, errors.New("a stored message was not written by feedgate")
	}
	if stored[0] > formatVersion {
		return Message{}, errNewer
	}
	end := headerSize + int(binary.BigEndian.Uint32(stored[1:]))
	m := Message{Data: stored[end:], Time: at.UTC()}
	return m, json.Unmarshal(stored[headerSize:end], &m)
}
