package policy

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"fedigate/inspect"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
)

// maxPictures bounds the downloads for one item. Misskey shows 16 attachments.
const maxPictures = 32

// printed is the outcome of fetching one image. Its print is nil for what is no picture.
type printed struct {
	inspect.Image
	print *imagehash.Print
	err   error
}

// eachPrint fetches images all at once, and visits the pictures among them until
// visit returns false. It returns why some could not be examined, or "".
func (s *subject) eachPrint(images []inspect.Image, visit func(printed) bool) (partial string) {
	if len(images) == 0 {
		return ""
	}
	if s.facts.Gate.Pictures == nil {
		return errNoSource.Error()
	}
	if len(images) > maxPictures {
		partial = fmt.Sprintf("only the first %d of %d images were examined", maxPictures, len(images))
		// Padding with emoji must not push an attachment out.
		images = slices.Clone(images)
		slices.SortStableFunc(images, func(a, b inspect.Image) int { return cmp.Compare(prominence(a), prominence(b)) })
		images = images[:maxPictures]
	}
	if s.prints == nil {
		s.prints = map[string]printed{}
	}
	ended, end := context.WithCancel(s.ctx)
	end()
	for _, image := range images[1:] {
		if _, done := s.prints[image.URL]; !done {
			_, _ = s.facts.Gate.Pictures.Print(ended, image.URL, s.withQR) // only starts it
		}
	}
	for _, image := range images {
		if p := s.print(image); p.err != nil {
			partial = "an image could not be examined: " + p.err.Error()
		} else if p.print != nil && !visit(p) {
			break
		}
	}
	return partial
}

func prominence(image inspect.Image) int {
	return slices.Index([]inspect.ImageRole{inspect.RoleLink, inspect.RoleProfile, inspect.RoleMedia, inspect.RoleEmoji}, image.Role)
}

func (s *subject) print(image inspect.Image) printed {
	p, done := s.prints[image.URL]
	if !done {
		p.print, p.err = s.facts.Gate.Pictures.Print(s.ctx, image.URL, s.withQR)
		s.noteFailure(p.err)
		s.prints[image.URL] = p
	}
	p.Image = image
	return p
}

func (s *subject) qrCodes() value {
	var v value
	v.partial = s.eachPrint(s.event.Content.Images, func(p printed) bool {
		v.texts = append(v.texts, p.print.QR()...)
		return true
	})
	if v.texts == nil {
		v.texts = []string{}
	}
	return v
}

// ownPictures returns the hashes of the pictures that the author chose to post.
func (s *subject) ownPictures() []uint64 {
	var hashes []uint64
	var links, media []inspect.Image
	for _, image := range s.event.Content.Images {
		switch image.Role {
		case inspect.RoleLink:
			links = append(links, image)
		case inspect.RoleMedia:
			media = append(media, image)
		default:
		}
	}
	// A link post's other picture is the thumbnail of the page, which everyone who
	// shares that page has in common.
	if len(links) > 0 {
		media = links
	}
	s.eachPrint(media, func(p printed) bool {
		if bits, ok := p.print.Bits(); ok {
			hashes = append(hashes, bits)
		}
		return true
	})
	return hashes
}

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

// blurhashTest matches a declared blurhash that is near one of its own.
type blurhashTest struct {
	hashes     []imagehash.Blurhash
	lists      []listRef
	similarity float64
}

func (c *compiler) blurhash(n *tomldoc.Node) matcher {
	t := &blurhashTest{similarity: 100}
	readHashes := func(v *tomldoc.Node) {
		for _, item := range v.SomeStrings() {
			h, err := imagehash.ParseBlurhash(item.Value)
			if err != nil {
				item.Errorf("%v", err)
			}
			t.hashes = append(t.hashes, h)
		}
	}
	if n.Kind != tomldoc.Table {
		readHashes(n)
		return t
	}
	n.Read(tomldoc.Keys{
		"hash":       readHashes,
		"list":       func(v *tomldoc.Node) { t.lists = c.listRefs(v, listfile.Blurhashes) },
		"similarity": func(v *tomldoc.Node) { t.similarity = readSimilarity(v) },
	})
	if n.Get("hash") == nil && n.Get("list") == nil {
		n.Errorf(`needs "hash" or "list"`)
	}
	return t
}

func (t *blurhashTest) match(s *subject, v *value) finding {
	result := t.matchAny(t.hashes, v)
	if result.truth == isTrue || len(v.texts) == 0 {
		return result
	}
	return s.findInLists(t.lists, func(l *listfile.List) finding { return t.matchAny(l.Blurhashes(), v) })
}

func (t *blurhashTest) matchAny(hashes []imagehash.Blurhash, v *value) finding {
	for _, text := range v.texts {
		declared, err := imagehash.ParseBlurhash(text)
		if err != nil {
			continue
		}
		for _, h := range hashes {
			if text == h.String() {
				return finding{truth: isTrue, seen: text}
			}
			if similarity := h.Similarity(declared); similarity >= t.similarity {
				return finding{truth: isTrue, seen: text, note: fmt.Sprintf("%.1f%% like %s", similarity, h)}
			}
		}
	}
	return finding{}
}
