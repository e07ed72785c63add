package mastodon

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"

	"fedigate/internal/testing/doubles"
)

func itemID(i *doubles.Item) int { return i.ID }

// isOnTimeline reports whether the public timeline shows an item. Mastodon shows replies to oneself,
// GoToSocial shows replies in a thread by a single author, and Akkoma shows all replies.
func (s *server) isOnTimeline(i *doubles.Item) bool {
	for above := i.Parent; above != nil && s.software != akkoma; above = above.Parent {
		if above.Author != i.Author {
			return false
		}
		if s.software == mastodon {
			break
		}
	}
	return isShown(i) && visibility(i) == "public" && !i.Author.Silenced
}

func (s *server) timeline(r *request) answer {
	query := r.URL.Query()
	all := filter(s.Items, func(i *doubles.Item) bool {
		return i.Visible() && visibility(i) == "public" && (query.Get("local") != "true" || isLocal(i.Author))
	})
	if s.software == goToSocial { // it reads five batches of at most 50, and filters afterwards
		all = window(r, all, itemID, 250)
	}
	return page(s, r, filter(all, s.isOnTimeline), itemID, 20, 40, s.status)
}

func isBelow(i, root *doubles.Item) bool {
	return i.Parent != nil && (i.Parent == root || isBelow(i.Parent, root))
}

func rootOf(i *doubles.Item) *doubles.Item {
	if i.Parent == nil {
		return i
	}
	return rootOf(i.Parent)
}

// context serves a status's thread. Akkoma splits the whole conversation by id. Mastodon shortens the
// list for a request without a token. With a token, Mastodon and GoToSocial fetch the replies to a
// remote status.
func (s *server) context(r *request, root *doubles.Item) answer {
	ancestors, descendants := []object{}, []object{}
	thread := filter(s.Items, func(i *doubles.Item) bool {
		return i != root && rootOf(i) == rootOf(root) && isShownTo(i, r.user)
	})

	for _, i := range thread {
		switch {
		case s.software == akkoma && i.ID < root.ID, s.software != akkoma && isBelow(root, i):
			ancestors = append(ancestors, s.status(i))
		case s.software == akkoma, isBelow(i, root) && (r.user != nil || len(descendants) < 60):
			descendants = append(descendants, s.status(i))
		}
	}
	if s.software != akkoma && r.user != nil && !isLocal(root.Author) {
		s.Fetched = append(s.Fetched, root.URL+"/replies")
	}
	return ok(object{"ancestors": ancestors, "descendants": descendants})
}

// numberedPage serves a page of one of Akkoma's admin lists, newest first. The offset comes from the
// requested size, even if that is more than Akkoma returns.
func numberedPage[T any](r *request, all []*T, id func(*T) int, maxCount int, show func(*T) object) []object {
	number, _ := strconv.Atoi(r.URL.Query().Get("page"))
	size, err := strconv.Atoi(r.URL.Query().Get("page_size"))
	if err != nil {
		size = 50
	}
	all = slices.SortedFunc(slices.Values(all), func(a, b *T) int { return id(b) - id(a) })
	shown := []object{}
	for _, record := range all[min((max(number, 1)-1)*size, len(all)):] {
		if len(shown) < min(size, maxCount) {
			shown = append(shown, show(record))
		}
	}
	return shown
}

// mastodonHook returns the request that Mastodon's webhook would send. It reports only local statuses
// and accounts, and all reports.
func mastodonHook(w *doubles.World, about doubles.Record, secret string) (http.Header, []byte) {
	s, event := &server{World: w, software: mastodon}, object{"created_at": timestamp(w.Now())}
	switch about := about.(type) {
	case *doubles.Item:
		if !isLocal(about.Author) {
			return nil, nil
		}
		event["event"], event["object"] = "status.created", s.status(about)
		if !about.Edited.IsZero() {
			event["event"] = "status.updated"
		}
	case *doubles.Account:
		if !isLocal(about) {
			return nil, nil
		}
		event["event"], event["object"] = "account.created", s.adminAccount(about)
	case *doubles.Report:
		event["event"], event["object"] = "report.created", s.adminReport(about)
	}

	body, _ := json.Marshal(event) // it holds only what JSON has
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return http.Header{
		"Content-Type":    {"application/json"},
		"X-Hub-Signature": {"sha256=" + hex.EncodeToString(mac.Sum(nil))},
	}, body
}
