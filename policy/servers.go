package policy

import (
	"errors"
	"strings"

	"fedigate/internal/tomldoc"
	"fedigate/internal/version"
	"fedigate/nodeinfo"
)

// unstatedField lets a rule decide what a server's silence means. A test of the fact
// itself is then unknown, on which nobody is penalised.
func unstatedField(k kinds) *field {
	names := []string{"version", "open_registrations", "captcha", "email_verification", "approval"}
	doc := "Each of `" + strings.Join(names, "`, `") + "` that a server with NodeInfo does not tell, also while its API fails"
	return &field{"instance.unstated", k.choice(names...), fetched, ofInstance, doc, func(s *subject) value {
		i, err := s.instance()
		if err != nil {
			return unknown("no NodeInfo: " + err.Error())
		}
		var missing []string
		if i.Version == "" {
			missing = names[:1:1]
		}
		for n, f := range []nodeinfo.Flag{i.OpenRegistrations, i.Captcha, i.EmailVerification, i.Approval} {
			if f == nodeinfo.Unknown {
				missing = append(missing, names[n+1])
			}
		}
		return texts(missing...)
	}}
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
