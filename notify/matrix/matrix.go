// Package matrix sends alerts to Matrix rooms, and takes moderators' commands from them. It uses the
// client-server API, without end-to-end encryption.
//
// Start with room.Send in room.go for alerts, and with Listen in listen.go for commands.
package matrix

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"maunium.net/go/mautrix/id"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/record/alert"
)

// Kinds returns the channel of type "matrix".
func Kinds() []alert.Kind {
	return []alert.Kind{{Type: "matrix", New: func() alert.Setup { return &setup{pause: sleep} }}}
}

// setup is one [[notify]] table.
type setup struct {
	credentials
	names      []string
	moderators []id.UserID
	// powerLevel is the level in a room from which a user may give commands. Zero means that only
	// those in moderators may.
	powerLevel int
	pause      func(context.Context, time.Duration)

	// Open sets these.
	account *account
	rooms   []*room
}

func (s *setup) Keys(secret func(*tomldoc.Node) (string, bool)) tomldoc.Keys {
	return tomldoc.Keys{
		"homeserver":  s.readHomeserver,
		"token":       func(n *tomldoc.Node) { s.token, _ = secret(n) },
		"username":    s.readUsername,
		"password":    func(n *tomldoc.Node) { s.password, _ = secret(n) },
		"rooms":       s.readRooms,
		"moderators":  s.readModerators,
		"power_level": func(n *tomldoc.Node) { s.powerLevel = n.Int(1, 1_000_000) },
	}
}

func (s *setup) readHomeserver(n *tomldoc.Node) {
	if !n.Is(tomldoc.String) {
		return
	}
	u, err := url.Parse(n.Value)
	isWebAddress := err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != ""
	if !isWebAddress || u.User != nil || strings.ContainsAny(n.Value, "?#") {
		n.Errorf(`must be an address such as "https://matrix.example.org", with no password or query`)
	}
	s.homeserver = strings.TrimRight(n.Value, "/")
}

func (s *setup) readUsername(n *tomldoc.Node) {
	s.username = n.Text()
	if n.Kind == tomldoc.String && s.username == "" {
		n.Errorf("is empty")
	}
}

func (s *setup) readRooms(n *tomldoc.Node) {
	for _, item := range n.SomeStrings() {
		name := item.Value
		switch {
		case !isRoom(name):
			item.Errorf(`%q is neither a room's id ("!abc:example.org") nor an alias ("#mods:example.org")`, name)
		case slices.Contains(s.names, name):
			item.Errorf("%q is listed twice", name)
		default:
			s.names = append(s.names, name)
		}
	}
}

// isRoom reports whether name is a room's id or alias. From room version 12, an id has no server name.
func isRoom(name string) bool {
	sigil, local, server := id.ParseCommonIdentifier(name)
	return local != "" && !strings.ContainsFunc(name, unicode.IsSpace) && (sigil == '!' || sigil == '#' && server != "")
}

func (s *setup) readModerators(n *tomldoc.Node) {
	for _, item := range n.Strings() {
		user := id.UserID(item.Value)
		local, _, err := user.ParseAndValidateRelaxed()
		if err != nil || local == "" {
			item.Errorf(`%q is not a Matrix user id such as "@name:example.org"`, item.Value)
		}
		s.moderators = append(s.moderators, user)
	}
}

func (s *setup) Check(table *tomldoc.Node) {
	has := func(key string) bool { return table.Get(key) != nil }
	for _, key := range []string{"homeserver", "rooms"} {
		if !has(key) {
			table.Errorf("needs %q", key)
		}
	}
	switch {
	case has("token") && (has("username") || has("password")):
		table.Errorf(`takes "token", or "username" and "password", but not both`)
	case !has("token") && (!has("username") || !has("password")):
		table.Errorf(`needs "token", or "username" and "password"`)
	}
}

func (s *setup) takesCommands() bool { return len(s.moderators) > 0 || s.powerLevel > 0 }

func (s *setup) Open(env alert.Env) ([]alert.Destination, error) {
	s.account = &account{credentials: s.credentials, env: env}
	var destinations []alert.Destination
	for _, name := range s.names {
		r := &room{name: name, account: s.account, takesCommands: s.takesCommands()}
		s.rooms = append(s.rooms, r)
		destinations = append(destinations, alert.Destination{Name: "matrix " + name, Channel: r})
	}
	return destinations, nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
