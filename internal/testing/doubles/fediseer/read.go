package fediseer

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const wrongKey = "No Instance found matching provided API key. Please ensure you've typed it correctly"

func hasWrongKey(r *http.Request) bool {
	key := r.Header.Get("Apikey")
	return key != "" && key != APIKey
}

func (d *Double) visible(kind Kind, server string, r *http.Request) bool {
	return kind == Guarantee || !d.private[server] || (server == Home && r.Header.Get("Apikey") == APIKey)
}

func number(q url.Values, name string, otherwise int) int {
	if n, err := strconv.Atoi(q.Get(name)); err == nil {
		return n
	}
	return otherwise
}

func (d *Double) given(kind Kind, servers string, r *http.Request) reply {
	q := r.URL.Query()
	limit, minCount, reasons := number(q, "limit", 1000), number(q, "min_"+string(kind)+"s", 1), q.Get("reasons_csv")
	known := slices.DeleteFunc(strings.Split(servers, ","), func(s string) bool { return !d.known[s] })
	sources := slices.DeleteFunc(slices.Clone(known), func(s string) bool { return !d.visible(kind, s, r) })
	switch {
	case limit < 10:
		return refuse(http.StatusBadRequest, "Limit cannot be less than 10")
	case hasWrongKey(r):
		return refuse(http.StatusUnauthorized, wrongKey)
	case len(known) == 0:
		return refuse(http.StatusNotFound, "No Instances found matching any of the provided domains.")
	case len(sources) == 0:
		return refuse(http.StatusForbidden, "You do not have access to see these "+string(kind)+"s")
	case minCount > len(sources):
		return refuse(http.StatusBadRequest,
			"You cannot request more "+string(kind)+"s than the amount of reference domains")
	}

	entries, total := map[string][]Entry{}, 0
	for _, by := range sources {
		for name, e := range d.lists[listKey{kind, by}] {
			entries[name] = append(entries[name], e)
			total++
		}
	}

	names := slices.Sorted(maps.Keys(entries))
	// A filter turns paging off, except for endorsements, which are paged and then filtered.
	if kind == Endorsement || (reasons == "" && minCount == 1) {
		names = names[min(len(names), max(number(q, "page", 1)-1, 0)*limit):]
		names = names[:min(len(names), limit)]
	}

	names = slices.DeleteFunc(names, func(name string) bool { return countAgreeing(entries[name], reasons) < minCount })
	return listing(kind, q, names, entries, total)
}

// countAgreeing counts the entries that contain each of the reasons, and returns the highest count.
func countAgreeing(entries []Entry, reasons string) (highest int) {
	for reason := range strings.SplitSeq(strings.ToLower(reasons), ",") {
		count := 0
		for _, e := range entries {
			if strings.Contains(strings.ToLower(e.Reason), strings.TrimSpace(reason)) {
				count++
			}
		}
		highest = max(highest, count)
	}
	return highest
}

func (d *Double) received(kind Kind, name string, r *http.Request) reply {
	if kind != Guarantee && hasWrongKey(r) {
		return refuse(http.StatusUnauthorized, wrongKey)
	}
	if !d.known[name] {
		return refuse(http.StatusNotFound,
			"No Instance found matching provided domain. Have you remembered to register it?")
	}

	entries := map[string][]Entry{}
	for key, list := range d.lists {
		if e, ok := list[name]; ok && key.kind == kind && d.visible(kind, key.by, r) {
			entries[key.by] = []Entry{e}
		}
	}

	answer := listing(kind, r.URL.Query(), slices.Sorted(maps.Keys(entries)), entries, len(entries))
	if kind == Guarantee {
		delete(answer.body, "total")
	}
	return answer
}

func listing(kind Kind, q url.Values, names []string, entries map[string][]Entry, total int) reply {
	if q.Get("domains") != "" { // even "false"
		return reply{http.StatusOK, object{"domains": append([]string{}, names...), "total": total}}
	}

	instances := []object{}
	for _, name := range names {
		reasons, evidence := []string{}, []string{}
		for _, e := range entries[name] {
			if e.Reason != "" {
				reasons, evidence = append(reasons, e.Reason), append(evidence, e.Evidence)
			}
		}
		instances = append(instances, object{
			"domain": name, string(kind) + "_reasons": reasons, string(kind) + "_evidence": evidence, string(kind) +
				"_count": len(entries[name]),
		})
	}
	return reply{http.StatusOK, object{"instances": instances, "total": total}}
}
