package config

import (
	"os"
	"strings"

	"fedigate/internal/base/tomldoc"
)

// readSecret reads a literal, "env:NAME" or "file:PATH". No error quotes the secret.
func readSecret(n *tomldoc.Node) (secret string, ok bool) {
	if !n.Is(tomldoc.String) {
		return "", false
	}
	secret, source := n.Value, "it"
	if name, isEnv := strings.CutPrefix(n.Value, "env:"); isEnv {
		secret, source = os.Getenv(name), "the environment variable "+name
	} else if path, isFile := strings.CutPrefix(n.Value, "file:"); isFile {
		text, err := readText(n.Resolve(path))
		if err != nil {
			n.Errorf("%v", err)
			return "", false
		}
		secret, source = string(text), "the file "+path
	}
	secret = strings.TrimSpace(secret)
	if secret == "" {
		n.Errorf("%s is empty or not set", source)
	}
	return secret, secret != ""
}
