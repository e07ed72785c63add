package campaign

import (
	"sync"

	"fedigate/internal/base/domain"
)

// Vouch notes the links of an item that is known to be outside a pool. Once two authors
// have vouched for a page or a domain, linking to it makes no items of that pool alike.
// This tells a newspaper from a spammer's domain, even on the gate's first day.
func (t *Tracker) Vouch(pool Pool, author string, links []string) {
	if !pool.Also.has(Short | SameLink | LinkDomain | Rotated) {
		return
	}
	for _, link := range links[:min(len(links), maxLinks)] {
		page, site := t.linkHashes(pool, link, domain.Registrable(domain.Of(link)))
		t.vouched.add(uint32(t.hash.of(author)), page, site)
	}
}

func (t *Tracker) linkHashes(pool Pool, link, site string) (page, siteHash uint64) {
	inPool := t.hash ^ hasher(pool.ID)
	return inPool.of(pageOf(link)), inPool.of(site)
}

// vouchSlots makes the table 1.5 MB.
const vouchSlots = 1 << 17

// vouchTable remembers who has linked to what, in a fixed space. A new hash takes the slot
// of an old one, so rare links are forgotten, and popular ones soon come back.
type vouchTable struct {
	mu    sync.Mutex
	slots []vouchSlot
}

type vouchSlot struct {
	check, firstAuthor uint32
	hasSecondAuthor    bool
}

func (v *vouchTable) add(author uint32, hashes ...uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.slots == nil {
		v.slots = make([]vouchSlot, vouchSlots)
	}
	for _, hash := range hashes {
		slot := &v.slots[hash%vouchSlots]
		if slot.check != uint32(hash>>32) {
			*slot = vouchSlot{check: uint32(hash >> 32), firstAuthor: author}
		} else if slot.firstAuthor != author {
			slot.hasSecondAuthor = true
		}
	}
}

func (v *vouchTable) has(hash uint64) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.slots == nil {
		return false
	}
	slot := v.slots[hash%vouchSlots]
	return slot.check == uint32(hash>>32) && slot.hasSecondAuthor
}

// isPlatform reports whether a registrable domain holds the pages of countless unrelated
// people. Links to one are alike only if they lead to the same page.
func isPlatform(site string) bool {
	switch site {
	case "youtube.com", "youtu.be", "vimeo.com", "twitch.tv", "tiktok.com", "nicovideo.jp", "bilibili.com",
		"spotify.com", "soundcloud.com", "bandcamp.com", "apple.com", "google.com", "amazon.com", "steampowered.com",
		"wikipedia.org", "wikimedia.org", "archive.org", "archive.is", "archive.ph", "doi.org", "arxiv.org",
		"github.com", "gitlab.com", "codeberg.org", "stackoverflow.com", "openstreetmap.org", "xkcd.com",
		"twitter.com", "x.com", "t.co", "bsky.app", "facebook.com", "instagram.com", "reddit.com", "redd.it",
		"linkedin.com", "tumblr.com", "medium.com", "substack.com", "wordpress.com", "note.com", "pixiv.net",
		"imgur.com", "flickr.com", "tenor.com", "giphy.com", "catbox.moe", "mastodon.social", "lemmy.world":
		return true
	}
	return false
}
