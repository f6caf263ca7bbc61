package node

import "net/http"

// console returns the web console, or nil if there is none.
func (n *node) console() http.Handler { return nil }
