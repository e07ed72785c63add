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
	// Read, if set, asks the server what its admin has set. It returns the quotas by
	// their limits' names. It is called only once a limit gets in the way.
	Read func(context.Context) (map[string]Quota, error)
}

// Limit is one rate limit. Without Routes and Params it is the general one, which
// counts every request.
type Limit struct {
	// Name says what it counts, such as "new comments". Alerts show it.
	Name string
	Quota
	// Routes lists what it counts, as "METHOD /path". A final "*" stands for any rest.
	Routes []string
	// Params makes it count the requests that have one of these query parameters.
	Params []string
	// InHeaders is set if the server reports it in X-RateLimit headers while it is on.
	InHeaders bool
}

// Quota allows Max requests in any period of length Per, with at least Gap between
// two of them. The zero Quota allows everything.
type Quota struct {
	Max      int
	Per, Gap time.Duration
}

func (l *Limit) general() bool { return l.Routes == nil && l.Params == nil }

func (l *Limit) counts(r Request) bool {
	route := r.Method + " " + r.Path
	return l.general() || slices.ContainsFunc(l.Params, r.Query.Has) || slices.ContainsFunc(l.Routes, func(pattern string) bool {
		prefix, open := strings.CutSuffix(pattern, "*")
		return route == pattern || open && strings.HasPrefix(route, prefix)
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
