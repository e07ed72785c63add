// Package blocklist imports a list of servers, in any format that package list reads.
// The output names the file rather than copy it: that keeps its comments, and the masked
// names, which only their digests match.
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

// source is the file, with the entries that must be left out of it.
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
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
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
	n := rows["noop"].Len()
	if suspended.Len()+silenced.Len() == 0 {
		return fmt.Errorf("%s has no server to suspend or silence (with the severity noop: %d)", path, n)
	}
	if n > 0 {
		f.Skip(s.name, "the rows with the severity noop (%d), which block nothing", n)
	}
	if text, _ := textfile.DecodeLossy(s.raw); strings.Contains(string(text), "reject_media") {
		f.Skip(s.name, "reject_media and reject_reports, as the gate judges a delivery whole")
	}
	s.add(suspended, "suspend", importer.Rule{Then: []string{"drop"}}, "host")
	s.add(silenced, "silence", importer.Rule{Then: []string{"silence"}, More: importer.Set("silence.server", importer.Flag(true))}, "instance.host")
	f.Warn(s.name, "the gate reads %s itself, so keep it there; each server's comment stays in it, and the log gives the rule's reason", s.path)
	s.overruled(suspended, silenced, rows["noop"])
	preview(ctx, f, suspended, silenced)
	return nil
}

// read leaves the warnings on rows to the check of the output, which repeats them.
func (s *source) read(severity string) (*listfile.List, error) {
	l, _, err := listfile.Parse(listfile.Domains, s.raw, listfile.Options{
		Own: s.f.Own(), Severities: []string{severity},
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
	r.Reason = importer.Plain("Listed in " + s.name)
	name := s.f.List(s.name, r.Name, importer.Set("file", importer.Text(s.path)).Set("severity", importer.Texts{severity}).Set("ignore", s.ignore))
	r.When = importer.Set(field, importer.Set("list", importer.Text(name)))
	s.f.Rule(r)
}

// overruled notes the milder rows that a suspended domain above them takes in.
func (s *source) overruled(suspended *listfile.List, milder ...*listfile.List) {
	for _, rows := range milder {
		for host := range rows.Domains().All() {
			above, ok := suspended.Domains().Match(host)
			if ok && above != host {
				s.f.Warn(host, "its own row is milder, but it is cut off with %s; to spare it, name it in that rule's unless.host", above)
			}
		}
	}
}

func preview(ctx context.Context, f *importer.File, suspended, silenced *listfile.List) {
	if f.Records() == nil {
		f.Tell("No preview: that needs the gate's configuration, from -c, and neither --domain nor --upstream.")
		return
	}
	servers, err := contacts.Servers(ctx, f.Records())
	if err != nil {
		f.Tell("No preview, as the gate's records cannot be read: " + err.Error())
		return
	}
	if len(servers) == 0 {
		f.Tell("No preview, as the gate has not heard from any server yet.")
		return
	}
	var cut, limited []string
	for _, s := range servers {
		line := fmt.Sprintf("%s (accounts: %d; known since %s)", s.Host, s.Authors, s.First.UTC().Format(time.DateOnly))
		if _, ok := suspended.Domains().Match(s.Host); ok {
			cut = append(cut, line)
		} else if _, ok := silenced.Domains().Match(s.Host); ok {
			limited = append(limited, line)
		}
	}
	f.Tell(fmt.Sprintf("It would cut off %d of the %d servers that the gate has heard from.", len(cut), len(servers)), cut...)
	if len(limited) > 0 {
		f.Tell(fmt.Sprintf("It would silence %d.", len(limited)), limited...)
	}
}
