package gate

import (
	"fedigate/internal/moderation/mod"
	"fedigate/internal/moderation/scan"
)

// Moderation returns what carries out moderators' commands.
func (g *Gate) Moderation() mod.Moderation {
	return mod.Moderation{Sources: g.Sources, Enforcer: g.enforcer, Config: g.Config}
}

// Scanner returns what judges the server's existing content.
func (g *Gate) Scanner() scan.Scanner { return scan.Scanner{Sources: g.Sources, Gate: g} }
