package lemmy

import (
	"net/http"
	"slices"
	"time"

	"fedigate/internal/testing/doubles"
)

// How long PieFed caches an account, and how long after it was posted it keeps a removed item.
const piefedCache, piefedRetention = 10 * time.Minute, 7 * 24 * time.Hour

// cachedAccount is an account's state as PieFed last read it from its database.
type cachedAccount struct {
	banned, deleted bool
	at              time.Time
}

// cached returns what PieFed says of an account. A ban or an unban does not clear its cache.
func (s *Server) cached(a *doubles.Account) cachedAccount {
	c, known := s.cache[a]
	now := s.w.Now()
	if !known || now.Sub(c.at) >= piefedCache {
		c = cachedAccount{banned: a.Banned, deleted: a.Purged, at: now}
		s.cache[a] = c
	}
	return c
}

// eraseRemoved is PieFed's daily maintenance.
func (s *Server) eraseRemoved() {
	for _, i := range s.w.Items {
		if i.Removed && s.w.Now().Sub(i.Published) > piefedRetention+24*time.Hour {
			i.Purged = true
		}
	}
}

// mayChangeComment reports whether PieFed lets a user restore or lock a comment. Being an admin is not
// enough.
func (s *Server) mayChangeComment(a *doubles.Account, i *doubles.Item) bool {
	g := s.communityOf(i)
	return a != nil && (slices.Contains(g.Moderators, a) || s.Moderates[a] == g.URL)
}

// asOnPiefed turns an item's view into PieFed's, which has no bio, no description of the community,
// and no text if the item is removed.
func (s *Server) asOnPiefed(v object, i *doubles.Item) object {
	creator, _ := v["creator"].(object)
	community, _ := v["community"].(object)
	item, _ := v[kindOf(i)].(object)
	delete(creator, "about")
	delete(community, "description")
	if !i.Visible() {
		item["body"] = ""
	}
	if i.Parent != nil {
		return v
	}

	if choices := s.Polls[i]; len(choices) > 0 {
		item["poll"] = object{"choices": views(choices, func(text string) object { return object{"choice_text": text} })}
	}
	return s.withTags(v, i.Tags)
}

// dropIfEmpty leaves out an empty text, as PieFed does.
func dropIfEmpty(o object, key string) {
	if o[key] == "" {
		delete(o, key)
	}
}

// hiddenAsNSFW reports whether a list leaves a post out. A new account hides NSFW posts.
func (s *Server) hiddenAsNSFW(c *call, i *doubles.Item) bool {
	return s.dialect == piefed && s.NSFW[i] && c.text("nsfw") != "Include"
}

// isByOther reports whether the request asks for one person's items, and this item is someone else's.
func isByOther(c *call, i *doubles.Item) bool {
	return c.has("person_id") && i.Author.ID != c.number("person_id")
}

// piefedMissing is the answer to a read of an item that has no row.
func (s *Server) piefedMissing(kind string) answer {
	if kind == "comment" {
		return s.refuse("'NoneType' object has no attribute 'community_id'")
	}
	return answer{http.StatusBadRequest, object{"code": http.StatusBadRequest, "message": "()", "status": "Not found"}}
}
