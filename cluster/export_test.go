package cluster

// LastLogIndex counts barriers too, which the state does not.
func (n *Node) LastLogIndex() uint64 { return n.raft.Load().LastIndex() }
