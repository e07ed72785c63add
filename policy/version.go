package policy

import (
	"errors"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/base/version"
)

// versionDash separates the ends of a range. It needs its spaces, because versions contain dashes.
const versionDash = " - "

type versionTest comparison[version.Version]

func compileVersion(_ *compiler, n *tomldoc.Node) matcher {
	if n.Kind == tomldoc.Table {
		return compilePHPVersion(n)
	}
	versions := scale[version.Version]{
		parse: version.Parse, compare: version.Version.Compare, dash: versionDash, upperEnd: below | equal,
	}
	return versionTest(versions.read(n))
}

func (t versionTest) match(_ *evaluation, v *value) finding {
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
	readNonEmpty(n, tomldoc.Keys{"php": func(v *tomldoc.Node) {
		versions := scale[string]{parse: parse, compare: version.ComparePHP, dash: versionDash, upperEnd: below | equal}
		t = phpVersionTest(versions.read(v))
	}})
	return t
}

func (t phpVersionTest) match(_ *evaluation, v *value) finding {
	text := strings.Join(v.texts, " ")
	holds := comparison[string](t).holds(func(limit string) int { return version.ComparePHP(text, limit) })
	return finding{truth: truthOf(holds), seen: text}
}
