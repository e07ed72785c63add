package fediseer

import (
	"context"
	"errors"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"fedigate/internal/api"
	"fedigate/internal/domain"
)

const (
	// maxSources keeps one query, at two pages a source, within 45 requests a minute.
	maxSources = 20
	pageSize   = 1000
	// maxPages is generous: a server may give 2,000 judgements unless it asks for more.
	maxPages = 20
)

// Query selects domains by what chosen servers, its sources, say of them.
type Query struct {
	CensuresBy, HesitationsBy, EndorsedBy []string
	// Reasons, if any, keeps the judgements whose reason holds one of them, in any case.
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
			server, err := normal(name)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", kind.key, err)
			}
			if s := (source{server, kind.what, kind.route}); !slices.Contains(all, s) {
				all, servers[server] = append(all, s), true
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

// Domains returns the sorted names that q selects, or an error if any source cannot
// be read whole.
//
// Each source is asked alone and unfiltered. Asked together, Fediseer skips those
// that are gone or private without a word. Given a filter, it stops paging censures
// and hesitations, but filters endorsements page by page.
func (c *Client) Domains(ctx context.Context, q Query) ([]string, error) {
	sources, err := q.sources()
	if err != nil {
		return nil, refused("list", err)
	}
	listedBy := map[string][]string{}
	for _, s := range sources {
		entries, f := c.given(ctx, s, len(q.Reasons) > 0)
		if f != nil {
			return nil, fmt.Errorf("the %s of %s%s: %w", s.what, s.server, diagnosis(f), f)
		}
		for _, e := range entries {
			// Fediseer takes any text for a domain. "*.name" covers what "name" does in a list.
			name := domain.Normal(strings.TrimPrefix(e.Domain, "*."))
			if name != "" && e.cites(q.Reasons) && !slices.Contains(listedBy[name], s.server) {
				listedBy[name] = append(listedBy[name], s.server)
			}
		}
	}
	var names []string
	for name, servers := range listedBy {
		if len(servers) >= q.Min {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, nil
}

func diagnosis(f *api.Failure) string {
	switch f.Status {
	case http.StatusNotFound:
		return " are missing, as Fediseer does not know that server"
	case http.StatusForbidden:
		return " are private"
	}
	return ""
}

// given reads every page of a source.
func (c *Client) given(ctx context.Context, s source, withReasons bool) (map[string]entry, *api.Failure) {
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
			return nil, &api.Failure{Trouble: api.Flaky, Request: "GET " + path, Detail: "the list changed while it was read"}
		}
		before := len(entries)
		for _, e := range a.Instances {
			entries[e.Domain] = e
		}
		// Total counts judgements, which for one source is the number of domains.
		total = a.Total
		if len(entries) == before || len(entries) == total || (len(entries) > total && len(a.Instances) < pageSize) {
			return entries, nil
		}
	}
	return nil, refused("GET "+path, fmt.Errorf("the list is longer than %d pages of %d", maxPages, pageSize))
}

func (e entry) cites(wanted []string) bool {
	for _, reason := range slices.Concat(e.Censures, e.Hesitations, e.Endorsements) {
		reason = strings.ToLower(html.UnescapeString(reason))
		if slices.ContainsFunc(wanted, func(w string) bool { return strings.Contains(reason, strings.ToLower(strings.TrimSpace(w))) }) {
			return true
		}
	}
	return len(wanted) == 0
}
