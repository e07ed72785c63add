package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/gatefacts"
)

const defaultClassifierRate = 300

// readClassifiers reads the [classifier.NAME] tables.
func (s *Settings) readClassifiers(n *tomldoc.Node) {
	for _, table := range n.Entries() {
		s.Classifiers = append(s.Classifiers, readClassifier(table))
	}
}

func readClassifier(n *tomldoc.Node) gatefacts.Classifier {
	c := gatefacts.Classifier{Name: n.Name, Enabled: true, Format: gatefacts.FormatJSON, PerMinute: defaultClassifierRate}
	if n.Kind != tomldoc.Table {
		n.Errorf("a classifier needs a name, as in [classifier.spam]")
		return c
	}
	if !regexp.MustCompile(`^[\w-]+$`).MatchString(n.Name) {
		n.Errorf(`a classifier's name must be made of letters, digits, "-" and "_"`)
	}

	n.Read(tomldoc.Keys{
		"url":          func(*tomldoc.Node) {}, // below, once the format is known
		"format":       func(v *tomldoc.Node) { c.Format = gatefacts.ClassifierFormat(v.Choice("json", "rspamd", "openai")) },
		"token":        func(v *tomldoc.Node) { c.Token, _ = readSecret(v) },
		"model":        func(v *tomldoc.Node) { c.Model = v.Text() },
		"category":     func(v *tomldoc.Node) { c.Category = v.Text() },
		"per_minute":   func(v *tomldoc.Node) { c.PerMinute = v.Int(1, 1_000_000) },
		"send_private": func(v *tomldoc.Node) { c.SendPrivate = v.Flag() },
		"enabled":      func(v *tomldoc.Node) { c.Enabled = v.Flag() },
	})
	if address := n.Get("url"); address != nil {
		c.URL = readClassifierURL(address, c.Format)
	} else if c.Enabled {
		n.Errorf(`needs a "url", such as "http://127.0.0.1:8000/score"`)
	}

	if c.Model != "" && c.Format != gatefacts.FormatOpenAI {
		n.Get("model").Errorf(`does nothing without format = "openai"`)
	}
	if c.Category != "" && c.Format == gatefacts.FormatRspamd {
		n.Get("category").Errorf(`does nothing with format = "rspamd", which gives one score`)
	}
	return c
}

// readClassifierURL reads a URL, and adds the format's usual path if the URL lacks it.
func readClassifierURL(n *tomldoc.Node, format gatefacts.ClassifierFormat) string {
	text, ok := readSecret(n)
	if !ok {
		return ""
	}
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		n.Errorf("must be an http or https URL")
		return ""
	}
	if u.User != nil {
		n.Errorf(`cannot hold a user name or password; use "token"`)
	}

	path := strings.TrimRight(u.Path, "/")
	switch {
	case format == gatefacts.FormatRspamd && path == "":
		u.Path = "/checkv2"
	case format == gatefacts.FormatOpenAI && path == "":
		u.Path = "/v1/moderations"
	case format == gatefacts.FormatOpenAI && strings.HasSuffix(path, "/v1"): // what such servers call their base URL
		u.Path = path + "/moderations"
	}
	return u.String()
}

// checkClassifier warns about a test of a classifier that is turned off.
func (a abilities) checkClassifier(name string, at *tomldoc.Node) {
	if slices.ContainsFunc(a.Classifiers, func(c gatefacts.Classifier) bool { return c.Name == name && !c.Enabled }) {
		at.Warnf("[classifier.%s] has enabled = false, so this test can never be true", name)
	}
}
