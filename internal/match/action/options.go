package action

import (
	"strings"
	"time"

	"fedigate/internal/base/span"
	"fedigate/internal/base/tomldoc"
)

// Option is a key under an action's name, such as "duration" in ban.duration.
type Option struct {
	Name, Doc string
	Required  bool
	// Read puts the option's value into the Request, and reports a bad value on the node.
	Read func(*Request, *tomldoc.Node)
}

func readRemoveAll(r *Request, n *tomldoc.Node)     { r.RemoveAll = n.Flag() }
func readWide(r *Request, n *tomldoc.Node)          { r.Wide = n.Flag() }
func readLift(r *Request, n *tomldoc.Node)          { r.Lift = n.Flag() }
func readSite(r *Request, n *tomldoc.Node)          { r.Site = n.Flag() }
func readLocked(r *Request, n *tomldoc.Node)        { r.Locked = n.Flag() }
func readBanModerators(r *Request, n *tomldoc.Node) { r.BanModerators = n.Flag() }
func readBackend(r *Request, n *tomldoc.Node)       { r.GateOnly = !n.Flag() }
func readEvidence(r *Request, n *tomldoc.Node)      { r.Evidence = ReadTemplate(n) }
func readRetryAfter(r *Request, n *tomldoc.Node)    { r.Duration = n.Duration(time.Second, span.Day) }
func readSeverity(r *Request, n *tomldoc.Node)      { r.Severity = n.Choice("info", "warning", "critical") }

func readText(r *Request, n *tomldoc.Node) {
	r.Text = ReadTemplate(n)
	if n.Kind == tomldoc.String && strings.TrimSpace(r.Text) == "" {
		n.Errorf("is empty")
	}
}

func readName(r *Request, n *tomldoc.Node) {
	r.Text = strings.TrimSpace(n.Text())
	if n.Kind == tomldoc.String && (r.Text == "" || strings.ContainsAny(r.Text, "{}\x00")) {
		n.Errorf("must be a plain name")
	}
}

func readDuration(r *Request, n *tomldoc.Node) { r.Duration = ReadDuration(n) }

// MaxDuration is the longest duration of a penalty that is not permanent: Lemmy makes a longer ban permanent.
const MaxDuration = 3650 * span.Day

// ReadDuration reads how long a penalty lasts: a duration, or "permanent", which is zero.
func ReadDuration(n *tomldoc.Node) time.Duration {
	if n.Value == "permanent" {
		return 0
	}
	return n.Duration(time.Second, MaxDuration)
}
