package lemmyautomod

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"

	"fedigate/internal/base/textfile"
)

// environment holds the variables that are not yet accounted for.
type environment map[string]variable

type variable struct {
	value string
	// elsewhere is set if it takes its value from outside the file.
	elsewhere bool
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

// parseEnvironment never quotes the text in an error, since that holds secrets.
func parseEnvironment(text string) (environment, error) {
	if regexp.MustCompile(`(?m)^services:`).MatchString(text) {
		return parseCompose(text)
	}
	env, number := environment{}, 0
	// Docker sets both in every container. What env prints has no quotes and no comments.
	verbatim := regexp.MustCompile(`(?m)^PATH=/`).MatchString(text) && regexp.MustCompile(`(?m)^HOSTNAME=`).MatchString(text)
	// A line of a .env file, of the output of env, or cut from a Compose file's list.
	assignment := regexp.MustCompile(`^(?:export\s+|-\s+)?([A-Za-z_][\w.]*)\s*=(.*)$`)
	quoted := regexp.MustCompile(`^\s*(?:'([^']*)'|"((?:[^"\\]|\\.)*)")\s*(?:#.*)?$`)
	comment := regexp.MustCompile(`\s#.*`)
	for line := range strings.Lines(text) {
		number, line = number+1, strings.TrimSpace(line)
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

// expand fills in ${NAME} from earlier lines. Outside a Compose file any other "$" stands
// for itself.
func (env environment) expand(value string, compose bool) (v variable) {
	const longest = 64 << 10
	references := `\$\{[^}]*\}`
	if compose {
		references += `|\$\$|\$\w+`
	}
	room := longest
	v.value = regexp.MustCompile(references).ReplaceAllStringFunc(value, func(reference string) string {
		if reference == "$$" {
			return "$"
		}
		earlier, found := env[strings.Trim(reference, "${}")]
		room -= len(earlier.value)
		if !found || earlier.elsewhere || room < 0 {
			v.elsewhere = true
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
		if env != nil || !service.EnvFile.IsZero() || service.Environment.Decode(&list) != nil && service.Environment.Decode(&byName) != nil {
			return nil, errors.New(`LemmyAutomod's variables are not all in one "environment"; give the output of: docker compose exec automod env`)
		}
		env = environment{}
		set := func(name string, value *string) {
			env[name] = (variable{elsewhere: true})
			if value != nil {
				env[name] = environment{}.expand(*value, true)
			}
		}
		for name, value := range byName {
			set(name, value)
		}
		for _, item := range list {
			name, value, valued := strings.Cut(item, "=")
			set(name, map[bool]*string{true: &value}[valued])
		}
	}
	if env == nil {
		return nil, errors.New("no service has the image lemmy-automod")
	}
	return env, nil
}
