package mod

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/identity"
	"fedigate/internal/match/action"
	"fedigate/internal/match/block"
	"fedigate/internal/match/imagehash"
	"fedigate/internal/moderation/held"
	"fedigate/internal/moderation/recent"
	"fedigate/policy"
)

const (
	// lookupTimeout bounds the requests that a moderator waits for while making a block.
	lookupTimeout = 8 * time.Second
	// maxPreviewPictures and maxPictureFetches bound the downloads for the preview of a picture's block.
	maxPreviewPictures = 200
	maxPictureFetches  = 8
)

// BlockReport says what a block matches among the recent posts.
type BlockReport struct {
	Name  string       `json:"name"`
	Block *block.Block `json:"block"`
	// Searched counts the recent posts. Hits has those that the block would stop, newest first.
	Searched int        `json:"searched"`
	Hits     []BlockHit `json:"hits"`
	// Warnings are whole sentences.
	Warnings []string `json:"warnings,omitempty"`

	// spam has the Events of the Hits whose authors are not known.
	spam []*inspect.Event
}

// BlockHit is a recent post that a block would stop.
type BlockHit struct {
	ID     string    `json:"id"`
	Time   time.Time `json:"time"`
	Author string    `json:"author"`
	// Text is the start of the post.
	Text    string `json:"text"`
	Arrived bool   `json:"arrived"`
	// Known is set if the gate knew the author well before the post, or a moderator trusts them.
	Known bool `json:"known"`
}

// Matches says in one sentence how many recent posts the block matches.
func (r *BlockReport) Matches() string {
	if r.Searched == 0 {
		return "There are no recent posts to try it on."
	}
	text := fmt.Sprintf("It matches %d of %s", len(r.Hits), plural(r.Searched, "recent post"))
	if len(r.Hits) == 0 {
		return text + "."
	}
	arrived := slices.DeleteFunc(slices.Clone(r.Hits), func(h BlockHit) bool { return !h.Arrived })
	return fmt.Sprintf("%s, of which %d arrived.", text, len(arrived))
}

// KnownAuthors lists the known authors whom the block would have hit.
func (r *BlockReport) KnownAuthors() (authors []string) {
	for _, h := range r.Hits {
		if h.Known {
			authors = append(authors, h.Author)
		}
	}
	slices.Sort(authors)
	return slices.Compact(authors)
}

// ToCleanUp returns the ids of the posts that arrived. It leaves out those of known authors, who may
// only have quoted the spam to warn of it, unless the block is of that very account.
func (r *BlockReport) ToCleanUp() (ids []string) {
	for _, h := range r.Hits {
		if h.Arrived && (!h.Known || r.Block.Kind == block.Account) {
			ids = append(ids, h.ID)
		}
	}
	return ids
}

// preview tries a block on the recent posts, and fills in the report.
func (j *job) preview(ctx context.Context, b *block.Block, report *BlockReport) error {
	report.Name, report.Block, report.Hits = b.Name(), b, []BlockHit{}
	if warning := b.Warning(); warning != "" {
		report.Warnings = append(report.Warnings, warning)
	}
	if b.IsDomain() && j.cfg.Server.Owns(b.Value) {
		report.Warnings = append(report.Warnings, "This stops every link to your own server.")
	}
	items, err := j.sample().Items(ctx)
	if err != nil && !errors.Is(err, recent.ErrOff) {
		return err
	}
	report.Searched = len(items)

	set := block.NewSet([]*block.Block{b})
	isBlockedPicture := j.tryPictures(ctx, set, items, report)
	for _, it := range items {
		matches := set.Find(it.Event) != nil || slices.ContainsFunc(it.Event.Content.Images, isBlockedPicture)
		if !matches || j.isExempt(ctx, it) {
			continue
		}
		isKnown, err := j.isKnownAuthor(ctx, it)
		if err != nil {
			return err
		}
		if !isKnown {
			report.spam = append(report.spam, it.Event)
		}
		report.Hits = append(report.Hits, BlockHit{
			ID: it.ID, Time: it.Time, Author: it.Event.Author, Text: clip.Start(it.Text(), 300), Arrived: it.Arrived, Known: isKnown,
		})
	}
	return nil
}

