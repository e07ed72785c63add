package inspect

import (
	"slices"
	"strings"

	"fedigate/internal/base/domain"
)

// stockAvatars are parts of the addresses of the pictures that servers give to an account without one.
var stockAvatars = []string{
	"/identicon/",              // Misskey, Sharkey and Firefish
	"/original/missing.png",    // Mastodon
	"/assets/default_avatars/", // GoToSocial
	"/images/avi.png",          // Akkoma and Pleroma
	"/avatars/default.",        // Pixelfed
	"/images/person-",          // Friendica
	"/default_profile_photos/", // Hubzilla
	"/letter_avatar",           // Discourse
	"/default_avi.",            // BookWyrm
}

// hasAvatar reports whether an actor's icon is a picture that the user chose. It returns nil if the
// icon's address does not show that.
func hasAvatar(actor *node) *bool {
	for _, url := range appendURLs(nil, actor.Get("icon")) {
		host := domain.Of(url)
		if domain.Within(host, "gravatar.com") { // WordPress: it serves a stock picture at the same address
			return nil
		}
		if host != "" && !slices.ContainsFunc(stockAvatars, func(part string) bool { return strings.Contains(url, part) }) {
			return new(true)
		}
	}
	return new(false)
}
