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

// listed reports whether the public timeline has an item. Of replies, Mastodon has those
// to oneself, GoToSocial those in a thread that is all one's own, and Akkoma all.
func (s *server) listed(i *doubles.Item) bool {
	for above := i.Parent; above != nil && s.software != akkoma; above = above.Parent {
		if above.Author != i.Author {
			return false
		}
		if s.software == mastodon {
			break
		}
	}
	return shown(i) && visibility(i) == "public" && !i.Author.Silenced
}

func (s *server) timeline(r *request) answer {
	query := r.URL.Query()
	all := filter(s.Items, func(i *doubles.Item) bool {
		return i.Visible() && visibility(i) == "public" && (query.Get("local") != "true" || local(i.Author))
	})
	if s.software == goToSocial { // it reads five batches of at most 50, and filters afterwards
		all = window(r, all, itemID, 250)
	}
	return page(s, r, filter(all, s.listed), itemID, 20, 40, s.status)
}

func below(i, root *doubles.Item) bool {
	return i.Parent != nil && (i.Parent == root || below(i.Parent, root))
}

func top(i *doubles.Item) *doubles.Item {
	if i.Parent == nil {
		return i
	}
	return top(i.Parent)
}

// context on Akkoma splits the whole conversation by id. On Mastodon it is cut short
// without a token. With one, Mastodon and GoToSocial fetch the replies to a remote status.
func (s *server) context(r *request, root *doubles.Item) answer {
	ancestors, descendants := []object{}, []object{}
	for _, i := range filter(s.Items, func(i *doubles.Item) bool { return i != root && top(i) == top(root) && shownTo(i, r.user) }) {
		switch {
		case s.software == akkoma && i.ID < root.ID, s.software != akkoma && below(root, i):
			ancestors = append(ancestors, s.status(i))
		case s.software == akkoma, below(i, root) && (r.user != nil || len(descendants) < 60):
			descendants = append(descendants, s.status(i))
		}
	}
	if s.software != akkoma && r.user != nil && !local(root.Author) {
		s.Fetched = append(s.Fetched, root.URL+"/replies")
	}
	return ok(object{"ancestors": ancestors, "descendants": descendants})
}

// numbered serves a page of one of Akkoma's admin lists, newest first. Its offset goes by
// the size that is asked for, even where that is more than it returns.
func numbered[T any](r *request, all []*T, id func(*T) int, most int, show func(*T) object) []object {
	number, _ := strconv.Atoi(r.URL.Query().Get("page"))
	size, err := strconv.Atoi(r.URL.Query().Get("page_size"))
	if err != nil {
		size = 50
	}
	all = slices.SortedFunc(slices.Values(all), func(a, b *T) int { return id(b) - id(a) })
	shown := []object{}
	for _, record := range all[min((max(number, 1)-1)*size, len(all)):] {
		if len(shown) < min(size, most) {
			shown = append(shown, show(record))
		}
	}
	return shown
}

// mastodonHook tells only of local statuses and accounts.
func mastodonHook(w *doubles.World, about doubles.Record, secret string) (http.Header, []byte) {
	s, event := &server{World: w, software: mastodon}, object{"created_at": stamp(w.Now())}
	switch about := about.(type) {
	case *doubles.Item:
		if !local(about.Author) {
			return nil, nil
		}
		event["event"], event["object"] = "status.created", s.status(about)
		if !about.Edited.IsZero() {
			event["event"] = "status.updated"
		}
	case *doubles.Account:
		if !local(about) {
			return nil, nil
		}
		event["event"], event["object"] = "account.created", s.adminAccount(about)
	case *doubles.Report:
		event["event"], event["object"] = "report.created", s.adminReport(about)
	}
	body, _ := json.Marshal(event) // it holds only what JSON has
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(body)
	return http.Header{"Content-Type": {"application/json"}, "X-Hub-Signature": {"sha256=" + hex.EncodeToString(mac.Sum(nil))}}, body
}
