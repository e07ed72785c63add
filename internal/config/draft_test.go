package config

import (
	"os"
	"path/filepath"
	"testing"
)

func FuzzReadPasted(f *testing.F) {
	path := filepath.Join(f.TempDir(), "config.toml")
	const running = "server = { upstream = 'http://127.0.0.1:1', domain = 'home.test' }\n" +
		"condition.c.text = 'x'\n[[rule]]\nname = 'r'\nwhen.is = 'c'\nthen = ['drop']\n"
	if err := os.WriteFile(path, []byte(running), 0o600); err != nil {
		f.Fatal(err)
	}
	for _, seed := range []string{
		"", "rule = 1", "rule = [1]", "rule.name = 'r'", "condition = [{}]", "condition.c.text = 'y'", "server.mode = 'observe'",
		"[[rule]]\nname = 'r'\nthen = ['hold']", "[[rule]]\nthen = ['hold']", "[[test]]\nfile = 'config.toml'",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		cfg, err := ReadPasted(path, text).Compile(t.Context(), Env{})
		if err != nil {
			return
		}
		if rules, _ := cfg.Policy.Len(); rules == 0 || cfg.Server.Observe {
			t.Errorf("%q changed more than it names", text)
		}
	})
}
