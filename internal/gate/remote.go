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
	// maxRemote bounds the objects fetched for one delivery, and maxDepth how
	// far one may lead to another.
	maxRemote = 32
	maxDepth  = 3
	// maxReferenced bounds the quoted and pinned ones, which are counted apart.
	maxReferenced = 16
)

// asked holds the URLs that were fetched for one delivery.
type asked struct{ needed, referenced []string }

// wanted leaves out what no rule could care about, the server's own posts, and what was
// fetched already. A delivery that needs too much is an error. One that only quotes too much is not,
// since an honest post can quote a long chain of quotes.
func (j *Judge) wanted(ctx context.Context, remotes []inspect.Remote, depth int, a *asked, result *Result) ([]inspect.Remote, error) {
	if len(remotes) == 0 || j.Offline || !j.Config.Policy.JudgesObjects() {
		return nil, nil
	}
	var wanted []inspect.Remote
	for _, r := range remotes {
		switch {
		case slices.Contains(a.needed, r.URL), j.Config.Server.Owns(domain.Of(r.URL)):
		case !r.Referenced && (len(a.needed) == maxRemote || depth == maxDepth):
			return nil, fmt.Errorf("it points at more than %d objects, or through more than %d steps", maxRemote, maxDepth)
		case !r.Referenced:
			wanted, a.needed = append(wanted, r), append(a.needed, r.URL)
		case slices.Contains(a.referenced, r.URL):
		case len(a.referenced) == maxReferenced || depth == maxDepth:
			result.Unfetched = append(result.Unfetched, fmt.Errorf("%s: too many posts are quoted before it", clip.Start(r.URL, 300)))
		case j.readsQuote(ctx, r.URL, result):
			wanted, a.referenced = append(wanted, r), append(a.referenced, r.URL)
		}
	}
	return wanted, nil
}

// readsQuote is false if the admin lets quotes through, or if the quoting post waits for the quoted one already.
func (j *Judge) readsQuote(ctx context.Context, url string, result *Result) bool {
	i := slices.IndexFunc(result.Findings, func(f Finding) bool { return f.quotes(url) })
	if i < 0 {
		return true
	}
	quoting := &result.Findings[i]
	if len(quoting.awaits) == 0 {
		return j.Config.Dropped.StopReplies
	}
	refs, err := held.At(ctx, j.Near, quoting.Event, url)
	j.unreadable(err)
	return !slices.ContainsFunc(refs, func(r held.Ref) bool { return slices.Contains(quoting.awaits, r.ID) })
}

func (f *Finding) quotes(id string) bool {
	return isPost(f.Event) && slices.Contains(f.Event.Targets, id)
}

func (j *Judge) fetch(ctx context.Context, remotes []inspect.Remote, edited bool, result *Result) ([]*inspect.Delivery, error) {
	docs, errs := make([][]byte, len(remotes)), make([]error, len(remotes))
	var all sync.WaitGroup
	for i, r := range remotes {
		version := ""
		if edited && !r.Referenced { // the copy in the cache is the one from before
			version = strconv.FormatInt(j.Now().UnixNano(), 10)
		}
		all.Go(func() { docs[i], errs[i] = j.Objects.Get(ctx, r.URL, version) })
	}
	all.Wait()
	var fetched []*inspect.Delivery
	for i, r := range remotes {
		if errs[i] != nil {
			result.Late = result.Late || ctx.Err() != nil
			result.Unfetched = append(result.Unfetched, errs[i])
			continue
		}
		d, err := r.Parse(docs[i])
		switch {
		case err == nil:
			fetched = append(fetched, d)
		case r.Referenced: // It is not the sender's fault.
			result.Unfetched = append(result.Unfetched, fmt.Errorf("%s: %w", clip.Start(r.URL, 300), err))
		default:
			return nil, fmt.Errorf("the object that it points at: %w", err)
		}
	}
	return fetched, nil
}

// stopQuoting gives a post the verdict of the post that it quotes, as it shares that one's delivery.
// So it is logged, and a like of it cannot bring both in. No rule has fired on it, so its author gets no penalty.
func (r *Result) stopQuoting() {
	for i := len(r.Findings) - 1; i > 0; i-- { // a quoted post comes after the one that quotes it
		quoted := &r.Findings[i]
		if !quoted.Event.Referenced || !quoted.Verdict.Stronger(policy.Defer) {
			continue
		}
		for k := range r.Findings[:i] {
			if f := &r.Findings[k]; f.quotes(quoted.Event.ID) && quoted.Verdict.Stronger(f.Verdict) {
				f.Verdict, f.pulls = quoted.Verdict, &pull{id: quoted.Event.ID, mark: quoted.mark(""), quoted: true}
			}
		}
	}
}
