package config

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"fedigate/internal/config/listsync"
	"fedigate/internal/testing/testkit"
)

func TestTheShippedConfigIsSafe(t *testing.T) {
	cfg, err := Read(filepath.Join(testkit.Root(t), "config.toml")).Compile(t.Context(), Env{Lists: listsync.Options{Now: time.Now}})
	if err != nil {
		t.Fatal(err)
	}
	if !cfg.Server.Observe || len(cfg.Warnings) > 0 || cfg.Policy.Enforces("wave") || cfg.Policy.Enforces("mention-spam") {
		t.Errorf("observe = %t, warnings: %v", cfg.Server.Observe, cfg.Warnings)
	}
}

func TestEveryExampleInTheDocs(t *testing.T) {
	root := testkit.Root(t)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	if err != nil {
		t.Fatal(err)
	}
	found := 0
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		raw, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		_, backed, _ := strings.Cut(string(raw), "These need a `[backend]`")
		for _, m := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(string(raw), -1) {
			found++
			if strings.Contains(backed, m[0]) {
				m[1] += "\n[backend]\nsoftware = 'lemmy'\ntoken = 'token'\n"
			}
			if err := checkExample(t, m[1]); err != nil {
				t.Errorf("%s:\n%s\n%v", filepath.Base(page), m[1], err)
			}
		}
	}
	if found < 12 {
		t.Errorf("only %d examples were found", found)
	}
}

// checkExample supplies what an example takes for granted: [server], its files and its secrets.
func checkExample(t *testing.T, text string) error {
	for _, key := range []string{`domain = "home.example"`, `upstream = "http://127.0.0.1:1"`} {
		if !strings.Contains(text, "[server]") {
			text += "\n[server]\n"
		}
		if name, _, _ := strings.Cut(key, " "); !regexp.MustCompile(`(?m)^` + name + ` *=`).MatchString(text) {
			text = strings.Replace(text, "[server]", "[server]\n"+key+"\n", 1)
		}
	}
	dir := t.TempDir()
	sample, err := os.ReadFile(filepath.Join(testkit.Root(t), "internal", "match", "imagehash", "testdata", "imagehash", "scene.png"))
	for _, m := range regexp.MustCompile(`file *= "([\w.-]+\.(\w+))"`).FindAllStringSubmatch(text, -1) {
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, m[1]), map[string][]byte{"png": sample, "jpg": sample}[m[2]], 0o600))
	}
	for _, m := range regexp.MustCompile(`"env:(\w+)"`).FindAllStringSubmatch(text, -1) {
		t.Setenv(m[1], "https://secret.example/")
	}
	path := filepath.Join(dir, "config.toml")
	if err := errors.Join(err, os.WriteFile(path, []byte(text), 0o600)); err != nil {
		return err
	}
	cfg, err := Read(path).Compile(t.Context(), Env{Lists: listsync.Options{Now: time.Now}})
	if err != nil {
		return err
	}
	for _, w := range cfg.Warnings {
		if strings.HasPrefix(w.Message, "rule ") || strings.HasPrefix(w.Message, "test ") || strings.HasPrefix(w.Message, "the pattern ") {
			return errors.New(w.String())
		}
	}
	return nil
}
