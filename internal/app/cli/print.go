package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
)

// printList prints one line for each item, or a JSON array with one item on each line.
func printList[T any](a *app, items []T, asJSON bool, emptyNotice string, line func(*T) string) error {
	lines := make([]string, len(items))
	for i := range items {
		if !asJSON {
			lines[i] = line(&items[i])
			continue
		}
		raw, err := json.Marshal(&items[i])
		if err != nil {
			return err
		}
		lines[i] = string(raw)
	}
	return a.printLines(lines, asJSON, emptyNotice)
}

// printLines prints lines of text, or JSON values as an array.
func (a *app) printLines(lines []string, asJSON bool, emptyNotice string) (err error) {
	switch {
	case asJSON:
		_, err = fmt.Fprintf(a.out, "[%s]\n", strings.Join(lines, ",\n"))
	case len(lines) == 0:
		fmt.Fprintln(a.err, emptyNotice)
	default:
		_, err = fmt.Fprintln(a.out, strings.Join(lines, "\n"))
	}
	return err
}

// isTerminal asks the device itself. The file mode is not enough, because /dev/null is a character device too.
func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}
