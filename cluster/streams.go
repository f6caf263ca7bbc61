package cluster

import (
	"context"
	"net"
	"time"

	"feedgate/cluster/internal/link"
)

// ListenForCopies returns the connections on which other members send copies of their data. It ends with the node.
func (n *Node) ListenForCopies() net.Listener { return n.link.Listen(link.Copies) }

// DialForCopies connects to a member that has announced release.Second. Closing the connection resets it.
func (n *Node) DialForCopies(ctx context.Context, memberID string) (net.Conn, error) {
	return n.link.Dial(ctx, memberID, link.Copies)
}

// InTouch reports whether a leader has lately confirmed that this node is a member and has all that was committed.
func (n *Node) InTouch() bool {
	at := n.health.freshAt.Load()
	return at != nil && time.Since(*at) < 3*n.options.ElectionTimeout.Std()
}
