package lemmyautomod

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"fedigate/internal/base/textfile"
)

// environment holds the variables that the import has not read yet.
type environment map[string]variable

type variable struct {
	value string
	// isExternal is true if the value comes from outside the file, and so is not known.
	isExternal bool
}

func readEnvironment(path string) (environment, error) {
	text, err := textfile.Read(path, 1<<20)
	if err != nil {
		return nil, err
	}
	env, err := parseEnvironment(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return env, nil
}

// parseEnvironment reads a .env file, a Compose file, or the output of `env`. Its errors never
// quote the text, which holds secrets.
func parseEnvironment(text string) (environment, error) {
	if regexp.MustCompile(`(?m)^services:`).MatchString(text) {
		return parseCompose(text)
	}
	env, number := environment{}, 0

	// Docker sets PATH and HOSTNAME in every container, so they mark the output of `env`, in
	// which quotes and "#" are part of the value.
	verbatim := regexp.MustCompile(`(?m)^PATH=/`).MatchString(text) && regexp.MustCompile(`(?m)^HOSTNAME=`).MatchString(text)
	// A line of a .env file, of the output of env, or cut from a Compose file's list.
	assignment := regexp.MustCompile(`^(?:export\s+|-\s+)?([A-Za-z_][\w.]*)\s*=(.*)$`)
	quoted := regexp.MustCompile(`^\s*(?:'([^']*)'|"((?:[^"\\]|\\.)*)")\s*(?:#.*)?$`)
	comment := regexp.MustCompile(`\s#.*`)
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		m := assignment.FindStringSubmatch(line)
		if m == nil {
			return nil, fmt.Errorf("line %d is not NAME=VALUE", number)
		}
		q := quoted.FindStringSubmatch(m[2])
		switch {
		case verbatim:
			env[m[1]] = variable{value: m[2]}
		case q != nil && q[1] != "":
			env[m[1]] = variable{value: q[1]}
		case q != nil:
			env[m[1]] = env.expand(strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(q[2]), false)
		case strings.IndexAny(m[2], `'"`) == 0:
			return nil, fmt.Errorf("line %d: the quotes of %s do not enclose its value", number, m[1])
		default:
			env[m[1]] = env.expand(strings.TrimSpace(comment.ReplaceAllString(m[2], "")), false)
		}
	}
	return env, nil
}

// expand replaces ${NAME} with the value from an earlier line. Only a Compose file also has
// $NAME and $$.
func (env environment) expand(value string, isCompose bool) (v variable) {
	const maxBytes = 64 << 10
	references := `\$\{[^}]*\}`
	if isCompose {
		references += `|\$\$|\$\w+`
	}

	bytesLeft := maxBytes
	v.value = regexp.MustCompile(references).ReplaceAllStringFunc(value, func(reference string) string {
		if reference == "$$" {
			return "$"
		}
		earlier, found := env[strings.Trim(reference, "${}")]
		bytesLeft -= len(earlier.value)
		if !found || earlier.isExternal || bytesLeft < 0 {
			v.isExternal = true
			return ""
		}
		return earlier.value
	})
	return v
}

// parseCompose reads the environment of the service with LemmyAutomod's image.
func parseCompose(text string) (environment, error) {
	var file struct {
		Services map[string]struct {
			Image       string
			Environment yaml.Node
			EnvFile     yaml.Node `yaml:"env_file"`
		}
	}
	if yaml.Unmarshal([]byte(text), &file) != nil {
		return nil, errors.New(`this is not a valid Compose file; "docker compose config" says why`)
	}

	var env environment
	for _, service := range file.Services {
		if !strings.Contains(service.Image, "lemmy-automod") || strings.Contains(service.Image, "manager") {
			continue
		}
		var list []string
		var byName map[string]*string
		isReadable := service.Environment.Decode(&list) == nil || service.Environment.Decode(&byName) == nil
		isSecondService := env != nil
		if isSecondService || !isReadable || !service.EnvFile.IsZero() {
			return nil, errors.New(`LemmyAutomod's variables are not all in one "environment"; ` +
				`give the output of: docker compose exec automod env`)
		}

		// Compose takes a variable that has no value from the shell.
		env = environment{}
		for name, value := range byName {
			env[name] = variable{isExternal: true}
			if value != nil {
				env[name] = environment{}.expand(*value, true)
			}
		}
		for _, item := range list {
			name, value, hasValue := strings.Cut(item, "=")
			env[name] = variable{isExternal: true}
			if hasValue {
				env[name] = environment{}.expand(value, true)
			}
		}
	}

	if env == nil {
		return nil, errors.New("no service has the image lemmy-automod")
	}
	return env, nil
}
