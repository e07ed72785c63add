package lemmy

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
)

// accountSettings are the settings of the gate's account that hide items from the server's lists.
type accountSettings struct {
	View struct {
		User struct {
			ShowNSFW *bool `json:"show_nsfw"`
			ShowBots *bool `json:"show_bot_accounts"`
		} `json:"local_user"`
	} `json:"local_user_view"`
	// Languages is empty if all are shown.
	Languages []id `json:"discussion_languages"`

	People      []json.RawMessage `json:"person_blocks"`
	Communities []json.RawMessage `json:"community_blocks"`
	Servers     []json.RawMessage `json:"instance_blocks"`
	// Lemmy 1.0 has these in place of Servers.
	ServersPeople      []json.RawMessage `json:"instance_persons_blocks"`
	ServersCommunities []json.RawMessage `json:"instance_communities_blocks"`
	Keywords           []json.RawMessage `json:"keyword_blocks"`
}

// changesNeeded lists what an admin has to do so that the account sees everything.
func (a accountSettings) changesNeeded() (changes []string) {
	if shown := a.View.User.ShowNSFW; shown != nil && !*shown {
		changes = append(changes, "show NSFW content")
	}
	if shown := a.View.User.ShowBots; shown != nil && !*shown {
		changes = append(changes, "show bot accounts")
	}
	if len(a.Languages) > 0 {
		changes = append(changes, "select all languages")
	}
	serverBlocks := len(a.Servers) + len(a.ServersPeople) + len(a.ServersCommunities)
	if len(a.People)+len(a.Communities)+len(a.Keywords)+serverBlocks > 0 {
		changes = append(changes, "remove its blocks")
	}
	return changes
}

// CheckSettings implements backend.SettingsChecker. A new account hides NSFW posts, so a ban with
// remove_all would silently leave a spammer's NSFW posts up.
func (s *server) CheckSettings(ctx context.Context) error {
	// The server allows few logins, and this check is not worth one.
	if s.opts.Token == "" && s.selfID.Load() == 0 {
		return nil
	}

	var a accountSettings
	r := request{path: s.dialect.pick("/site", "/account", "/user/me"), into: &a}
	if s.dialect.isV3() {
		r.into = &struct {
			MyUser *accountSettings `json:"my_user"`
		}{&a}
	}

	if err := s.call(ctx, r); err != nil {
		return fmt.Errorf("the account's settings could not be read: %w", err)
	}
	if changes := a.changesNeeded(); len(changes) > 0 {
		return fmt.Errorf("the account's settings hide some posts, so remove_all, scan and mop miss them; log in as it, and %s",
			strings.Join(changes, ", "))
	}
	return nil
}
