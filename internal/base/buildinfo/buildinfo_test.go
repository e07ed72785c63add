package buildinfo

import (
	"runtime/debug"
	"testing"
)

func TestVersion(t *testing.T) {
	const pseudo = "1.2.1-0.20260301120000-21663e5abcde"
	for name, c := range map[string]struct{ release, recorded, modified, want string }{
		"a tag":                           {"", "v1.2.0", "false", "1.2.0"},
		"a commit after it":               {"", "v" + pseudo, "false", pseudo},
		"a tag with changes":              {"", "v1.2.0+dirty", "true", "1.2.0+dirty"},
		"no repository":                   {"", "(devel)", "", "devel"},
		"a release without a repository":  {"v1.2.0", "(devel)", "", "1.2.0"},
		"a release does not hide changes": {"1.3.0", "v1.2.0+dirty", "true", "1.3.0+dirty"},
	} {
		info := &debug.BuildInfo{Main: debug.Module{Version: c.recorded},
			Settings: []debug.BuildSetting{{Key: "vcs.modified", Value: c.modified}}}
		if got := version(c.release, info); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
