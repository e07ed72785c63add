package campaign

import (
	"slices"
	"strings"
)

const (
	maxLinks = 4
	// A path this long names an article by itself, and its query only tracks the sharer.
	articlePath = 16
	maxQuery    = 512
)

// pageOf reduces a link to what all who share the same page have in common.
func pageOf(link string) string {
	link, _, _ = strings.Cut(link, "#")
	link, query, _ := strings.Cut(link, "?")
	if _, rest, ok := strings.Cut(link, "://"); ok {
		link = rest
	}
	host, path, _ := strings.Cut(link, "/")
	host = strings.ToLower(host)
	for _, prefix := range [...]string{"www.", "m.", "amp."} {
		host = strings.TrimPrefix(host, prefix)
	}
	path = strings.TrimSuffix(strings.TrimRight(path, "/.,)"), "/amp")
	if len(path) >= articlePath || query == "" {
		return host + "/" + path
	}
	params := slices.DeleteFunc(strings.Split(query[:min(len(query), maxQuery)], "&"), isTrackingParameter)
	return strings.TrimSuffix(host+"/"+path+"?"+strings.Join(params, "&"), "?")
}

func isTrackingParameter(param string) bool {
	name, _, _ := strings.Cut(strings.ToLower(param), "=")
	switch name {
	case "si", "is", "s", "t", "feature", "ref", "ref_src", "source", "src", "from", "via", "share", "smid", "cmp",
		"ocid", "xtor", "igsh", "igshid", "mc_cid", "mc_eid":
		return true
	}
	return strings.HasPrefix(name, "utm_") || strings.HasPrefix(name, "at_") || strings.HasSuffix(name, "clid")
}
