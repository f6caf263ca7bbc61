package spool

import (
	"cmp"
	"slices"
)

// body is a large upload's file, named by the offset of its last frame.
type body struct {
	last, size int64
	before     int64 // a running total of the sizes in its bodyList, so that a long backlog need not be added up
}

// bodyList is in the order of the log. It may be cut at either end.
type bodyList []body

func (l bodyList) with(later ...body) bodyList {
	for _, b := range later {
		if n := len(l); n > 0 {
			b.before = l[n-1].before + l[n-1].size
		}
		l = append(l, b)
	}
	return l
}

// sizeBetween returns the bytes of the bodies that are named by an offset from one up to, but not at, the other.
func (l bodyList) sizeBetween(from, to int64) int64 {
	byName := func(b body, offset int64) int { return cmp.Compare(b.last, offset) }
	first, _ := slices.BinarySearchFunc(l, from, byName)
	end, _ := slices.BinarySearchFunc(l, to, byName)
	if end <= first {
		return 0
	}
	return l[end-1].before + l[end-1].size - l[first].before
}
