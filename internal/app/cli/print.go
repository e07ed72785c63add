package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
)

// list prints a line for each item, or a JSON array with one a line.
func list[T any](a *app, items []T, asJSON bool, none string, line func(*T) string) (err error) {
	lines := make([]string, len(items))
	for i := range items {
		if !asJSON {
			lines[i] = line(&items[i])
		} else if raw, err := json.Marshal(&items[i]); err == nil {
			lines[i] = string(raw)
		} else {
			return err
		}
	}
	return a.printLines(lines, asJSON, none)
}

// printLines prints lines of text, or JSON values as an array.
func (a *app) printLines(lines []string, asJSON bool, none string) (err error) {
	switch {
	case asJSON:
		_, err = fmt.Fprintf(a.out, "[%s]\n", strings.Join(lines, ",\n"))
	case len(lines) == 0:
		fmt.Fprintln(a.err, none)
	default:
		_, err = fmt.Fprintln(a.out, strings.Join(lines, "\n"))
	}
	return err
}

// isTerminal asks the device, as the mode of /dev/null is that of a terminal.
func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}
