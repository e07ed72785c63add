package backup

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"fedigate/internal/store"
	"fedigate/internal/store/control"
	"fedigate/internal/testing/testkit"
)

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, what string, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Errorf("%s: got %v, want %q", what, err, says)
	}
}

func records(t testing.TB, s store.Exporter) (all []store.Change) {
	check(t, s.Export(t.Context(), func(c store.Change) error {
		c.Value = bytes.Clone(c.Value)
		all = append(all, c)
		return nil
	}))
	return all
}

func backupOf(t testing.TB, changes ...store.Change) []byte {
	now := testkit.NewClock().Now
	s := testkit.Store(t, now)
	var file bytes.Buffer
	check(t, s.Write(t.Context(), store.Lazy, changes...), Write(t.Context(), &file, s, "home.test", now()))
	return file.Bytes()
}

func marked(value string) store.Change {
	return store.Change{Bucket: store.Marks, Key: "key", Value: []byte(value)}
}

func TestEveryRecordComesBackWithItsExpiry(t *testing.T) {
	clock := testkit.NewClock()
	soon := clock.Now().Add(time.Hour)
	file := backupOf(t,
		store.Change{Bucket: store.Bans, Key: "\x00\xff\n", Value: []byte("\xfe\n"), Expires: soon},
		store.Change{Bucket: store.Bans, Key: "expired", Value: []byte("x"), Expires: clock.Now()},
		store.Change{Bucket: store.Dropped, Key: "", Value: []byte{}},
		store.Change{Bucket: store.Lists, Key: "large", Value: bytes.Repeat([]byte("a.example\n"), 200_000)},
		store.Change{Bucket: "of-a-later-release", Key: "k", Value: []byte("v")},
	)
	into := testkit.Store(t, clock.Now)
	summary, err := load(t.Context(), bytes.NewReader(file), into)
	check(t, err)
	var got []string
	for _, c := range records(t, into) {
		got = append(got, fmt.Sprintf("%s %q %d %t", c.Bucket, c.Key, len(c.Value), c.Expires.Equal(soon)))
	}
	want := []string{
		`bans "\x00\xff\n" 2 true`, `dropped "" 0 false`, `lists "large" 2000000 false`,
		`meta "format" 1 false`, `of-a-later-release "k" 1 false`,
	}
	if !reflect.DeepEqual(got, want) || summary.Records() != len(want) ||
		summary.Domain != "home.test" || !summary.Made.Equal(clock.Now()) {
		t.Errorf("got %q, %+v", got, summary)
	}
}

func TestWritesDuringAnExportAreNotInIt(t *testing.T) {
	s := testkit.Store(t, time.Now)
	both := func(value string) error {
		return s.Write(t.Context(), store.Lazy, store.Change{Bucket: store.Actions, Key: "a", Value: []byte(value)},
			store.Change{Bucket: store.Outbox, Key: "a", Value: []byte(value)})
	}
	seen := ""
	check(t, both("old"), s.Export(t.Context(), func(c store.Change) error {
		seen += string(c.Value) + " "
		written := make(chan error)
		go func() { written <- both("new") }()
		return <-written
	}))
	if seen != "old 1 old " {
		t.Errorf("saw %q", seen)
	}
}

func TestAFileCutAnywhereIsRefused(t *testing.T) {
	file := backupOf(t, marked("value"))
	for n := 1; n < len(file); n++ {
		_, err := Verify(bytes.NewReader(file[:n]))
		refused(t, fmt.Sprint(n, " bytes"), err, "the backup is cut short")
	}
}

func zip(text string) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	w.Close()
	return out.Bytes()
}

func unzip(t testing.TB, file []byte) string {
	r, err := gzip.NewReader(bytes.NewReader(file))
	check(t, err)
	text, err := io.ReadAll(r)
	check(t, err)
	return string(text)
}

