package fediseer

import (
	"context"
	"errors"
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/base/domain"
	"fedigate/internal/web/api"
)

const (
	// maxSources keeps one query within Fediseer's 45 requests a minute, at two pages for each source.
	maxSources = 20
	pageSize   = 1000
	// maxPages is generous: a server may give 2,000 judgements unless it asks for more.
	maxPages = 20
)

// Query selects domains by what some chosen servers, the sources, say about them.
type Query struct {
	CensuresBy, HesitationsBy, EndorsedBy []string
	// Reasons, if not empty, keeps only the judgements whose reason contains one of them. Case is
	// ignored.
	Reasons []string
	// Min is how many servers have to list a domain. Zero means one.
	Min int
}

// source is one list of one server.
type source struct{ server, what, route string }

// Check reports what is wrong with q, in the words of the configuration.
func (q Query) Check() error {
	_, err := q.sources()
	return err
}

// sources checks q, and returns the lists to read, without duplicates.
func (q Query) sources() ([]source, error) {
	var all []source
	servers := map[string]bool{}
	for _, kind := range []struct {
		key, what, route string
		names            []string
	}{
		{"censures_by", "censures", "/censures_given/", q.CensuresBy},
		{"hesitations_by", "hesitations", "/hesitations_given/", q.HesitationsBy},
		{"endorsed_by", "endorsements", "/approvals/", q.EndorsedBy},
	} {
		for _, name := range kind.names {
			server, err := normalDomain(name)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", kind.key, err)
			}
			s := source{server: server, what: kind.what, route: kind.route}
			if !slices.Contains(all, s) {
				all = append(all, s)
				servers[server] = true
			}
		}
	}

	switch {
	case len(all) == 0:
		return nil, errors.New("name a server in censures_by, hesitations_by or endorsed_by")
	case len(q.EndorsedBy) > 0 && len(q.CensuresBy)+len(q.HesitationsBy) > 0:
		return nil, errors.New("endorsed_by would mix trusted servers with distrusted ones; give it a list of its own")
	case len(all) > maxSources:
		return nil, fmt.Errorf("there are %d sources, and a list may have %d", len(all), maxSources)
	case q.Min < 0 || q.Min > len(servers):
		return nil, fmt.Errorf("min is %d, and must be from 1 to the number of servers named, %d", q.Min, len(servers))
	}
	return all, checkReasons(q.Reasons)
}

func checkReasons(reasons []string) error {
	for _, reason := range reasons {
		switch {
		case strings.TrimSpace(reason) == "":
			return errors.New("reasons: an empty one would match every reason")
		case strings.Contains(reason, ","):
			return fmt.Errorf("reasons: %.60q has a comma; give each reason as a string of its own", reason)
		case strings.HasPrefix(reason, "__all_"):
			return fmt.Errorf("reasons: Fediseer's shorthand %.60q is not supported; give the words themselves", reason)
		}
	}
	return nil
}

// Listing is what one server says of a domain.
type Listing struct {
	Server string `json:"server"`
	// Kind is "censure", "hesitation" or "endorsement".
	Kind    string   `json:"kind"`
	Reasons []string `json:"reasons,omitempty"`
}

// Domains returns the sorted names that q selects, or an error if any source cannot
// be read whole.
func (c *Client) Domains(ctx context.Context, q Query) ([]string, error) {
	listings, err := c.listings(ctx, q, len(q.Reasons) > 0)
	return slices.Sorted(maps.Keys(listings)), err
}

// Listings is like Domains, but also says who listed each name and why. Fediseer's answers
// are then many times as large.
func (c *Client) Listings(ctx context.Context, q Query) (map[string][]Listing, error) {
	return c.listings(ctx, q, true)
}

// listings returns what the sources say about each name that q selects.
//
// Each source is requested alone and without a filter, because of two quirks. If several are requested
// together, Fediseer silently skips those that are gone or private. With a filter, it stops paging
// censures and hesitations, but filters endorsements page by page.
func (c *Client) listings(ctx context.Context, q Query, withReasons bool) (map[string][]Listing, error) {
	sources, err := q.sources()
	if err != nil {
		return nil, refused("list", err)
	}

	all := map[string][]Listing{}
	for _, s := range sources {
		entries, f := c.readSource(ctx, s, withReasons)
		if f != nil {
			return nil, fmt.Errorf("the %s of %s%s: %w", s.what, s.server, explainStatus(f), f)
		}
		for _, e := range entries {
			// Fediseer takes any text for a domain. "*.name" covers what "name" does in a list.
			name := domain.Normal(strings.TrimPrefix(e.Domain, "*."))
			if name != "" && e.matchesReasons(q.Reasons) {
				all[name] = append(all[name], Listing{
					Server:  s.server,
					Kind:    strings.TrimSuffix(s.what, "s"),
					Reasons: e.reasons(),
				})
			}
		}
	}

	maps.DeleteFunc(all, func(_ string, listings []Listing) bool {
		servers := map[string]bool{}
		for _, l := range listings {
			servers[l.Server] = true
		}
		return len(servers) < q.Min
	})
	return all, nil
}

// explainStatus returns the words that a failure adds to "the censures of SERVER".
func explainStatus(f *api.Failure) string {
	switch f.Status {
	case http.StatusNotFound:
		return " are missing, as Fediseer does not know that server"
	case http.StatusForbidden:
		return " are private"
	}
	return ""
}

// readSource reads every page of a source, and returns the entries by domain.
func (c *Client) readSource(ctx context.Context, s source, withReasons bool) (map[string]entry, *api.Failure) {
	path := s.route + s.server
	query := url.Values{"limit": {strconv.Itoa(pageSize)}}
	if !withReasons { // "domains=false" counts as true
		query.Set("domains", "true")
	}

	entries, total := map[string]entry{}, 0
	for page := 1; page <= maxPages && len(entries) <= maxPages*pageSize; page++ {
		query.Set("page", strconv.Itoa(page))
		a, f := c.read(ctx, path, query)
		if f != nil {
			return nil, f
		}
		if page > 1 && a.Total != total { // an entry may have slipped between two pages
			return nil, &api.Failure{
				Kind:    api.Flaky,
				Request: "GET " + path,
				Detail:  "the list changed while it was read",
			}
		}
		before := len(entries)
		for _, e := range a.Instances {
			entries[e.Domain] = e
		}
		// Total counts judgements, which for one source is the number of domains.
		total = a.Total
		pastTotal := len(entries) > total && len(a.Instances) < pageSize
		if len(entries) == before || len(entries) == total || pastTotal {
			return entries, nil
		}
	}
	return nil, refused("GET "+path, fmt.Errorf("the list is longer than %d pages of %d", maxPages, pageSize))
}

func (e entry) reasons() []string {
	all := slices.Concat(e.Censures, e.Hesitations, e.Endorsements)
	for i := range all {
		all[i] = html.UnescapeString(all[i])
	}
	return all
}

// matchesReasons reports whether one of the entry's reasons contains a wanted text. If nothing is
// wanted, every entry matches.
func (e entry) matchesReasons(wanted []string) bool {
	for _, reason := range e.reasons() {
		reason = strings.ToLower(reason)
		if slices.ContainsFunc(wanted, func(w string) bool {
			return strings.Contains(reason, strings.ToLower(strings.TrimSpace(w)))
		}) {
			return true
		}
	}
	return len(wanted) == 0
}
