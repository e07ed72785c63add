// Package survey sums up the gate's records for moderators: the servers that it hears from, how each
// rule is doing, and what the server's own users have reported. It changes nothing. The command
// line and the console show the same results.
package survey

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"fedigate/internal/base/clip"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/facts/instances"
	"fedigate/internal/record/stats"
	"fedigate/internal/store"
	"fedigate/nodeinfo"
)

const (
	// nodeInfoTimeout and maxNodeInfoLookups bound the look-ups for one list of servers.
	nodeInfoTimeout    = 2 * time.Second
	maxNodeInfoLookups = 8
)

// Server is a server that has sent verified deliveries. Its JSON form is what `servers --json` prints.
type Server struct {
	Host  string    `json:"host"`
	First time.Time `json:"first_contact,omitzero"`
	// Authors counts the accounts that the gate knows there.
	Authors int `json:"authors"`
	// Deliveries counts those of the last 24 hours. In observe mode, Stopped counts what would have been stopped.
	Deliveries int `json:"deliveries"`
	Stopped    int `json:"stopped"`
	// Software and OpenSignups are what the server says of itself. They are empty if that is unknown.
	Software    string `json:"software,omitempty"`
	OpenSignups *bool  `json:"open_signups,omitempty"`
}

// PercentStopped returns the share of the Deliveries that were stopped, rounded up.
func (s Server) PercentStopped() int {
	if s.Deliveries == 0 {
		return 0
	}
	return min(100, (100*s.Stopped+s.Deliveries-1)/s.Deliveries)
}

// Signups says in words whether anybody can sign up, or returns "" if that is unknown.
func (s Server) Signups() string {
	switch {
	case s.OpenSignups == nil:
		return ""
	case *s.OpenSignups:
		return "open sign-ups"
	}
	return "closed sign-ups"
}

// ServerOrder says which servers come first.
type ServerOrder string

// The orders of servers.
const (
	Busiest     ServerOrder = "busiest"
	Newest      ServerOrder = "newest"
	MostStopped ServerOrder = "stopped"
)

// ServerOrders lists every ServerOrder.
func ServerOrders() []ServerOrder { return []ServerOrder{Busiest, Newest, MostStopped} }

// Servers lists the servers whose name contains search. It leaves Software and OpenSignups to AddNodeInfo.
func Servers(ctx context.Context, s store.Reader, counter *stats.Counter, search string, order ServerOrder) ([]Server, error) {
	known, err := contacts.Servers(ctx, s)
	if err != nil {
		return nil, err
	}
	hours, err := counter.Read(ctx, stats.Hour, 1, 24)
	if err != nil {
		return nil, err
	}
	day := stats.NewPeriod(time.Time{})
	for _, hour := range hours {
		day.Add(hour)
	}

	byHost := map[string]contacts.Server{}
	for host := range day.Senders {
		byHost[host] = contacts.Server{Host: host}
	}
	for _, server := range known {
		byHost[server.Host] = server
	}
	var servers []Server
	search = strings.ToLower(strings.TrimSpace(search))
	for host, server := range byHost {
		if strings.Contains(host, search) {
			servers = append(servers, Server{
				Host: host, First: server.First, Authors: server.Authors,
				Deliveries: max(day.Senders[host], day.StoppedSenders[host]), Stopped: day.StoppedSenders[host],
			})
		}
	}

	slices.SortFunc(servers, func(a, b Server) int {
		first := 0
		switch order {
		case Newest:
			first = b.First.Compare(a.First)
		case MostStopped:
			first = b.Stopped - a.Stopped
		default:
		}
		return cmp.Or(first, b.Deliveries-a.Deliveries, b.Authors-a.Authors, strings.Compare(a.Host, b.Host))
	})
	return servers, nil
}

// AddNodeInfo fills in what the servers say of themselves, as far as that is known within two seconds.
func AddNodeInfo(ctx context.Context, directory *instances.Directory, servers []Server) {
	ctx, cancel := context.WithTimeout(ctx, nodeInfoTimeout)
	defer cancel()
	var lookups errgroup.Group
	lookups.SetLimit(maxNodeInfoLookups)
	for i := range servers {
		lookups.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			info, err := directory.Info(ctx, servers[i].Host)
			if err != nil {
				return err
			}
			servers[i].Software = clip.Start(strings.TrimSpace(info.Software+" "+info.Version), 60)
			if info.OpenRegistrations != nodeinfo.Unknown {
				servers[i].OpenSignups = new(info.OpenRegistrations == nodeinfo.Yes)
			}
			return nil
		})
	}
	_ = lookups.Wait() // a server that does not answer is listed without these facts
}
