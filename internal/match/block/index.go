package block

import (
	"fmt"
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/base/identity"
	"fedigate/internal/match"
	"fedigate/internal/match/campaign"
	"fedigate/internal/match/imagehash"
)

// newIndex returns the index for blocks that are all of one kind, other than Picture.
func newIndex(blocks []*Block) index {
	switch blocks[0].Kind {
	case Server:
		return serverIndex(byValue(blocks, strings.ToLower))
	case Account:
		return accountIndex(byValue(blocks, identity.IDKey))
	case Link:
		return newLinkIndex(blocks)
	case Phrase:
		return newPhraseIndex(blocks)
	default:
		return newLikeIndex(blocks)
	}
}

func byValue(blocks []*Block, key func(string) string) map[string]*Block {
	found := make(map[string]*Block, len(blocks))
	for _, b := range blocks {
		found[key(b.Value)] = b
	}
	return found
}

// findDomain returns the block of a host, or of a domain above it.
func findDomain(byName map[string]*Block, host string) *Block {
	for name := range domain.Parents(host) {
		if b := byName[name]; b != nil {
			return b
		}
	}
	return nil
}

type serverIndex map[string]*Block

func (x serverIndex) find(ev *inspect.Event) *Hit {
	if ev.Local {
		return nil
	}
	for _, host := range [...]string{ev.Host, ev.Carrier.Host} {
		if b := findDomain(x, host); b != nil {
			return &Hit{Block: b, Field: "host", Match: host}
		}
	}
	return nil
}

// accountIndex has actor ids. It has a handle only if its server did not say whose it is.
type accountIndex map[string]*Block

func (x accountIndex) find(ev *inspect.Event) *Hit {
	b := x[identity.IDKey(ev.Author)]
	if b == nil {
		if h, ok := identity.Guess(ev.Author); ok {
			b = x[h.Key()]
		}
	}
	if b == nil {
		return nil
	}
	return &Hit{Block: b, Field: "author.id", Match: ev.Author}
}

type linkIndex struct {
	domains map[string]*Block
	// pageHosts has the hosts in pages, so that most links need no parsing.
	pageHosts map[string]bool
	pages     map[pageKey][]blockedPage
}

// pageKey includes a page's first parameter, because many videos or articles can share one path.
type pageKey struct{ host, path, param string }

type blockedPage struct {
	page
	block *Block
}

func newLinkIndex(blocks []*Block) *linkIndex {
	x := &linkIndex{domains: map[string]*Block{}, pageHosts: map[string]bool{}, pages: map[pageKey][]blockedPage{}}
	for _, b := range blocks {
		p, isPage := parsePage(b.Value)
		if !isPage {
			x.domains[b.Value] = b
			continue
		}
		key := pageKey{host: p.host, path: p.path}
		if len(p.params) > 0 {
			key.param = p.params[0]
		}
		x.pageHosts[p.host] = true
		x.pages[key] = append(x.pages[key], blockedPage{p, b})
	}
	return x
}

func (x *linkIndex) find(ev *inspect.Event) *Hit {
	for _, link := range ev.Content.Links {
		host := domain.Of(link)
		b := findDomain(x.domains, host)
		if b == nil && x.pageHosts[withoutWWW(host)] {
			b = x.findPage(link)
		}
		if b != nil {
			return &Hit{Block: b, Field: "link", Match: link}
		}
	}
	return nil
}

func (x *linkIndex) findPage(link string) *Block {
	p, _ := parsePage(link) // it has a host, so it parses
	p.params = slices.Compact(p.params)
	for _, param := range append([]string{""}, p.params...) {
		for _, blocked := range x.pages[pageKey{p.host, p.path, param}] {
			if blocked.covers(p) {
				return blocked.block
			}
		}
	}
	return nil
}

type phraseIndex struct {
	pattern *match.Pattern
	blocks  map[string]*Block
}

func newPhraseIndex(blocks []*Block) *phraseIndex {
	x := &phraseIndex{blocks: map[string]*Block{}}
	var phrases []string
	for _, b := range blocks {
		// New has checked each phrase. But one damaged record must not switch the others off.
		if _, err := match.Words([]string{b.Value}); err == nil {
			phrases = append(phrases, b.Value)
			x.blocks[b.Value] = b
		}
	}
	x.pattern, _ = match.Words(phrases) // each of them compiles
	return x
}

func (x *phraseIndex) find(ev *inspect.Event) *Hit {
	c := &ev.Content
	for _, text := range match.NewTexts(slices.Concat(c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Hashtags, c.Tags)) {
		m, found, _ := x.pattern.Find(text) // only a regex can fail
		if !found {
			continue
		}
		hit := &Hit{Block: x.blocks[m.Pattern], Field: "text", Match: text.String()[m.Start:m.End]}
		if m.Folded {
			hit.Note = "after folding"
		}
		return hit
	}
	return nil
}

// maxPerKey bounds the sketches that are compared for one pair of words. A sketch has up to
// twelve keys, so it is still found by those that are not this common.
const maxPerKey = 8

type likeIndex map[uint64][]blockedText

type blockedText struct {
	*campaign.Sketch
	block *Block
}

func newLikeIndex(blocks []*Block) likeIndex {
	x := likeIndex{}
	for _, b := range slices.Backward(blocks) { // where a key is full, the newest blocks keep it
		for i := range b.Sketches {
			for _, key := range b.Sketches[i].Keys {
				if len(x[key]) < maxPerKey {
					x[key] = append(x[key], blockedText{&b.Sketches[i], b})
				}
			}
		}
	}
	return x
}

func (x likeIndex) find(ev *inspect.Event) *Hit {
	sketch, _ := sketchOf(&ev.Content) // a text that is too short has no keys
	for _, key := range sketch.Keys {
		for _, blocked := range x[key] {
			if blocked.IsLike(sketch) {
				return &Hit{Block: blocked.block, Field: "text", Note: "it has mostly the same words"}
			}
		}
	}
	return nil
}

// hashes returns the hashes of the pictures that b stops.
func (b *Block) hashes() []string {
	if b.Kind == Picture {
		return []string{b.Value}
	}
	return b.Pictures
}

type pictureIndex struct {
	set    *imagehash.Set
	blocks map[imagehash.Hash]*Block
}

// newPictureIndex returns nil if none of the blocks stops a picture.
func newPictureIndex(blocks []*Block) *pictureIndex {
	x := &pictureIndex{blocks: map[imagehash.Hash]*Block{}}
	var hashes []imagehash.Hash
	for _, b := range blocks {
		for _, text := range b.hashes() {
			if h, err := imagehash.ParseHash(text); err == nil {
				hashes = append(hashes, h)
				x.blocks[h] = b
			}
		}
	}
	if len(hashes) == 0 {
		return nil
	}
	x.set = imagehash.NewSet(hashes)
	return x
}

func (x *pictureIndex) find(p *imagehash.Print) *Hit {
	if x == nil {
		return nil
	}
	h, similarity, ok := x.set.Nearest(p, 0)
	if !ok {
		return nil
	}
	return &Hit{Block: x.blocks[h], Field: "image.like", Note: fmt.Sprintf("%.1f%% alike", similarity)}
}
