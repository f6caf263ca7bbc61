package node

type devices struct{}

// openDevices adds DSH, MQTT and STOMP.
func (n *node) openDevices() error { return nil }
