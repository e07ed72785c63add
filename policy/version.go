package policy

import (
	"errors"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/base/version"
)

type versionTest comparison[version.Version]

func compileVersion(_ *compiler, n *tomldoc.Node) matcher {
	if n.Kind == tomldoc.Table {
		return compilePHPVersion(n)
	}
	// Versions hold dashes, so a range needs its spaces.
	return versionTest(scale[version.Version]{version.Parse, version.Version.Compare, " - ", below | equal}.read(n))
}

func (t versionTest) match(_ *subject, v *value) finding {
	text := strings.Join(v.texts, " ")
	have, err := version.Parse(text)
	if err != nil {
		return finding{truth: isUnknown, seen: text, note: "not a version number"}
	}
	return finding{truth: truthOf(comparison[version.Version](t).holds(have.Compare)), seen: text}
}

// phpVersionTest compares in the order of PHP's version_compare.
type phpVersionTest comparison[string]

func compilePHPVersion(n *tomldoc.Node) matcher {
	var t phpVersionTest
	parse := func(text string) (string, error) {
		if !strings.ContainsAny(text, "0123456789") {
			return "", errors.New(`write a comparison such as "< 0.19.0"`)
		}
		return text, nil
	}
	readSome(n, tomldoc.Keys{"php": func(v *tomldoc.Node) {
		t = phpVersionTest(scale[string]{parse, version.ComparePHP, " - ", below | equal}.read(v))
	}})
	return t
}

func (t phpVersionTest) match(_ *subject, v *value) finding {
	text := strings.Join(v.texts, " ")
	return finding{truth: truthOf(comparison[string](t).holds(func(limit string) int { return version.ComparePHP(text, limit) })), seen: text}
}