func TestWhatIsWrongWithAFileIsNamed(t *testing.T) {
	text := unzip(t, backupOf(t, marked("value")))
	lines := strings.SplitAfter(text, "\n")
	edited := func(from, to string) []byte { return zip(strings.Replace(text, from, to, 1)) }
	for name, c := range map[string]struct {
		file []byte
		says string
	}{
		"empty":            {nil, "not a backup"},
		"a config":         {[]byte("[server]\ndomain = 'a'"), "not a backup"},
		"another archive":  {zip("{}\n"), "not a backup"},
		"a newer file":     {edited(`"fedigate_backup":1`, `"fedigate_backup":2`), "upgrade fedigate"},
		"a newer store":    {edited(`"store_format":1`, `"store_format":99`), "upgrade fedigate"},
		"a changed value":  {edited("dmFsdWU=", "dmFsdWE="), "its checksum is wrong"},
		"a changed header": {edited("home.test", "else.test"), "its checksum is wrong"},
		"a lost line":      {edited(lines[1], ""), "do not add up"},
		"a spoilt line":    {edited(lines[1], "{\n"), "a line is no record"},
		"no trailer":       {edited(lines[3], ""), "cut short"},
		"two in one":       {append(zip(text), zip(text)...), "more after its end"},
	} {
		_, err := Verify(bytes.NewReader(c.file))
		refused(t, name, err, c.says)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(unzip(f, backupOf(f, marked("value"))))
	f.Add(`{"fedigate_backup":1}` + "\n" + `{"bucket":"a","expires":-1}` + "\n" + `{"sha256":"0"}`)
	f.Fuzz(func(t *testing.T, text string) {
		visited := 0
		summary, err := read(bytes.NewReader(zip(text)), func(c store.Change) error {
			visited++
			if c.Value == nil || c.Bucket == "" {
				t.Errorf("%+v sets nothing", c)
			}
			return nil
		})
		if err == nil && summary.Records() != visited {
			t.Errorf("visited %d of %d", visited, summary.Records())
		}
	})
}

func newSite(t *testing.T) Site {
	return Site{DataDir: filepath.Join(t.TempDir(), "data"), Domain: "home.test", Now: testkit.NewClock().Now}
}

func markIn(t *testing.T, dir string) string {
	s, err := store.OpenReadOnly(dir, time.Now)
	check(t, err)
	value, err := s.Get(t.Context(), store.Marks, "key")
	check(t, err, s.Close())
	return string(value)
}

func TestRestoreDestroysNothing(t *testing.T) {
	site, second := newSite(t), backupOf(t, marked("second"))
	restore := func(s Site, file []byte, replace bool) (Restored, error) {
		return s.Restore(t.Context(), bytes.NewReader(file), replace)
	}
	if done, err := restore(site, backupOf(t, marked("first")), false); err != nil || done.FormerStore != "" {
		t.Fatal(done, err)
	}
	_, err := restore(site, second, false)
	refused(t, "unasked", err, "add --force")
	_, err = restore(site, second[:len(second)-1], true)
	refused(t, "cut", err, "cut short")
	_, err = restore(Site{DataDir: site.DataDir, Domain: "else.test", Now: site.Now}, second, true)
	refused(t, "another server's", err, `the backup is of "home.test", and this gate guards "else.test"`)
	entries, _ := os.ReadDir(site.DataDir)
	if len(entries) != 1 || markIn(t, control.StoreDir(site.DataDir)) != "first" {
		t.Errorf("the refusals left %v", entries)
	}

	done, err := restore(site, second, true)
	check(t, err)
	now, kept := markIn(t, control.StoreDir(site.DataDir)), markIn(t, done.FormerStore)
	if now != "second" || kept != "first" || done.Restarted {
		t.Errorf("the store has %q, and the one kept %q", now, kept)
	}
}

func TestRestoreReplacesAStoreThatWillNotOpen(t *testing.T) {
	site := newSite(t)
	dir := control.StoreDir(site.DataDir)
	s, err := store.Open(dir, site.Now, slog.New(slog.DiscardHandler))
	check(t, err, s.Close())
	manifests, _ := filepath.Glob(filepath.Join(dir, "MANIFEST-*"))
	check(t, os.Remove(manifests[0]))
	if _, err := site.Take(t.Context(), io.Discard); err == nil {
		t.Fatal("a damaged store was saved")
	}
	_, err = site.Restore(t.Context(), bytes.NewReader(backupOf(t, marked("good"))), true)
	check(t, err)
	if markIn(t, dir) != "good" {
		t.Error("it was not restored")
	}
}

func TestRootRestoresForTheOwnerOfTheFolder(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root")
	}
	site := newSite(t)
	check(t, os.Mkdir(site.DataDir, 0o700), os.Chown(site.DataDir, 65532, 65532))
	_, err := site.Restore(t.Context(), bytes.NewReader(backupOf(t)), false)
	check(t, err, filepath.Walk(site.DataDir, func(path string, info os.FileInfo, err error) error {
		if err == nil && info.Sys().(*syscall.Stat_t).Uid != 65532 {
			t.Errorf("%s is root's", path)
		}
		return err
	}))
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestAFailedBackupSaysWhyAndLeavesTheLastOne(t *testing.T) {
	site, path := newSite(t), filepath.Join(t.TempDir(), "backup")
	_, err := site.Restore(t.Context(), bytes.NewReader(backupOf(t)), false)
	check(t, err, os.WriteFile(path, []byte("the last"), 0o600))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = site.Save(cancelled, path, true)
	refused(t, "interrupted", err, "context canceled")
	left, _ := os.ReadFile(path)
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 || string(left) != "the last" {
		t.Errorf("it left %v, and %q", entries, left)
	}
	_, err = site.Take(t.Context(), fullDisk{})
	if !errors.Is(err, syscall.ENOSPC) || strings.Contains(err.Error(), "damaged") {
		t.Errorf("a full disk gave %v", err)
	}
}
