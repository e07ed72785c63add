// Package modshark imports the settings of ModShark, an auto-moderator for Sharkey, as of
// its last release on GitHub. Start at convert.
//
// ModShark's three rules only report, so the imported rules stop nothing. Where its code and
// its manual disagree, the import follows the manual, which is what the admin asked for, and
// adds a note.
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

// conversion holds the state of one import.
type conversion struct {
	f    *importer.File
	root section
	// domain is the server's own domain, if the settings have it.
	domain string
	// rules holds the names of the rules that have been added.
	rules []string
}

// Import reads appsettings.json and the files that override it, in that order, into f.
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
	c.importServer(c.root.sub("Sharkey"))
	native := c.readNativeReporter(c.root.sub("Reporters.Native"))
	c.importUserRule(c.root.sub("Rules.FlaggedUser"), native)
	c.importInstanceRule(c.root.sub("Rules.FlaggedInstance"), native)
	c.importNoteRule(c.root.sub("Rules.FlaggedNote"), native)
	c.importReporters(c.root.sub("Reporters"))
	c.noteUnusedSettings()
	return errors.Join(s.errors...)
}

func (s section) exists() bool {
	for key := range s.values {
		if strings.HasPrefix(key, s.key()+":") {
			return true
		}
	}
	return false
}

func (c *conversion) importServer(s section) {
	public := strings.TrimSpace(s.text("PublicHost", ""))
	if u, err := url.Parse(public); err == nil {
		c.domain = cmp.Or(u.Host, strings.TrimRight(public, "/"))
	}

	upstream := ""
	u, err := url.Parse(strings.TrimSpace(s.text("ApiEndpoint", "http://127.0.0.1:3000")))
	if err == nil && u.Host != "" {
		upstream = u.Scheme + "://" + u.Host
		if u.Host == c.domain {
			c.f.Warn(s.name+".ApiEndpoint", "this is the public address, which will lead back to the gate; "+
				"server.upstream must be the one at which Sharkey itself listens")
		}
	}

	c.f.SetServer(c.domain, upstream)
	// ModShark takes its token from the database.
	c.f.AddTable("backend", "An access token of an administrator; docs/backends.md lists its scopes.",
		importer.Set("software", importer.Text("sharkey")).Set("token", importer.Secret{Env: "SHARKEY_TOKEN"}))
}

// noteUnusedSettings lists every setting that was not imported. It shows only names, because
// a value may be a secret.
func (c *conversion) noteUnusedSettings() {
	skip := func(why string, names ...string) {
		for _, name := range names {
			if len(c.root.sub(name).takeUnread()) > 0 {
				c.f.Skip(name, "%s", why)
			}
		}
	}

	skip("the gate uses the API, as the account in [backend], and neither the database nor the files",
		"Postgres", "Sharkey.IdFormat", "Sharkey.ServiceAccount", "Sharkey.FilesDirectoryPath", "Reporters.Native.UseApi")
	skip(`alerts go at once; to gather them, give a [[notify]] table a key such as digest = "30m"`, "Worker.PollInterval")
	skip("the gate has its own limits",
		"Sharkey.MaxNoteLength", "Rules.FlaggedUser.Timeout", "Rules.FlaggedInstance.Timeout", "Rules.FlaggedNote.Timeout")

	for _, key := range slices.Sorted(maps.Keys(c.root.values)) {
		top, _, _ := strings.Cut(c.root.values[key].path, ".")
		if !slices.Contains([]string{"modshark", "logging"}, strings.ToLower(top)) {
			c.f.Skip(fmt.Sprintf("%.100s", top), `it stands outside the "ModShark" section`)
		}
	}

	for _, v := range c.root.takeUnread() {
		c.f.Skip(fmt.Sprintf("%.100s", v.path), "ModShark has no such setting, or none of that shape")
	}
}
