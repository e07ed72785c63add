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
	// confirm also compares the pixels with those of a file.
	confirm bool
	// avatars also tries the pictures in the author's profile.
	avatars bool
}

// referencePicture is a picture that a rule names by "file".
type referencePicture struct {
	print  *imagehash.Print
	hashes *imagehash.Set
}

func readSimilarity(n *tomldoc.Node) float64 {
	// Unrelated pictures agree in half of their bits.
	const minSimilarity = 70
	f, ok := n.Float()
	if ok && (f < minSimilarity || f > 100) {
		n.Errorf("must be a percentage from %d to 100", minSimilarity)
	}
	return f
}

func (c *compiler) compileLike(n *tomldoc.Node) matcher {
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
	for i, ref := range t.files {
		// A rule that says how many bits may differ, or that has a second check of its own, means "p:" hashes.
		hashes := ref.print.Hashes()
		if t.similarity != 0 || t.confirm {
			hashes = ref.print.PerceptualHashes()
		}
		t.files[i].hashes = imagehash.NewSet(hashes)
	}

	hasHashes := n.Get("hash") != nil || n.Get("list") != nil
	switch {
	case !hasHashes && n.Get("file") == nil:
		n.Errorf(`needs "hash", "list" or "file"`)
	case hasHashes && t.confirm:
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
			refs = append(refs, referencePicture{print: p})
		}
	}
	return refs
}

func (t *likeTest) match(e *evaluation, _ *value) finding {
	result := t.matchImages(e, e.event.Content.Images)
	if result.truth == isTrue || !t.avatars || e.event.Profile != nil {
		return result
	}
	// The server shows the author's avatar beside posts and follows, and downloads the avatar by itself.
	if kind := e.event.Kind; kind != inspect.KindFollow && !slices.Contains(postKinds(), kind) {
		return result
	}
	if p, err := e.profile(); err == nil {
		// An avatar that cannot be fetched is common, so it does not make the result unknown.
		if f := t.matchImages(e, p.Images); f.truth == isTrue {
			f.note += "; it is in the author's profile"
			return f
		}
	}
	return result
}

func (t *likeTest) matchImages(e *evaluation, images []inspect.Image) finding {
	var result finding
	partial := e.eachPicture(images, func(p fetchedImage) bool {
		result = result.or(t.resembles(e, p.print))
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

func (t *likeTest) resembles(e *evaluation, p *imagehash.Print) finding {
	var result finding
	if t.hashes != nil {
		result = t.nearest(t.hashes, p)
	}
	result = result.or(e.findInLists(t.lists, func(l *listfile.List) finding { return t.nearest(l.Hashes(), p) }))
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
	return finding{truth: isTrue, note: fmt.Sprintf("%.1f%% like %s", similarity, h.Short())}
}
