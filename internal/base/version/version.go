// Package version compares the versions that fediverse servers report, as an
// admin means them. Few of them follow semantic versioning, which would put a
// fork (2024.5.0-io.2) or a later commit (0.19.3-4-gabc) below its own release.
// So only a known word such as "rc" makes a pre-release, commits counted by git
// describe come after their tag, and any other suffix is ignored.
package version

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	goversion "github.com/hashicorp/go-version"
)

const maxLength = 256

var (
	// Mastodon's API as others serve it: "2.7.2 (compatible; Pleroma 2.6.2)".
	compatible  = regexp.MustCompile(`\(compatible; [^\s)]+ (v?\d[^)]*)\)`)
	release     = regexp.MustCompile(`^v?(\d+(?:\.\d+)*)([^+]*)`)
	gitDescribe = regexp.MustCompile(`-(\d{1,9})-g[0-9a-f]+\b`)
	preRelease  = regexp.MustCompile(`^[-._~ ]?([a-z]+)((?:[-._]?\d{1,18})*)(?:$|[^a-z0-9])`)
	finalZeros  = regexp.MustCompile(`(?:\.0+)+$`)
	number      = regexp.MustCompile(`0*(\d+)`)
)

// Version is a parsed version. The zero Version is older than any other.
type Version struct {
	text string
	tag  *goversion.Version
	// commits is how many commits the build is past its tag.
	commits int
}

// Parse reads a version as a server or an admin writes it.
func Parse(s string) (Version, error) {
	v := Version{text: strings.TrimSpace(s)}
	if len(v.text) > maxLength {
		return Version{}, fmt.Errorf("version %.40q is longer than %d bytes", s, maxLength)
	}
	text := strings.ToLower(v.text)
	if m := compatible.FindStringSubmatch(text); m != nil {
		text = m[1]
	}
	m := release.FindStringSubmatch(text)
	if m == nil {
		return Version{}, notAVersion(s)
	}
	numbers, suffix := m[1], m[2]
	if at := gitDescribe.FindStringSubmatchIndex(suffix); at != nil {
		v.commits, _ = strconv.Atoi(suffix[at[2]:at[3]]) // nine digits always fit
		suffix = suffix[:at[0]]                          // Pleroma adds its branch after the commit
	}
	pre := normalPreRelease(suffix)
	if pre == "" && suffix != "" && suffix[0] != '-' && !strings.Contains(numbers, ".") {
		return Version{}, notAVersion(s) // a bare commit, such as 2895f45e8
	}
	// go-version ignores the pre-release when it compares 1.0.0.0 with 1.0.0-rc1.
	numbers = finalZeros.ReplaceAllString(numbers, "")
	var err error
	v.tag, err = goversion.NewVersion(numbers + pre)
	if err != nil {
		return Version{}, notAVersion(s)
	}
	return v, nil
}

func notAVersion(s string) error {
	return fmt.Errorf("%.40q is not a version such as 0.19.3", s)
}

// normalPreRelease rewrites "rc1" or "-RC.01" as "-5.1", and gives "" for a
// suffix that names no stage.
func normalPreRelease(suffix string) string {
	m := preRelease.FindStringSubmatch(suffix)
	if m == nil {
		return ""
	}
	parts := []string{stageRank(m[1])}
	if parts[0] == "" {
		return ""
	}
	for _, n := range number.FindAllStringSubmatch(m[2], -1) {
		parts = append(parts, n[1])
	}
	return "-" + strings.Join(parts, ".")
}

func stageRank(word string) string {
	switch word {
	case "dev", "devel", "develop", "development", "snapshot", "canary":
		return "1"
	case "alpha":
		return "2"
	case "beta":
		return "3"
	case "nightly", "pre", "preview": // Mastodon builds its nightlies from an alpha or a beta
		return "4"
	case "rc":
		return "5"
	}
	return ""
}

// Compare returns -1, 0 or 1 as v is older than, the same as, or newer than other.
func (v Version) Compare(other Version) int {
	switch {
	case v.tag == nil && other.tag == nil:
		return 0
	case v.tag == nil:
		return -1
	case other.tag == nil:
		return 1
	}
	return cmp.Or(v.tag.Compare(other.tag), cmp.Compare(v.commits, other.commits))
}

// String returns the version as it was written.
func (v Version) String() string { return v.text }
