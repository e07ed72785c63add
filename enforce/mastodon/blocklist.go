package mastodon

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"fedigate/internal/backend"
	"fedigate/internal/base/clip"
	"fedigate/internal/base/domain"
)

// severity is how strict a domain block is, by Mastodon's names. Mastodon also has "noop", which only
// rejects media or reports.
type severity string

const (
	silence severity = "silence"
	suspend severity = "suspend"
	// accept marks the entries of an allowlist.
	accept severity = "accept"
)

func severityOf(op backend.Op) severity {
	switch op {
	case backend.SilenceHost:
		return silence
	case backend.AllowHost:
		return accept
	default:
		return suspend
	}
}

// block is an entry of a blocklist, in the form that Mastodon's admin API takes.
type block struct {
	ID            string   `json:"id,omitempty"`
	Domain        string   `json:"domain,omitempty"`
	Severity      severity `json:"severity,omitempty"`
	Comment       string   `json:"private_comment,omitempty"`
	RejectMedia   bool     `json:"reject_media,omitempty"`
	RejectReports bool     `json:"reject_reports,omitempty"`
}

// satisfies reports whether the entry is at least as strict as s.
func (b block) satisfies(s severity) bool { return b.Severity == suspend || b.Severity == s }

// blocklist is keyed by normal host name.
type blocklist map[string]block

// ruleFor returns the nearest entry at or above a host, or a zero block.
func (l blocklist) ruleFor(host string) block {
	for name := range domain.Parents(host) {
		if b, ok := l[name]; ok {
			return b
		}
	}
	return block{}
}

// commentPrefix starts the comment on each of the gate's entries.
const commentPrefix = "[fedigate"

// callTag identifies the entries that one Call made, so that they can be found after an interrupted
// try.
func callTag(call backend.Call) string { return strings.TrimSpace(commentPrefix+" "+call.Key) + "]" }

func blockComment(call backend.Call) string {
	return truncate(callTag(call)+" "+call.Text, maxCommentLength)
}

func (b block) madeBy(call backend.Call) bool {
	return b.Severity == severityOf(call.Op) && strings.HasPrefix(b.Comment, callTag(call))
}

// hasModeratorComment reports whether a moderator has put their own comment on the entry.
func (b block) hasModeratorComment() bool {
	return b.Comment != "" && !strings.HasPrefix(b.Comment, commentPrefix)
}

// checkDomains refuses a Call with an invalid host name, before anything is written.
func checkDomains(call backend.Call) error {
	for _, name := range call.Domains {
		if domain.Normal(name) == "" || strings.Contains(name, ":") {
			return refused(string(call.Op), fmt.Sprintf("%q is not a domain", clip.Start(name, 100)))
		}
	}
	return nil
}

// toLift returns the domains that an undo should remove: those in the receipt or, if that was lost,
// those whose comment has the Call's tag.
func (l blocklist) toLift(call backend.Call, r backend.Receipt) []string {
	if call.ByAnyone {
		return call.Domains
	}
	if len(r.Domains) > 0 {
		return r.Domains
	}
	return slices.DeleteFunc(slices.Clone(call.Domains), func(name string) bool {
		return !l[domain.Normal(name)].madeBy(call)
	})
}

func (c *client) Domains(ctx context.Context) (backend.Domains, error) {
	list, err := c.server.blocks(ctx)
	if err != nil {
		return backend.Domains{}, err
	}

	d := backend.Domains{Blocked: map[string]bool{}, Silenced: map[string]bool{}, Subdomains: true}
	for name, b := range list {
		switch b.Severity {
		case suspend:
			d.Blocked[name] = true
		case silence:
			d.Silenced[name] = true
		case accept: // no blocklist has it
		}
	}
	return d, nil
}
