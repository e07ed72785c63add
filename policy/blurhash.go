package policy

import (
	"fmt"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/match/listfile"
)

// blurhashTest matches a declared blurhash that is similar to one that the rule names.
type blurhashTest struct {
	hashes     []imagehash.Blurhash
	lists      []listRef
	similarity float64
}

func (c *compiler) compileBlurhash(n *tomldoc.Node) matcher {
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

func (t *blurhashTest) match(e *evaluation, v *value) finding {
	result := t.matchAny(t.hashes, v)
	if result.truth == isTrue || len(v.texts) == 0 {
		return result
	}
	return e.findInLists(t.lists, func(l *listfile.List) finding { return t.matchAny(l.Blurhashes(), v) })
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
