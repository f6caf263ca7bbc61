package dsh

import (
	"context"
	"fmt"
	"net/netip"

	"feedgate/messaging/topics"
	"feedgate/store/identity"
	"feedgate/store/identity/dshacl"
)

// Device is the holder of an MQTT token. It outlives the token's expiry, as a DSH connection does, but each of its
// methods applies the tenant's key and ACL as they are at that moment. It is safe for concurrent use.
type Device struct {
	Tenant, ID string
	// Hurry is set, before the first publish, for a device on a connection. That waits for its turn however long it takes,
	// or until Hurry is closed, whereas a request is refused a long wait.
	Hurry <-chan struct{}

	service *Service
	proven  *identity.Tenant
	claims  dshacl.List
	sender  topics.Sender
}

// Admit checks an MQTT token. protocol and client go with each message that the device publishes.
func (s *Service) Admit(ctx context.Context, text, protocol string, client netip.Addr) (*Device, error) {
	var token mqttToken
	tenant, err := s.verify(ctx, mqttKind, text, &token)
	if err != nil {
		return nil, err
	}
	return &Device{
		Tenant: tenant.Name, ID: token.ClientID, service: s, proven: tenant, claims: token.Claims,
		sender: topics.Sender{Protocol: protocol, User: token.ClientID, Account: tenant.Name, Address: client.String()},
	}, nil
}

// Account names who is charged for the memory that the device takes.
func (d *Device) Account() string { return "tenant " + d.Tenant }

func (d *Device) tenant() (*identity.Tenant, error) {
	tenant := d.service.o.Store.View().Tenant(d.Tenant)
	if tenant == nil || tenant.KeyDigest != d.proven.KeyDigest {
		return nil, unauthorized("the tenant or its API key has been removed")
	}
	return tenant, nil
}

// Valid returns an error once the tenant or its key is gone.
func (d *Device) Valid() error {
	_, err := d.tenant()
	return err
}

func (d *Device) may(action string, name topics.Name, levels []string) error {
	tenant, err := d.tenant()
	if err == nil && (!d.claims.Allows(action, string(name), levels) || !tenant.ACL.Allows(action, string(name), levels)) {
		return forbidden("the token or the tenant's ACL does not let this client %s to %.200q", action, name.Path(levels))
	}
	return err
}

// MaySubscribe returns nil if the device may read all that a filter matches.
func (d *Device) MaySubscribe(name topics.Name, filter topics.Filter) error {
	return d.may(dshacl.Subscribe, name, filter)
}

// Publish returns once the message is stored. It first waits for the device's turn under the publish rate.
func (d *Device) Publish(ctx context.Context, name topics.Name, key topics.Key, data []byte, retain bool) error {
	if limit := d.service.MaxPayload(); len(data) > limit {
		return tooLarge(limit)
	}
	engine := d.service.o.Engine
	if retain {
		return d.store(ctx, name, key, data, engine.PublishRetained)
	}
	return d.store(ctx, name, key, data, func(ctx context.Context, t topics.Topic, m topics.Message) (uint64, error) {
		return engine.Publish(ctx, t, m)
	})
}

// Clear is Publish of an empty message that also removes the retained value.
func (d *Device) Clear(ctx context.Context, name topics.Name, key topics.Key) error {
	return d.store(ctx, name, key, nil, d.service.o.Engine.PublishClearing)
}

func (d *Device) store(ctx context.Context, name topics.Name, key topics.Key, data []byte,
	publish func(context.Context, topics.Topic, topics.Message) (uint64, error),
) error {
	if err := d.awaitTurn(ctx, name, key); err != nil {
		return err
	}
	topic, err := d.service.o.Engine.Ensure(ctx, name)
	if err == nil {
		_, err = publish(ctx, topic, topics.Message{Key: key, Sender: d.sender, Data: data})
	}
	return err
}

// Forget removes a retained value. It counts as a publish.
func (d *Device) Forget(ctx context.Context, name topics.Name, key topics.Key) error {
	if err := d.awaitTurn(ctx, name, key); err != nil {
		return err
	}
	return d.service.o.Engine.DeleteRetained(ctx, name, key)
}

func (d *Device) awaitTurn(ctx context.Context, name topics.Name, key topics.Key) error {
	if err := d.may(dshacl.Publish, name, key); err != nil {
		return err
	}
	if err := d.service.pace.wait(ctx, client{d.Tenant, d.ID}, d.Hurry); err != nil {
		return err
	}
	return d.may(dshacl.Publish, name, key) // the right may have gone during the wait
}

func tooLarge(limit int) error {
	return fmt.Errorf("%w: a payload may have %d bytes (messaging.dshMaxPayloadSize)", topics.ErrTooLarge, limit)
}
