package journal

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"fedigate/inspect"
)

// Fingerprint returns a hash of everything that an item shows to a reader. It tells a real edit from
// an Update that only brings new counts, which Misskey and Mastodon send when somebody votes in a
// poll. It is empty for an item that could not be read.
func Fingerprint(ev *inspect.Event) string {
	if ev.Unread {
		return ""
	}
	c := &ev.Content
	sum := sha256.New()
	fmt.Fprintf(sum, "%q %q %t",
		[][]string{
			c.Title, c.Body, c.CW, c.Alt, c.Other, c.Links, c.Mentions, c.Hashtags, c.Tags, c.Emoji, c.Languages,
			ev.Parents, ev.Targets, {c.URL, string(c.Visibility)},
		},
		c.Images, []bool{c.Sensitive, c.Locked, c.Pinned, c.Removed})
	return hex.EncodeToString(sum.Sum(nil)[:12])
}
