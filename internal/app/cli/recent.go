package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"fedigate/inspect"
	"fedigate/internal/base/clip"
	"fedigate/internal/config"
	"fedigate/internal/moderation/recent"
	"fedigate/internal/store"
	"fedigate/policy"
)

// recentItem is what `recent --json` prints.
type recentItem struct {
	ID       string         `json:"id"`
	Time     time.Time      `json:"time"`
	Kind     inspect.Kind   `json:"kind"`
	Item     string         `json:"item"`
	Author   string         `json:"author"`
	Host     string         `json:"host"`
	Proven   bool           `json:"proven"`
	Arrived  bool           `json:"arrived"`
	Verdict  policy.Verdict `json:"verdict"`
	Rules    []string       `json:"rules,omitempty"`
	Text     string         `json:"text"`
	Links    []string       `json:"links,omitempty"`
	Pictures []string       `json:"pictures,omitempty"`
	// Outlier is set for an item of a wave that a clean-up of the wave leaves alone.
	Outlier bool `json:"outlier,omitempty"`
}

func newRecentItem(it recent.Item) recentItem {
	ev := it.Event
	return recentItem{
		ID: it.ID, Time: it.Time, Kind: ev.Kind, Item: ev.ID, Author: ev.Author, Host: ev.Host, Proven: it.IsProven(),
		Arrived: it.Arrived, Verdict: it.Verdict, Rules: it.Rules, Text: it.Text(), Links: ev.Content.Links, Pictures: it.Pictures(),
	}
}

func (it *recentItem) String() string {
	state := "stopped"
	if it.Arrived {
		state = "arrived"
	}
	text := oneLine(it.Text, 100)
	if it.Outlier {
		text = "[differs from the rest] " + text
	}
	return clip.Line(fmt.Sprintf("%s  %s  %s  %s  %s", it.ID, it.Time.Format(time.RFC3339), state, clip.Start(it.Author, 100), text))
}

func oneLine(text string, maxBytes int) string {
	return clip.Start(strings.Join(strings.Fields(text), " "), maxBytes)
}

// waveSummary is what `waves --json` prints.
type waveSummary struct {
	ID      string    `json:"id"`
	First   time.Time `json:"first"`
	Latest  time.Time `json:"latest"`
	Count   int       `json:"count"`
	Arrived int       `json:"arrived"`
	Stopped int       `json:"stopped"`
	Authors int       `json:"authors"`
	Hosts   int       `json:"hosts"`
	Rules   []string  `json:"rules,omitempty"`
	// Crowd is set if the wave looks innocent, and says why.
	Crowd string `json:"crowd,omitempty"`
	Text  string `json:"text"`
	// Items is set only by `waves show`.
	Items []recentItem `json:"items,omitempty"`

	sentence string
}

func newWaveSummary(w recent.Wave) waveSummary {
	return waveSummary{
		ID: w.ID, First: w.First().Time, Latest: w.Latest().Time, Count: len(w.Items), Arrived: w.Arrived, Stopped: w.Stopped,
		Authors: w.Authors, Hosts: w.Hosts, Rules: w.Rules(), Crowd: string(w.Crowd), Text: w.Example().Text(), sentence: w.Summary(),
	}
}

func (w *waveSummary) String() string {
	line := w.ID + "  " + w.Latest.Format(time.RFC3339) + "  " + w.sentence
	if w.Crowd != "" {
		line += " It looks like " + w.Crowd + "."
	}
	return line + "\n    " + clip.Line(oneLine(w.Text, 160))
}

// readSample opens the replay sample for as long as read runs.
func (a *app) readSample(ctx context.Context, read func(recent.Sample) error) error {
	settings, err := config.Read(a.configPath).Locations()
	if err != nil {
		return err
	}
	return a.readStore(ctx, func(s store.Reader) error {
		return read(recent.Sample{Store: s, Limits: settings.Replay, Now: a.now()})
	})
}

func (a *app) readRecentItems(ctx context.Context) (items []recent.Item, err error) {
	err = a.readSample(ctx, func(sample recent.Sample) error {
		items, err = sample.Items(ctx)
		return err
	})
	return items, err
}

func (a *app) recent() *cobra.Command {
	var asJSON, withStopped bool
	var limit int
	var sinceText string
	cmd := &cobra.Command{Use: "recent [WORD...]", Short: "List or search the public posts that got through, newest first"}
	cmd.RunE = run(func(ctx context.Context, words []string) error {
		if limit < 0 {
			return usageErrorf("--limit cannot be negative")
		}
		if asJSON && !cmd.Flags().Changed("limit") {
			limit = 0
		}
		since, err := parseSince(sinceText, a.now())
		if err != nil {
			return err
		}
		items, err := a.readRecentItems(ctx)
		if err != nil {
			return err
		}

		items = slices.DeleteFunc(items, func(it recent.Item) bool { return it.Time.Before(since) || !it.Arrived && !withStopped })
		var shown []recentItem
		for _, it := range recent.Search(items, strings.Join(words, " ")) {
			if limit == 0 || len(shown) < limit {
				shown = append(shown, newRecentItem(it))
			}
		}
		return printList(a, shown, asJSON, "No recent posts.", (*recentItem).String)
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array; all posts unless --limit is given")
	cmd.Flags().BoolVar(&withStopped, "all", false, "also list those that were stopped")
	cmd.Flags().IntVarP(&limit, "limit", "n", defaultLogLimit, "at most `N` posts; 0 for all")
	cmd.Flags().StringVar(&sinceText, "since", "", "only the last `DURATION`, such as 2h, or since a date")
	return cmd
}

func (a *app) waves() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "waves",
		Short: "List groups of alike posts, with how many arrived and how many were stopped",
		Args:  cobra.NoArgs,
		RunE: run(func(ctx context.Context, _ []string) error {
			items, err := a.readRecentItems(ctx)
			if err != nil {
				return err
			}
			var shown []waveSummary
			for _, wave := range recent.Waves(items) {
				shown = append(shown, newWaveSummary(wave))
			}
			return printList(a, shown, asJSON, "No waves.", (*waveSummary).String)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON array")
	cmd.AddCommand(a.wavesShow())
	return cmd
}

func (a *app) wavesShow() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "show ID",
		Short: "List the posts of a wave, given its id, or that of one of its posts or held items",
		Args:  cobra.ExactArgs(1),
		RunE: run(func(ctx context.Context, args []string) error {
			var wave recent.Wave
			err := a.readSample(ctx, func(sample recent.Sample) (err error) {
				wave, err = sample.Wave(ctx, args[0])
				return err
			})
			if err != nil {
				return err
			}

			summary := newWaveSummary(wave)
			for _, it := range wave.Items {
				shown := newRecentItem(it)
				shown.Outlier = wave.IsOutlier(it)
				summary.Items = append(summary.Items, shown)
			}
			if asJSON {
				return json.NewEncoder(a.out).Encode(summary)
			}
			fmt.Fprintf(a.out, "%s\n\n", &summary)
			return printList(a, summary.Items, false, "", (*recentItem).String)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
