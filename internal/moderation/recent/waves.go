package recent

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/campaign"
	"fedigate/policy"
)

const (
	// A wave has minAuthors authors, or else minSoloItems items.
	minAuthors   = 3
	minSoloItems = 5
	// A wave is getting through once minArrivals of its items have arrived within alertWindow.
	minArrivals = 5
	alertWindow = 3 * time.Hour
	// minBlurhash leaves out the hashes of few components, which different pictures can share.
	minBlurhash = 20
)

// Wave is a group of items that are alike.
type Wave struct {
	// ID is made from the id of the oldest item. An id made from any other item finds the wave too.
	ID string
	// Items has the newest first.
	Items            []Item
	Arrived, Stopped int
	// Held counts those of the Stopped that were held for review.
	Held           int
	Authors, Hosts int
	// Crowd says why the wave looks innocent. It is empty if the wave looks like spam.
	Crowd campaign.Crowd

	isAimed, isMostlyCopies bool
	// originals has the ids of the items whose wording no other has.
	originals map[string]bool
}

// Waves sorts items, given newest first, into waves. Those that look like spam and have arrivals come
// first, and then the ones that were active most recently.
func Waves(items []Item) []Wave {
	itemAt := func(i int) Item { return items[len(items)-1-i] }
	posts := make([]campaign.Post, len(items))
	for i := range posts {
		posts[i] = postOf(itemAt(i))
	}

	var waves []Wave
	for _, cluster := range campaign.FindClusters(posts) {
		w := Wave{Crowd: cluster.Crowd, isAimed: cluster.IsAimed, isMostlyCopies: cluster.IsMostlyCopies, originals: map[string]bool{}}
		for _, i := range slices.Backward(cluster.Members) {
			w.Items = append(w.Items, itemAt(i))
		}
		for _, i := range cluster.Originals {
			w.originals[itemAt(i).ID] = true
		}
		w.ID = waveID(w.First())
		w.count()

		// The versions of one edited post are no wave.
		distinctPosts := countDistinct(w.Items, func(ev *inspect.Event) string { return ev.ID })
		if w.Authors >= minAuthors || distinctPosts >= minSoloItems {
			waves = append(waves, w)
		}
	}
	slices.SortStableFunc(waves, func(a, b Wave) int {
		return cmp.Or(b.urgency()-a.urgency(), b.Latest().Time.Compare(a.Latest().Time))
	})
	return waves
}

func waveID(member Item) string { return wavePrefix + member.ID[len(itemPrefix):] }

func postOf(it Item) campaign.Post {
	ev := it.Event
	post := campaign.Post{
		Author: ev.Author, Host: ev.Host, Text: it.Text(), Links: ev.Content.Links, Mentions: ev.Content.Mentions,
		IsReply: ev.Kind == inspect.KindComment || len(ev.Parents) > 0,
	}
	for _, image := range ev.Content.Images {
		if image.Role != inspect.RoleMedia {
			continue
		}
		name := image.URL
		if len(image.Blurhash) >= minBlurhash {
			name = image.Blurhash
		}
		post.Pictures = append(post.Pictures, name)
	}
	return post
}

func (w *Wave) count() {
	for _, it := range w.Items {
		if it.Arrived {
			w.Arrived++
			continue
		}
		w.Stopped++
		if it.Verdict == policy.Hold {
			w.Held++
		}
	}
	w.Authors = countDistinct(w.Items, func(ev *inspect.Event) string { return ev.Author })
	w.Hosts = countDistinct(w.Items, func(ev *inspect.Event) string { return ev.Host })
}

func countDistinct(items []Item, key func(*inspect.Event) string) int {
	seen := map[string]bool{}
	for _, it := range items {
		seen[key(it.Event)] = true
	}
	return len(seen)
}

func (w Wave) urgency() int {
	switch {
	case w.Crowd != "":
		return 0
	case w.Arrived == 0 || w.Authors < minAuthors && !w.isAimed:
		return 1
	case w.Arrived < w.Stopped:
		return 2
	}
	return 3
}

// First returns the oldest item.
func (w Wave) First() Item { return w.Items[len(w.Items)-1] }

// Latest returns the newest item.
func (w Wave) Latest() Item { return w.Items[0] }

// IsOutlier reports whether an item has words of its own, in a wave of plain copies.
// It may be an honest post that warns of the wave.
func (w Wave) IsOutlier(it Item) bool { return w.isMostlyCopies && w.HasOwnWords(it) }

// HasOwnWords reports whether no other item of the wave has the same wording.
func (w Wave) HasOwnWords(it Item) bool { return w.originals[it.ID] }

// LastingID returns the id that finds the wave for the longest time. It is made from the newest item,
// which is the last to leave the sample.
func (w Wave) LastingID() string { return waveID(w.Latest()) }

// Typical returns the items that are no outliers.
func (w Wave) Typical() []Item { return slices.DeleteFunc(slices.Clone(w.Items), w.IsOutlier) }

// Example returns the newest item that is no outlier.
func (w Wave) Example() Item { return w.Typical()[0] }

// Rules lists the rules that fired on any of the items.
func (w Wave) Rules() (rules []string) {
	for _, it := range w.Items {
		rules = append(rules, it.Rules...)
	}
	slices.Sort(rules)
	return slices.Compact(rules)
}

// Summary says how large the wave is, in one sentence that quotes no sender.
func (w Wave) Summary() string {
	return fmt.Sprintf("%s from %s on %s: %d arrived, %d stopped.",
		plural(len(w.Items), "alike post"), plural(w.Authors, "account"), plural(w.Hosts, "server"), w.Arrived, w.Stopped)
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// NeedsAlert reports whether moderators should be told of the wave. Either it looks like spam and is
// getting through, or rules have begun to hold it and its first posts are on the server.
func (w Wave) NeedsAlert(now time.Time) bool {
	var arrivals []Item
	held, replies := 0, 0
	for _, it := range w.Items {
		// Anyone can send unverified deliveries, so they must not be able to wake the moderators.
		if !it.Event.Carrier.Verified || now.Sub(it.Time) > alertWindow {
			continue
		}
		if it.Arrived {
			arrivals = append(arrivals, it)
			replies += min(1, len(it.Event.Parents))
		} else if it.Verdict == policy.Hold {
			held++
		}
	}
	if len(arrivals) > 0 && held >= 2 && (w.Crowd == "" || held >= len(arrivals)) {
		return true
	}
	if w.Crowd != "" || len(arrivals) < minArrivals {
		return false
	}

	// One account that repeats itself is usually a bot, unless it addresses new people unasked.
	authors := countDistinct(arrivals, func(ev *inspect.Event) string { return ev.Author })
	return authors >= minArrivals || w.isAimed && 2*replies < len(arrivals)
}
