package block

import (
	"slices"
	"sync"

	"fedigate/inspect"
	"fedigate/internal/match/imagehash"
)

// Hit says which Block stops an item, and why.
type Hit struct {
	*Block
	// Field names the part of the item that matched, in the words of the rules.
	Field string
	// Match is what was found there. It is empty for a likeness.
	Match string
	Note  string
}

// Set holds blocks, ready for matching. It is immutable and safe for concurrent use.
// A nil Set is empty.
type Set struct {
	// groups has those that drop before those that hold, so that the first hit is the strongest.
	groups []*group
	// hasSenders is set if there is a block of a server or an account.
	hasSenders, hasPictures bool
}

// group holds the blocks of one kind and verdict. Its indexes are built when an item first
// needs them, so that a command which only lists or adds blocks does not wait for that.
type group struct {
	blocks   []*Block
	index    func() index
	pictures func() *pictureIndex
}

// index finds the block of one group that stops an item, without any look-up.
type index interface {
	find(*inspect.Event) *Hit
}

// NewSet returns a Set of blocks, or nil if there are none.
func NewSet(blocks []*Block) *Set { return (*Set)(nil).Replace(blocks) }

// Replace is like NewSet, but keeps the indexes of s for the kinds whose blocks have not changed.
func (s *Set) Replace(blocks []*Block) *Set {
	if len(blocks) == 0 {
		return nil
	}
	next := &Set{}
	for _, holds := range []bool{false, true} {
		// The cheapest kinds come first.
		for _, kind := range []Kind{Server, Account, Link, Phrase, Like, Picture} {
			members := slices.DeleteFunc(slices.Clone(blocks), func(b *Block) bool { return b.Kind != kind || b.Hold != holds })
			if len(members) > 0 {
				next.groups = append(next.groups, s.groupOf(members))
			}
		}
	}
	for _, b := range blocks {
		next.hasSenders = next.hasSenders || b.isOnSender()
		next.hasPictures = next.hasPictures || len(b.hashes()) > 0
	}
	return next
}

// groupOf returns the group of s that has exactly these blocks, or else a new one.
func (s *Set) groupOf(blocks []*Block) *group {
	if s != nil {
		for _, g := range s.groups {
			if slices.Equal(g.blocks, blocks) {
				return g
			}
		}
	}
	return &group{
		blocks:   blocks,
		index:    sync.OnceValue(func() index { return newIndex(blocks) }),
		pictures: sync.OnceValue(func() *pictureIndex { return newPictureIndex(blocks) }),
	}
}

func (b *Block) isOnSender() bool { return b.Kind == Server || b.Kind == Account }

// hasContent reports whether items of a kind show something that their author wrote.
func hasContent(kind inspect.Kind) bool {
	return kind == inspect.KindPost || kind == inspect.KindComment || kind == inspect.KindMessage ||
		kind == inspect.KindProfile || kind == inspect.KindCommunity
}

// Judges reports whether a block could stop an item of a kind. No block stops a deletion,
// an undo or a report: these take spam away, and often quote it.
func (s *Set) Judges(kind inspect.Kind) bool {
	if s == nil {
		return false
	}
	isActivity := kind == inspect.KindFollow || kind == inspect.KindBoost || kind == inspect.KindVote || kind == inspect.KindOther
	return hasContent(kind) || isActivity && s.hasSenders
}

// Find returns the strongest block that stops an item for anything but its pictures, or nil.
func (s *Set) Find(ev *inspect.Event) *Hit {
	if !s.Judges(ev.Kind) || ev.Moderation {
		return nil
	}
	for _, g := range s.groups {
		first := g.blocks[0]
		if first.Kind == Picture || !first.isOnSender() && !hasContent(ev.Kind) {
			continue
		}
		if hit := g.index().find(ev); hit != nil {
			return hit
		}
	}
	return nil
}

// NeedsPictures reports whether an item's pictures must be downloaded and given to FindPicture.
func (s *Set) NeedsPictures(ev *inspect.Event) bool {
	return s != nil && s.hasPictures && len(ev.Content.Images) > 0 && hasContent(ev.Kind) && !ev.Moderation
}

// FindPicture returns the strongest block that stops a picture, or nil.
func (s *Set) FindPicture(p *imagehash.Print) *Hit {
	if s == nil {
		return nil
	}
	for _, g := range s.groups {
		if hit := g.pictures().find(p); hit != nil {
			return hit
		}
	}
	return nil
}
