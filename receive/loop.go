package receive

import (
	"net/http"
	"slices"
	"strings"

	"feedgate/internal/meta"
)

// pathKey lists the clusters that have forwarded an item, for a loop that leads through several.
const pathKey = "FeedgateClusterPath"

// A loop in the settings is no fault of the data. One in an item's path is, or that item would hold up its feed.
var (
	loop       = status{http.StatusLoopDetected, 999}
	itemInLoop = status{http.StatusNotAcceptable, 999}
)

// checkForwarder returns the cluster that has forwarded a request, or "". It refuses this cluster's own.
func checkForwarder(r *http.Request, own func() string) (string, error) {
	values := r.Header[meta.ForwardedBy]
	if len(values) == 0 {
		return "", nil
	}
	id := meta.CleanValue(values[0][:min(len(values[0]), 64)])
	if id != "" && id == own() {
		return "", loop.because("this cluster has forwarded the data to itself: forwardUrl leads back here; " +
			"behind Stroom's own nginx, Stroom is at /stroom/datafeeddirect")
	}
	return id, nil
}

// notePath adds the forwarder to the clusters that an item has passed, and refuses an item that has passed this one.
// An item from any other sender begins a new path.
func notePath(m *meta.Map, forwarder string, own func() string) error {
	if forwarder == "" {
		m.Delete(pathKey)
		return nil
	}
	path := m.Get(pathKey)
	if id := own(); id != "" && slices.Contains(strings.Split(path, ","), id) {
		return itemInLoop.because("this data has been through this cluster before: the destinations of two or more clusters form a loop")
	}
	m.Set(pathKey, extend(path, forwarder))
	return nil
}
