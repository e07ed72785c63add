package gate

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
	"fedigate/internal/moderation/held"
	"fedigate/policy"
)

const (
	// maxNeeded bounds the objects that one delivery can make the gate fetch, not counting quoted and pinned posts.
	maxNeeded = 32
	// maxReferenced bounds the quoted and pinned posts that are fetched for one delivery.
	maxReferenced = 16
	// maxDepth bounds a chain of objects in which each one leads to the next.
	maxDepth = 3
)

// fetchedURLs holds the URLs that were fetched for one delivery. Quoted and pinned posts
// are referenced. All other objects are needed, because the delivery is about them.
type fetchedURLs struct{ needed, referenced []string }

// selectRemotes returns the objects to fetch, and adds their URLs to fetched. It leaves out
// what no rule could care about, our own server's posts, and what was fetched already.
//
// A delivery that needs too many objects is an error. One that only quotes too many is
// not, because an honest post can start a long chain of quotes.
func (j *judge) selectRemotes(
	ctx context.Context, remotes []inspect.Remote, depth int, fetched *fetchedURLs, result *Result,
) ([]inspect.Remote, error) {
	if j.offline || !j.cfg.Policy.JudgesObjects() {
		return nil, nil
	}

	var selected []inspect.Remote
	for _, r := range remotes {
		if slices.Contains(fetched.needed, r.URL) || j.cfg.Server.Owns(domain.Of(r.URL)) {
			continue
		}

		if !r.Referenced {
			if len(fetched.needed) == maxNeeded || depth == maxDepth {
				return nil, fmt.Errorf("it points at more than %d objects, or through more than %d steps", maxNeeded, maxDepth)
			}
			selected = append(selected, r)
			fetched.needed = append(fetched.needed, r.URL)
			continue
		}

		if slices.Contains(fetched.referenced, r.URL) {
			continue
		}
		if len(fetched.referenced) == maxReferenced || depth == maxDepth {
			result.Unfetched = append(result.Unfetched, fmt.Errorf("%s: too many posts are quoted before it", clip.Start(r.URL, 300)))
			continue
		}
		if j.shouldFetchReferenced(ctx, r.URL, result) {
			selected = append(selected, r)
			fetched.referenced = append(fetched.referenced, r.URL)
		}
	}
	return selected, nil
}

// shouldFetchReferenced reports whether a quoted or pinned post has to be judged. A quoted post
// need not be if dropped.stop_replies is off, or if the quoting post already waits for it in the review queue.
func (j *judge) shouldFetchReferenced(ctx context.Context, url string, result *Result) bool {
	i := slices.IndexFunc(result.Findings, func(f Finding) bool { return f.quotes(url) })
	if i < 0 {
		return true
	}
	quoting := &result.Findings[i]
	if len(quoting.waitsFor) == 0 {
		return j.cfg.Dropped.StopReplies
	}

	refs, err := held.RefsAt(ctx, j.Near, quoting.Event, url)
	j.logQueueError(err)
	return !slices.ContainsFunc(refs, func(r held.Ref) bool { return slices.Contains(quoting.waitsFor, r.ID) })
}

func (f *Finding) quotes(id string) bool {
	return isPost(f.Event) && slices.Contains(f.Event.Targets, id)
}

// fetchRemotes fetches objects side by side, and parses them. What cannot be fetched is
// noted in result. isEdit says that the objects are named by an edit.
func (j *judge) fetchRemotes(ctx context.Context, remotes []inspect.Remote, isEdit bool, result *Result) ([]*inspect.Delivery, error) {
	docs := make([][]byte, len(remotes))
	errs := make([]error, len(remotes))
	var requests sync.WaitGroup
	for i, r := range remotes {
		version := ""
		if isEdit && !r.Referenced { // the cache has the object as it was before the edit
			version = strconv.FormatInt(j.Now().UnixNano(), 10)
		}
		requests.Go(func() { docs[i], errs[i] = j.Objects.Get(ctx, r.URL, version) })
	}
	requests.Wait()

	var parsed []*inspect.Delivery
	for i, r := range remotes {
		if errs[i] != nil {
			result.Late = result.Late || ctx.Err() != nil
			result.Unfetched = append(result.Unfetched, errs[i])
			continue
		}
		d, err := r.Parse(docs[i])
		switch {
		case err == nil:
			parsed = append(parsed, d)
		case r.Referenced: // a malformed quoted post is not the sender's fault
			result.Unfetched = append(result.Unfetched, fmt.Errorf("%s: %w", clip.Start(r.URL, 300), err))
		default:
			return nil, fmt.Errorf("the object that it points at: %w", err)
		}
	}
	return parsed, nil
}

// stopQuotingPosts gives each post the verdict of a stopped post that it quotes, because
// they share one delivery. The quoting post is then logged and remembered, so a like of it
// cannot bring both in. No rule has fired on it, so its author gets no penalty.
func (r *Result) stopQuotingPosts() {
	// A quoted post comes after the post that quotes it. Going backwards passes a verdict along a whole chain.
	for i := len(r.Findings) - 1; i > 0; i-- {
		quoted := &r.Findings[i]
		if !quoted.Event.Referenced || !quoted.Verdict.Stronger(policy.Defer) {
			continue
		}
		for k := range r.Findings[:i] {
			f := &r.Findings[k]
			if f.quotes(quoted.Event.ID) && quoted.Verdict.Stronger(f.Verdict) {
				f.Verdict = quoted.Verdict
				f.droppedRef = &droppedRef{id: quoted.Event.ID, mark: quoted.droppedMark(""), inSameDelivery: true}
			}
		}
	}
}
