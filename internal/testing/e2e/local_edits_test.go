package e2e

import (
	"strings"
	"testing"
	"time"

	"fedigate/internal/testing/doubles"
	"fedigate/internal/testing/testkit"
)

func TestAnEditBeyondTheListsReachIsFoundAfterARestart(t *testing.T) {
	testkit.SoakOnly(t, "the gate reads a backlog slowly on purpose, and needs a minute for this one")
	t.Parallel()
	for _, driver := range []string{lemmy19, "Lemmy 1.0", "PieFed"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			b := newBackendWorld(t, driver, onSpam("drop", "")+watching+"remote = false\n")
			b.start()
			b.waitForFeeds("posts")
			user, written := b.addLocalAccount("user", doubles.Account{}), time.Now().Add(-20*time.Hour)
			post := b.publish(doubles.Item{Author: user, Text: "draft", Published: written})
			eventually(t, "the post to be judged", func() bool { return strings.Contains(b.watchedCounts(), "} 1") })
			b.waitForPolls()
			b.stop()

			// More has come from other servers since than a pass through the list reads.
			_, remote := b.addRemoteAccount("remote@a.test", doubles.Account{Stored: true})
			for range 5001 {
				b.publish(doubles.Item{Author: remote, Text: "news"})
			}
			b.withDB(func() { post.Text, post.Edited = spam, time.Now() })
			b.start()
			b.waitUntil("the edited post to be removed", func() bool { return post.Removed })
		})
	}
}
