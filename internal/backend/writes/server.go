// Package writes understands the requests by which local users publish something. It holds no policy.
//
// Each server is a table (lemmy.go, mastodon.go, misskey.go) of its calls, their fields, its credentials
// and its error format. The steps for one request, with the file to start reading at:
//
//  1. Server.Find looks the path up in the table (route.go).
//  2. Call.Read reads the query and the body into a Write (read.go, and a file for each encoding).
//  3. Callers.Identify asks the server whose credentials the request has (caller.go).
//  4. Write.Entry describes the content as the server's own API would (entry.go).
//  5. Call.Answer words a refusal as the server would (answer.go).
//
// Only the fields that a table names are kept. So a password is never even held in a Write, and no
// error of this package quotes a request.
package writes

import (
	"slices"
	"strings"

	"fedigate/inspect"
	"fedigate/internal/backend"
)

// Server describes how one kind of server is written to.
type Server struct {
	// Driver is the name of its backend.Driver.
	Driver string
	markup backend.Markup
	// isForum is set if posts are in communities, and so have no visibility of their own.
	isForum bool
	// readsQuery is set if the server takes fields from the query as well as from the body.
	readsQuery bool
	login      login
	errors     errorFormat
	calls      []*Call
}

// Call is one row of a Server's table: the paths that publish one kind of thing.
//
// A row names no method. PUT and PATCH are taken for an edit, and a request without any of the row's
// fields publishes nothing. So no way to override the method gets round a row.
type Call struct {
	// paths are separated by spaces. A "*" stands for one segment.
	paths string
	kind  inspect.Kind
	// isEdit is set if the call changes something whatever its method.
	isEdit bool
	// isUpload is set if the call only stores or describes a file, which a later call may publish.
	isUpload bool
	// isPage is set for a web form, which takes a session cookie and answers with HTML.
	isPage bool
	fields fields

	// These are derived by newServer.
	server   *Server
	patterns [][]string
	roles    map[string]role
}

// A role says what a field means.
type role uint8

const (
	title role = iota + 1
	body
	warning
	link
	userName
	email
	answer
	// The next three say how the text is published.
	visibility
	replyTo
	contentType
	// The remaining roles may have many values.
	alt
	other
	pictureURL
	attachment // the id of a file that was uploaded before
	sensitive
	target // the id of where the content goes
	token
)

func (r role) takesOneValue() bool { return r <= contentType }
func (r role) isSetting() bool     { return r >= visibility && r <= contentType }

// fields gives the names that have each role, separated by spaces. A nested name is written with dots and
// without indexes, so "poll.options" stands for poll[options][] too.
type fields map[role]string

// newServer completes a table.
func newServer(s Server, calls ...Call) *Server {
	for _, c := range calls {
		c.server, c.roles = &s, map[string]role{}
		for path := range strings.FieldsSeq(c.paths) {
			c.patterns = append(c.patterns, strings.Split(path[1:], "/"))
		}
		for r, names := range c.fields {
			for name := range strings.FieldsSeq(names) {
				c.roles[fieldName(name)] = r
			}
		}
		for name := range strings.FieldsSeq(s.login.params) {
			c.roles[name] = token
		}
		s.calls = append(s.calls, &c)
	}
	return &s
}

// under puts a prefix before each of the paths.
func under(prefix, paths string) string {
	return prefix + strings.Join(strings.Fields(paths), " "+prefix) + " "
}

// Servers holds the table of each server.
type Servers []*Server

// All returns the tables.
func All() Servers { return slices.Concat(lemmyServers(), mastodonServers(), misskeyServers()) }

// For returns the table for a driver's name, or nil.
func (all Servers) For(driver string) *Server {
	for _, s := range all {
		if s.Driver == driver {
			return s
		}
	}
	return nil
}

// PostPath returns the path at which the server's API takes a new post.
func (s *Server) PostPath() string { return strings.Fields(s.calls[0].paths)[0] }

// IsUpload reports whether the call only stores or describes a file.
func (c *Call) IsUpload() bool { return c.isUpload }

// IsPage reports whether the call is a web form.
func (c *Call) IsPage() bool { return c.isPage }
