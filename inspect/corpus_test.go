package inspect_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fedigate/inspect"
	"fedigate/internal/base/domain"
	"fedigate/internal/testing/testkit"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// samples returns the documents under dir by "software/name".
func samples(t testing.TB, dir string) map[string][]byte {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*", "*.json"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no samples in %s: %v", dir, err)
	}
	docs := map[string][]byte{}
	for _, path := range paths {
		docs[filepath.Base(filepath.Dir(path))+"/"+filepath.Base(path)], err = os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
	}
	return docs
}

func TestCorpus(t *testing.T) {
	golden(t, "corpus.golden", samples(t, testkit.Corpus(t, "activities")))
}

// The corpus has nothing from these servers, so the samples follow their source.
func TestOtherServers(t *testing.T) {
	golden(t, "servers.golden", samples(t, "testdata"))
}

// golden compares what each document gives when its own actor signs it.
func golden(t *testing.T, name string, docs map[string][]byte) {
	t.Helper()
	var sections []string
	for file, doc := range docs {
		d, err := inspect.ParseObject(doc)
		if err != nil {
			t.Errorf("%s: %v", file, err)
			continue
		}
		group := strings.Contains(d.Actor, "/c/") || strings.Contains(d.Actor, "/f/") ||
			strings.Contains(d.Actor, "/video-channels/") || strings.HasSuffix(d.Actor, "@pfefferle.org")
		d.SignedBy(inspect.Carrier{ID: d.Actor, Host: domain.Of(d.Actor), Verified: true, Group: group})
		sections = append(sections, file+"\n"+describe(d))
	}
	slices.Sort(sections)
	path := filepath.Join("testdata", name)
	if *update {
		if err := os.WriteFile(path, []byte(strings.Join(sections, "\n")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	want := strings.Split(strings.TrimSpace(string(data)), "\n\n")
	if len(want) != len(sections) {
		t.Fatalf("%d documents, but %s has %d", len(sections), path, len(want))
	}
	for i, section := range sections {
		if got := strings.TrimSpace(section); got != want[i] {
			t.Errorf("got\n%s\nwant\n%s", got, want[i])
		}
	}
}

func describe(d *inspect.Delivery) string {
	var out strings.Builder
	list := func(label string, values ...string) {
		if len(values) == 0 || values[0] == "" {
			return
		}
		fmt.Fprintf(&out, "    %s:", label)
		for _, v := range values[:min(len(values), 4)] {
			fmt.Fprintf(&out, " %.60q", strings.TrimPrefix(v, "https://"))
		}
		if len(values) > 4 {
			fmt.Fprintf(&out, " and %d more", len(values)-4)
		}
		out.WriteByte('\n')
	}
	for _, e := range d.Events {
		c := e.Content
		fmt.Fprintf(&out, "  %s %v", headline(e), e.Types)
		for i, set := range []bool{e.Edited, c.Sensitive, c.Locked, c.Pinned, d.SelfDelete, e.Moderation, e.Referenced} {
			if set {
				out.WriteString([]string{" edited", " sensitive", " locked", " pinned", " self-delete", " moderation", " referenced"}[i])
			}
		}
		out.WriteByte('\n')
		list("community", e.Community)
		list("targets", e.Targets...)
		list("parents", e.Parents...)
		list("title", c.Title...)
		list("body", c.Body...)
		list("cw", c.CW...)
		list("alt", c.Alt...)
		list("other", c.Other...)
		list("links", c.Links...)
		list("mentions", c.Mentions...)
		list("tags", slices.Concat(c.Hashtags, c.Tags, c.Emoji, c.Languages)...)
		list("images", images(c)...)
	}
	for _, r := range d.Remote {
		fmt.Fprintf(&out, "  fetch %s\n", r.URL)
	}
	return out.String()
}

func headline(e inspect.Event) string {
	proof := []string{"unproven", "host", "author"}[e.Proof]
	return strings.Join(strings.Fields(fmt.Sprintln(e.Content.Visibility, e.Kind, strings.TrimPrefix(e.Author, "https://"), proof)), " ")
}

func images(c inspect.Content) []string {
	var list []string
	for _, image := range c.Images {
		list = append(list, strings.TrimSpace(fmt.Sprintln(image.Role, image.URL, image.Blurhash)))
	}
	return list
}
