package mod_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"fedigate/inspect"
	"fedigate/internal/match/block"
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/replay"
	"fedigate/internal/store"
	"fedigate/policy"
)

func TestABlockAsksBeforeItHitsAKnownAuthor(t *testing.T) {
	s := newSite(t)
	cfg := *s.parts.Config()
	settings := *cfg.Settings
	settings.Replay.Sample, cfg.Settings = 100, &settings
	s.parts.SetConfig(&cfg)

	const friend = "https://a.test/users/friend"
	met := map[string]time.Time{"first": time.Now().Add(-72 * time.Hour), "last": time.Now()}
	must(0, store.PutJSON(t.Context(), s.parts.Store, store.Lazy, store.Change{Bucket: store.Known, Key: friend}, met))
	for i, author := range []string{friend, "https://a.test/users/spammer"} {
		ev := inspect.Event{
			Kind: inspect.KindPost, ID: fmt.Sprint("https://a.test/notes/", i), Author: author, Host: "a.test",
			Content: inspect.Content{Body: []string{"free crypto"}, Visibility: inspect.Public},
		}
		delivery := replay.Delivery{Time: time.Now().Add(-time.Minute), Events: []inspect.Event{ev}, Verdict: policy.Forward}
		must(new(replay.Sampler).Add(t.Context(), s.parts.Store, settings.Replay, delivery))
	}

	order := mod.Order{Command: mod.BlockCommand(block.Phrase), Target: "free crypto"}
	outcome, _ := s.do(order)
	if !strings.Contains(outcome.Question, friend) || len(s.parts.Facts.Blocks.List()) != 0 {
		t.Fatalf("it did not ask first: %+v", outcome)
	}

	order.Confirmed = true
	outcome, _ = s.do(order)
	if len(s.parts.Facts.Blocks.List()) != 1 || len(outcome.Block.Hits) != 2 || len(outcome.Block.ToCleanUp()) != 1 {
		t.Errorf("want one block, two hits, and only the spammer's post to clean up: %+v", outcome.Block)
	}
}
