package argo

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// listed is an item of a list. Its place sorts by age, and stays valid as a page token if the item is deleted.
type listed struct {
	place string
	body  any
}

func placeOf(created time.Time, id string) string {
	return fmt.Sprintf("%019d%s", created.UnixNano(), id)
}

var placeForm = regexp.MustCompile(`^[0-9]{19}[A-Z2-7]+$`)

// page answers a list call, newest first.
func (c *call) page(member string, items []listed) (any, error) {
	query, size, total := c.r.URL.Query(), 0, len(items)
	if text := query.Get("pageSize"); text != "" {
		var err error
		if size, err = strconv.Atoi(text); err != nil || size < 0 {
			return nil, invalid("Invalid page size")
		}
	}
	slices.SortFunc(items, func(a, b listed) int { return strings.Compare(b.place, a.place) })
	if token := query.Get("pageToken"); token != "" {
		first, err := base64.StdEncoding.DecodeString(token)
		if err != nil || !placeForm.Match(first) {
			return nil, invalid("Invalid page token")
		}
		items = slices.DeleteFunc(items, func(item listed) bool { return item.place > string(first) })
	}
	next := ""
	if size > 0 && size < len(items) {
		items, next = items[:size], base64.StdEncoding.EncodeToString([]byte(items[size].place))
	}
	bodies := make([]any, len(items))
	for i, item := range items {
		bodies[i] = item.body
	}
	return map[string]any{member: bodies, "nextPageToken": next, "totalSize": total}, nil
}
