// Package modshark imports the settings of ModShark, an auto-moderator for Sharkey, as
// of its last release on GitHub. Its three rules only ever report, so the output stops
// nothing. Where its code and its manual disagree, the import follows the manual, which
// is what the admin asked for, and says so.
package modshark

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"fedigate/internal/app/importer"
)

// conversion is one import.
type conversion struct {
	f    *importer.File
	root section
	// domain is the server's own, if the settings say.
	domain string
	// rules holds the names of those that were written.
	rules []string
}

// Import reads appsettings.json and the layers above it, in their order, into f.
func Import(f *importer.File, files []string) error {
	s := &settings{values: map[string]*setting{}}
	for _, file := range files {
		if err := s.readFile(file); err != nil {
			return err
		}
	}
	return convert(f, s)
}

func convert(f *importer.File, s *settings) error {
	c := conversion{f: f, root: section{settings: s}}
	if !c.root.exists() {
		return errors.New(`there is no "ModShark" section: give its appsettings.json, and then appsettings.Production.json`)
	}
	c.server(c.root.sub("Sharkey"))
	native := c.native(c.root.sub("Reporters.Native"))
	c.users(c.root.sub("Rules.FlaggedUser"), native)
	c.instances(c.root.sub("Rules.FlaggedInstance"), native)
	c.notes(c.root.sub("Rules.FlaggedNote"), native)
	c.reporters(c.root.sub("Reporters"))
	c.rest()
	return errors.Join(s.mistakes...)
}

func (s section) exists() bool {
	for key := range s.values {
		if strings.HasPrefix(key, s.key()+":") {
			return true
		}
	}
	return false
}

func (c *conversion) server(s section) {
	public := strings.TrimSpace(s.text("PublicHost", ""))
	if u, err := url.Parse(public); err == nil {
		c.domain = cmp.Or(u.Host, strings.TrimRight(public, "/"))
	}
	upstream := ""
	u, err := url.Parse(strings.TrimSpace(s.text("ApiEndpoint", "http://127.0.0.1:3000")))
	if err == nil && u.Host != "" {
		upstream = u.Scheme + "://" + u.Host
		if u.Host == c.domain {
			c.f.Warn(s.name+".ApiEndpoint", "this is the public address, which will lead back to the gate; server.upstream must be the one at which Sharkey itself listens")
		}
	}
	c.f.Server(c.domain, upstream)
	// ModShark takes its token from the database.
	c.f.Table("backend", "An access token of an administrator; docs/backends.md lists its scopes.",
		importer.Set("software", importer.Text("sharkey")).Set("token", importer.Secret{Env: "SHARKEY_TOKEN"}))
}

// rest accounts for every setting that is left, by name: a value may be a secret.
func (c *conversion) rest() {
	for _, group := range [][]string{
		{"the gate uses the API, as the account in [backend], and neither the database nor the files", "Postgres", "Sharkey.IdFormat", "Sharkey.ServiceAccount", "Sharkey.FilesDirectoryPath", "Reporters.Native.UseApi"},
		{`alerts go at once; to gather them, give a [[notify]] table a key such as digest = "30m"`, "Worker.PollInterval"},
		{"the gate has its own limits", "Sharkey.MaxNoteLength", "Rules.FlaggedUser.Timeout", "Rules.FlaggedInstance.Timeout", "Rules.FlaggedNote.Timeout"},
	} {
		for _, name := range group[1:] {
			if len(c.root.sub(name).unread()) > 0 {
				c.f.Skip(name, "%s", group[0])
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(c.root.values)) {
		top, _, _ := strings.Cut(c.root.values[key].path, ".")
		if !slices.Contains([]string{"modshark", "logging"}, strings.ToLower(top)) {
			c.f.Skip(fmt.Sprintf("%.100s", top), `it stands outside the "ModShark" section`)
		}
	}
	for _, v := range c.root.unread() {
		c.f.Skip(fmt.Sprintf("%.100s", v.path), "ModShark has no such setting, or none of that shape")
	}
}
