package config

import (
	"strings"
	"testing"

	"fedigate/internal/base/tomldoc"
)

func TestConsoleURL(t *testing.T) {
	for given, want := range map[string]string{
		"HTTPS://Mod.Example:443/":       "https://mod.example",
		"https://bücher.example:8443":    "https://xn--bcher-kva.example:8443",
		"http://[::1]:80":                "http://[::1]",
		"mod.example":                    "must be a URL such as",
		"ftp://mod.example":              "must be a URL such as",
		"https://me:secret@mod.example":  "must be a URL such as",
		"https://social.example/console": "needs a host name of its own",
	} {
		var report tomldoc.Report
		var c Console
		c.read(tomldoc.Parse("config.toml", []byte("url = '"+given+"'"), &report))
		if err := report.Err(); err == nil && c.URL != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %q, %v; want %s", given, c.URL, err, want)
		}
	}
}
