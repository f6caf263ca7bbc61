package node

type schemes struct{}

// openSchemes adds the other ways to authenticate, their routes, and the authorizer.
func (n *node) openSchemes() error { return nil }
