package mod

import (
	"slices"

	"fedigate/internal/backend"
)

// neededOps returns the operations of which a backend must have one for a command to work.
// It returns nil for a command that also works at the gate alone.
func neededOps(name Name) []backend.Op {
	return map[Name][]backend.Op{
		"remove":          {backend.Remove},
		"restore":         {backend.Remove},
		"mop":             {backend.Remove, backend.Lock},
		"lock":            {backend.Lock},
		"unlock":          {backend.Lock},
		"pin":             {backend.Pin, backend.PinSite},
		"unpin":           {backend.Pin, backend.PinSite},
		"purge":           {backend.PurgeItem, backend.PurgeAccount},
		"community-ban":   {backend.CommunityBan},
		"community-unban": {backend.CommunityBan},
		"appoint":         {backend.Moderator, backend.Admin},
		"dismiss":         {backend.Moderator, backend.Admin},
	}[name]
}

// WorksWith reports whether the command can do anything with a backend's driver. The driver is nil
// if there is no backend.
func (c Command) WorksWith(driver *backend.Driver) bool {
	ops := neededOps(c.Name)
	if len(ops) == 0 || driver == nil {
		return len(ops) == 0
	}
	return slices.ContainsFunc(ops, func(op backend.Op) bool {
		ability, can := driver.Can[op]
		return can && (c.Name != "restore" || !ability.Final)
	})
}
