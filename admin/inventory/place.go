package inventory

import (
	"strconv"
	"strings"
)

// Place names an entry.
type Place struct {
	File     string `json:"file"`
	Position int    `json:"position"`
}

// ParseSource reads a principal's source, "NAME entry N". Credentials that no file defines have other sources.
func ParseSource(source string) (Place, bool) {
	const separator = " entry "
	i := strings.LastIndex(source, separator)
	if i < 0 {
		return Place{}, false
	}
	position, err := strconv.Atoi(source[i+len(separator):])
	return Place{source[:i], position}, err == nil
}
