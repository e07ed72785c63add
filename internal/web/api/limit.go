package api

import (
	"context"
	"slices"
	"strings"
	"time"
)

// Limits describes a server's rate limits.
type Limits struct {
	// Defaults holds the limits of a new install. Where several count one request,
	// the narrower comes later.
	Defaults []Limit
	// RefusalCode is the error code of a server that refuses with another status than 429.
	RefusalCode string
	// Read, if set, asks the server which limits its admin has set. It returns the quotas by the names
	// of their limits. It is called only when a limit would delay a request.
	Read func(context.Context) (map[string]Quota, error)
}

// Limit is one rate limit. Without Routes and Params it is the general one, which
// counts every request.
type Limit struct {
	// Name says what the limit counts, such as "new comments". Alerts show it.
	Name string
	Quota
	// Routes lists the requests that count, as "METHOD /path". A final "*" matches any rest of the
	// path.
	Routes []string
	// Params makes it count the requests that have one of these query parameters.
	Params []string
	// InHeaders is set if the server reports this limit in X-RateLimit headers whenever it is enabled.
	InHeaders bool
}

// Quota allows Max requests in any period of length Per, with at least Gap between
// two of them. The zero Quota allows everything.
type Quota struct {
	Max      int
	Per, Gap time.Duration
}

func (l *Limit) isGeneral() bool { return l.Routes == nil && l.Params == nil }

// counts reports whether r counts against the limit.
func (l *Limit) counts(r Request) bool {
	if l.isGeneral() || slices.ContainsFunc(l.Params, r.Query.Has) {
		return true
	}
	route := r.Method + " " + r.Path
	return slices.ContainsFunc(l.Routes, func(pattern string) bool {
		prefix, hasWildcard := strings.CutSuffix(pattern, "*")
		return route == pattern || hasWildcard && strings.HasPrefix(route, prefix)
	})
}

// Priority says how much of a rate limit a request may use.
type Priority uint8

const (
	// Normal may use two thirds of a limit. It is for facts, releases and alerts.
	Normal Priority = iota
	// Background is like Normal, but is also spread out to half of the limit's rate.
	// It is for work that has no natural end: watching, scans and the blocklist's sync.
	Background
	// Urgent may use all of a limit. It is for actions and a moderator's commands.
	Urgent
)

type priorityKey struct{}

// WithPriority gives a priority to the requests that are made with the returned context.
func WithPriority(ctx context.Context, p Priority) context.Context {
	return context.WithValue(ctx, priorityKey{}, p)
}

// PriorityOf returns what WithPriority set, or Normal.
func PriorityOf(ctx context.Context) Priority {
	p, _ := ctx.Value(priorityKey{}).(Priority)
	return p
}
