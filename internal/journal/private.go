package journal

import "fedigate/inspect"

// Private reports whether the item was not for the public, whether or not its text was kept.
func (r *Record) Private() bool {
	return isPrivate(&inspect.Event{Kind: r.Kind, Content: inspect.Content{Visibility: r.Visibility}})
}
