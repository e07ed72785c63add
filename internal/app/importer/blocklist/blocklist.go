// Package blocklist imports a list of servers, in any format that package listfile reads.
// The output refers to the file and does not copy it. That keeps the file's comments, and
// its masked names, which can be matched only by their digests.
package blocklist

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"fedigate/internal/app/importer"
	"fedigate/internal/base/textfile"
	"fedigate/internal/facts/contacts"
	"fedigate/internal/match/listfile"
)

// source is the imported file. Its ignore field collects the entries that are unsafe to use.
type source struct {
	f          *importer.File
	path, name string
	raw        []byte
	ignore     importer.Texts
}

// Import adds the list at path to f, and previews its effect on the servers that the gate knows.
func Import(ctx context.Context, f *importer.File, path string) (err error) {
	s := source{f: f, name: filepath.Base(path)}
	s.raw, err = textfile.ReadBytes(path, listfile.MaxBytes)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a file that the gate can read again; save the list first", path)
	}

	s.path, err = filepath.Abs(path)
	if err != nil {
		return err
	}

	rows := map[string]*listfile.List{}
	for _, severity := range []string{"suspend", "silence", "noop"} {
		rows[severity], err = s.read(severity)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}

	suspended, silenced := rows["suspend"], rows["silence"]
	noopCount := rows["noop"].Len()
	if suspended.Len()+silenced.Len() == 0 {
		return fmt.Errorf("%s has no server to suspend or silence (with the severity noop: %d)", path, noopCount)
	}
	if noopCount > 0 {
		f.Skip(s.name, "the rows with the severity noop (%d), which block nothing", noopCount)
	}

	text, _ := textfile.DecodeLossy(s.raw)
	if strings.Contains(string(text), "reject_media") {
		f.Skip(s.name, "reject_media and reject_reports, as the gate judges a delivery whole")
	}

	s.add(suspended, "suspend", importer.Rule{Then: []string{"drop"}}, "host")
	silenceServer := importer.Set("silence.server", importer.Flag(true))
	s.add(silenced, "silence", importer.Rule{Then: []string{"silence"}, Extra: silenceServer}, "instance.host")
	f.Warn(s.name, "the gate reads %s itself, so keep it there; "+
		"each server's comment stays in it, and the log gives the rule's reason", s.path)
	s.warnOfOverriddenRows(suspended, silenced, rows["noop"])
	preview(ctx, f, suspended, silenced)
	return nil
}

// read returns the rows of one severity. It drops the parser's warnings, because the check of
// the output reports them again.
func (s *source) read(severity string) (*listfile.List, error) {
	l, _, err := listfile.Parse(listfile.Domains, s.raw, listfile.Options{
		Own: s.f.OwnHosts(), Severities: []string{severity},
		Skip: func(name, why string) {
			if severity != "noop" && !slices.Contains(s.ignore, name) {
				s.ignore = append(s.ignore, name)
				s.f.Skip(s.name, "%q %s; move it from ignore to accept if it is meant", name, why)
			}
		},
	})
	return l, err
}

// add writes the list of one severity, and the rule that tests a field against it.
func (s *source) add(rows *listfile.List, severity string, r importer.Rule, field string) {
	if rows.Len() == 0 {
		return
	}
	r.Source = fmt.Sprintf("%s, the servers to %s (%d)", s.name, severity, rows.Len())
	r.Name = strings.TrimSuffix(s.name, filepath.Ext(s.name)) + " " + severity
	r.Reason = importer.EscapeTemplate("Listed in " + s.name)
	keys := importer.Set("file", importer.Text(s.path)).Set("severity", importer.Texts{severity}).Set("ignore", s.ignore)
	name := s.f.AddList(s.name, r.Name, keys)
	r.When = importer.Set(field, importer.Set("list", importer.Text(name)))
	s.f.AddRule(r)
}

// warnOfOverriddenRows notes each milder row that has no effect, because a parent domain is suspended.
func (s *source) warnOfOverriddenRows(suspended *listfile.List, milder ...*listfile.List) {
	for _, rows := range milder {
		for host := range rows.Domains().All() {
			above, ok := suspended.Domains().Match(host)
			if ok && above != host {
				s.f.Warn(host, "its own row is milder, but it is cut off with %s; "+
					"to spare it, name it in that rule's unless.host", above)
			}
		}
	}
}

// preview lists the servers that the gate already knows and that the list would affect.
func preview(ctx context.Context, f *importer.File, suspended, silenced *listfile.List) {
	if f.Records() == nil {
		f.AddParagraph("No preview: that needs the gate's configuration, from -c, and neither --domain nor --upstream.")
		return
	}

	servers, err := contacts.Servers(ctx, f.Records())
	if err != nil {
		f.AddParagraph("No preview, as the gate's records cannot be read: " + err.Error())
		return
	}
	if len(servers) == 0 {
		f.AddParagraph("No preview, as the gate has not heard from any server yet.")
		return
	}

	var blocked, limited []string
	for _, s := range servers {
		line := fmt.Sprintf("%s (accounts: %d; known since %s)", s.Host, s.Authors, s.First.UTC().Format(time.DateOnly))
		if _, ok := suspended.Domains().Match(s.Host); ok {
			blocked = append(blocked, line)
		} else if _, ok := silenced.Domains().Match(s.Host); ok {
			limited = append(limited, line)
		}
	}

	f.AddParagraph(fmt.Sprintf("It would cut off %d of the %d servers that the gate has heard from.",
		len(blocked), len(servers)), blocked...)
	if len(limited) > 0 {
		f.AddParagraph(fmt.Sprintf("It would silence %d.", len(limited)), limited...)
	}
}