// tryPictures downloads the newest pictures if the blocks need them, and returns a test for the blocked ones.
func (j *job) tryPictures(ctx context.Context, set *block.Set, items []recent.Item, report *BlockReport) func(inspect.Image) bool {
	var urls []string
	isListed := map[string]bool{}
	for _, it := range items {
		for _, image := range it.Event.Content.Images {
			if set.NeedsPictures(it.Event) && image.Role != inspect.RoleEmoji && !isListed[image.URL] {
				isListed[image.URL] = true
				urls = append(urls, image.URL)
			}
		}
	}

	prints := j.fetchPictures(ctx, urls[:min(len(urls), maxPreviewPictures)])
	if len(prints) < len(urls) {
		report.Warnings = append(report.Warnings, fmt.Sprintf("Only %d of %d recent pictures were compared.", len(prints), len(urls)))
	}
	return func(image inspect.Image) bool {
		return prints[image.URL] != nil && set.FindPicture(prints[image.URL]) != nil
	}
}

// fetchPictures returns an entry for each URL that answered in time. The entry is nil if that is no picture.
func (j *job) fetchPictures(ctx context.Context, urls []string) map[string]*imagehash.Print {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	prints := map[string]*imagehash.Print{}
	var mu sync.Mutex
	var fetches errgroup.Group
	fetches.SetLimit(maxPictureFetches)
	for _, url := range urls {
		if ctx.Err() != nil {
			break
		}
		fetches.Go(func() error {
			picture, err := j.Sources.Facts.All(j.cfg).Gate.Pictures.Print(ctx, url, false)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				prints[url] = picture
			}
			return nil
		})
	}
	_ = fetches.Wait() // a failed download only leaves its picture out
	return prints
}

func (j *job) fetchPicture(ctx context.Context, url string) (*imagehash.Print, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	picture, err := j.Sources.Facts.All(j.cfg).Gate.Pictures.Print(ctx, url, false)
	if err != nil {
		return nil, fmt.Errorf("the picture cannot be downloaded: %w", err)
	}
	if picture == nil {
		return nil, fmt.Errorf("%.200q is not a picture", url)
	}
	return picture, nil
}

// isExempt reports whether enforce.protect or an "allow" rule keeps blocks off a post. It makes no
// request, so it can miss an exemption that the gate would find.
func (j *job) isExempt(ctx context.Context, it recent.Item) bool {
	facts := j.Sources.Facts.Local(j.cfg)
	facts.Gate.History, facts.Gate.Campaigns = nil, nil // the post must not be counted a second time
	if j.isProtected(ctx, facts.Gate.Identities, it.Event.Author, it.Event.Host) {
		return true
	}
	return slices.ContainsFunc(j.cfg.Policy.Explain(ctx, it.Event, it.Time, facts).Steps, func(s policy.Step) bool {
		return !s.Observe && slices.Contains(s.Then, string(action.Allow))
	})
}

func (j *job) isProtected(ctx context.Context, source identity.Source, author, host string) bool {
	return j.cfg.Enforce.Protect.ProofNeeded(ctx, source, author, host) != inspect.Unproven
}

func (j *job) isKnownAuthor(ctx context.Context, it recent.Item) (bool, error) {
	trust, err := held.Trusted(ctx, j.Sources.Store, it.Event.Author)
	if trust != nil || err != nil {
		return trust != nil, err
	}
	first, err := j.Sources.Contacts.First(ctx, it.Event.Author)
	return !first.IsZero() && it.Time.Sub(first) >= longKnown, err
}

// postsOfBlock returns the ids of the recent posts that a clean-up after a block covers.
func (j *job) postsOfBlock(ctx context.Context, name string) ([]string, error) {
	b := j.Sources.Blocks.Get(name)
	if b == nil {
		return nil, fmt.Errorf("there is no block named %.60q", name)
	}
	var report BlockReport
	err := j.preview(ctx, b, &report)
	return report.ToCleanUp(), err
}

// expandBlocks replaces the name of each block among ids with the ids of its recent posts.
func (j *job) expandBlocks(ctx context.Context, ids []string) (expanded []string, err error) {
	for _, id := range ids {
		posts := []string{id}
		if block.IsName(id) {
			posts, err = j.postsOfBlock(ctx, id)
		}
		if err != nil {
			return nil, err
		}
		expanded = append(expanded, posts...)
	}
	return expanded, nil
}
