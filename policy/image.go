package policy

import (
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
)

// likeTest matches a picture that resembles a hash, a listed hash or a file.
type likeTest struct {
	hashes *imagehash.Set
	lists  []listRef
	files  []referencePicture
	// similarity is 0 for the default of each kind of hash.
	similarity float64
	confirm    bool
	avatars    bool
}

type referencePicture struct {
	print  *imagehash.Print
	hashes *imagehash.Set
}

func readSimilarity(n *tomldoc.Node) float64 {
	// Unrelated pictures agree in half of their bits.
	const least = 70
	f, ok := n.Float()
	if ok && (f < least || f > 100) {
		n.Errorf("must be a percentage from %d to 100", least)
	}
	return f
}

func (c *compiler) like(n *tomldoc.Node) matcher {
	t := &likeTest{avatars: true}
	readHashes := func(v *tomldoc.Node) {
		var hashes []imagehash.Hash
		for _, item := range v.SomeStrings() {
			if h, err := imagehash.ParseHash(item.Value); err != nil {
				item.Errorf("%v", err)
			} else {
				hashes = append(hashes, h)
			}
		}
		t.hashes = imagehash.NewSet(hashes)
	}
	if n.Kind != tomldoc.Table {
		readHashes(n)
		return t
	}
	n.Read(tomldoc.Keys{
		"hash":       readHashes,
		"list":       func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Hashes) },
		"file":       func(v *tomldoc.Node) { t.files = c.referencePictures(v) },
		"similarity": func(v *tomldoc.Node) { t.similarity = readSimilarity(v) },
		"confirm":    func(v *tomldoc.Node) { t.confirm = v.Flag() },
		"avatars":    func(v *tomldoc.Node) { t.avatars = v.Flag() },
	})
	hashed := n.Get("hash") != nil || n.Get("list") != nil
	switch {
	case !hashed && n.Get("file") == nil:
		n.Errorf(`needs "hash", "list" or "file"`)
	case hashed && t.confirm:
		n.Get("confirm").Errorf(`compares pixels, so it goes with "file" alone`)
	}
	return t
}

func (c *compiler) referencePictures(n *tomldoc.Node) []referencePicture {
	var refs []referencePicture
	for _, item := range n.SomeStrings() {
		p, err := c.opts.Picture(item.FilePath())
		switch {
		case err != nil:
			item.Errorf("%v", err)
		case p.Flat():
			item.Errorf("%s is a flat picture, which matches nothing", item.Value)
		default:
			refs = append(refs, referencePicture{p, imagehash.NewSet(p.Hashes())})
		}
	}
	return refs
}

func (t *likeTest) match(s *subject, _ *value) finding {
	result := t.among(s, s.event.Content.Images)
	if result.truth == isTrue || !t.avatars || s.event.Profile != nil {
		return result
	}
	// The server shows the author's avatar beside these, and fetches it by itself.
	if kind := s.event.Kind; kind != inspect.KindFollow && !slices.Contains(postKinds(), kind) {
		return result
	}
	if p, err := s.profile(); err == nil {
		// A dead avatar is common, and says nothing against the post.
		if f := t.among(s, p.Images); f.truth == isTrue {
			f.note += "; it is in the author's profile"
			return f
		}
	}
	return result
}

func (t *likeTest) among(s *subject, images []inspect.Image) finding {
	var result finding
	partial := s.eachPrint(images, func(p printed) bool {
		result = result.or(t.resembles(s, p.print))
		if result.truth == isTrue {
			result.seen = p.URL
		}
		return result.truth != isTrue
	})
	if partial != "" {
		return result.or(finding{truth: isUnknown, note: partial})
	}
	return result
}

func (t *likeTest) resembles(s *subject, p *imagehash.Print) finding {
	var result finding
	if t.hashes != nil {
		result = t.nearest(t.hashes, p)
	}
	result = result.or(s.findInLists(t.lists, func(l *listfile.List) finding { return t.nearest(l.Hashes(), p) }))
	for _, ref := range t.files {
		f := t.nearest(ref.hashes, p)
		if f.truth == isTrue && (!t.confirm || p.SamePixels(ref.print)) {
			result = result.or(f)
		}
	}
	return result
}

func (t *likeTest) nearest(set *imagehash.Set, p *imagehash.Print) finding {
	h, similarity, ok := set.Nearest(p, t.similarity)
	if !ok {
		return finding{}
	}
	return finding{truth: isTrue, note: fmt.Sprintf("%.1f%% like %s", similarity, h)}
}
