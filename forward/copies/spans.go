package copies

import (
	"cmp"
	"slices"

	"feedgate/forward/aggregate"
	"feedgate/store/spool"
)

// spans is a set of frames, as spans that are in order of salt and offset and do not touch. Its methods leave it as it is.
type spans []spool.Span

func empty(s spool.Span) bool { return s.To.Offset <= s.From.Offset || s.To.Items <= s.From.Items }

// with joins spans that have no frame between them, such as those on both sides of a segment's header.
func (all spans) with(more ...spool.Span) spans {
	sorted := slices.DeleteFunc(slices.Concat(all, more), empty)
	slices.SortFunc(sorted, func(a, b spool.Span) int {
		return cmp.Or(cmp.Compare(a.Salt, b.Salt), cmp.Compare(a.From.Offset, b.From.Offset))
	})
	joined := sorted[:0]
	for _, s := range sorted {
		last := len(joined) - 1
		if last < 0 || joined[last].Salt != s.Salt || joined[last].To.Items < s.From.Items {
			joined = append(joined, s)
		} else if s.To.Offset > joined[last].To.Offset {
			joined[last].To = s.To
		}
	}
	return joined
}

func (all spans) without(others ...spool.Span) spans {
	for _, other := range others {
		var rest spans
		for _, s := range all {
			if s.Salt != other.Salt || other.To.Offset <= s.From.Offset || s.To.Offset <= other.From.Offset {
				rest = append(rest, s)
				continue
			}
			rest = append(rest, spool.Span{Salt: s.Salt, From: s.From, To: other.From}, spool.Span{Salt: s.Salt, From: other.To, To: s.To})
		}
		all = rest
	}
	return slices.DeleteFunc(slices.Clone(all), empty)
}

// from returns the frames at and after a mark, whatever their salt.
func (all spans) from(mark spool.Mark) (rest spans) {
	for _, s := range all {
		if s.From.Offset < mark.Offset {
			s.From = mark
		}
		if !empty(s) {
			rest = append(rest, s)
		}
	}
	return rest
}

func (all spans) has(salt uint32, offset int64) bool {
	return slices.ContainsFunc(all, func(s spool.Span) bool { return s.Salt == salt && s.From.Offset <= offset && offset < s.To.Offset })
}

func (all spans) tally() (t aggregate.Tally) {
	for _, s := range all {
		t = t.Plus(aggregate.Tally{Items: s.To.Items - s.From.Items, Bytes: s.To.Bytes - s.From.Bytes})
	}
	return t
}

// unsalted is for spans of the owner's own log, in which an offset means only one thing.
func unsalted(s spool.Span) spool.Span { return spool.Span{From: s.From, To: s.To} }
