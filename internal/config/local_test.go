package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestErrorsInTheTablesOnLocalUsers(t *testing.T) {
	const (
		server   = "server = { upstream = 'http://127.0.0.1:1', domain = 'home.test' }\n"
		lemmy    = "backend = { software = 'lemmy', version = '0.19.9', token = 't' }\n"
		misskey  = "backend = { software = 'misskey', token = 't' }\n"
		admin    = "admin.listen = '127.0.0.1:1'\n"
		secret   = "watch.webhook_secret = 'long-enough-secret'\n"
		onSignup = "[[rule]]\nname = 'r'\non = 'signup'\nwhen.author.name = 'x'\nthen = ['label']\nlabel.name = 'x'\n"
	)
	for text, want := range map[string]string{
		"watch.every = '1s'":                             `watch: needs a [backend]`,
		"reason.spam.text = 'Spam'":                      `reason: needs a [backend]`,
		lemmy + "watch.evrey = '1s'":                     `did you mean "every"?`,
		lemmy + "watch.every = '2h'":                     `watch.every: `,
		lemmy + admin + "watch.webhook_secret = 'short'": `must have at least 12 characters`,
		lemmy + admin + secret + "watch.enabled = false": `needs watch.enabled`,
		misskey + admin + secret:                         `Misskey has no webhook`,
		lemmy + "restored.once_in = '1d'":                `needs a "message"`,
		lemmy + "restored.message = ' '":                 `is empty`,
		misskey + "restored.message = 'Sorry'":           `nobody would be told`,
		lemmy + "reason.spam.message = '{strkes}'":       `strkes`,
		lemmy + "watch.enabled = false\n" + onSignup:     `the rules on "signup" can never fire`,
		lemmy + admin + secret + "watch.edits = '0s'\nrestored.message = '{item}'\nreason.spam = {}\n" + onSignup: ``,
	} {
		path := filepath.Join(t.TempDir(), "config.toml")
		if err := os.WriteFile(path, []byte(server+text), 0o600); err != nil {
			t.Fatal(err)
		}
		got := ""
		if cfg, err := Read(path).Compile(t.Context(), Env{}); err != nil {
			got = err.Error()
		} else if len(cfg.Warnings) > 0 {
			got = fmt.Sprint(cfg.Warnings)
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngot %q\nwant %q", text, got, want)
		}
	}
}
