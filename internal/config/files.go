package config

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"fedigate/internal/base/textfile"
	"fedigate/internal/base/tomldoc"
	"fedigate/internal/match/imagehash"
)

const maxFileBytes = 32 << 20

// includer reads a file and those that it includes into one tree.
type includer struct {
	report *tomldoc.Report
	seen   map[string]bool
	// isIncomplete is set once a file could not be read, so that the tree is incomplete.
	isIncomplete bool
}

// read returns the tree of path, with the included files' rules after its own.
func (in *includer) read(path string) *tomldoc.Node {
	if abs, err := filepath.Abs(path); err == nil {
		if in.seen[abs] { // as with include = ["*.toml"]
			return nil
		}
		in.seen[abs] = true
	}
	raw, err := textfile.ReadBytes(path, maxFileBytes)
	if err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		in.report.Errorf(tomldoc.Pos{File: path}, "%v", err)
		in.isIncomplete = true
		return nil
	}
	root := tomldoc.Parse(path, raw, in.report)
	if root == nil {
		in.isIncomplete = true
		return nil
	}
	if patterns := root.Take("include"); patterns != nil {
		for _, pattern := range patterns.Strings() {
			for _, file := range includedFiles(pattern) {
				if included := in.read(file); included != nil {
					root.Merge(included)
				}
			}
		}
	}
	return root
}

// readWith is like read, but also merges an extra text if that has a name. See ReadWith.
func (in *includer) readWith(path, name string, text []byte) *tomldoc.Node {
	if name == "" {
		return in.read(path)
	}
	extra := tomldoc.Parse(name, text, in.report)
	if extra == nil || path == "" {
		return extra
	}
	root := in.read(path)
	if root != nil {
		root.Merge(extra)
	}
	return root
}

// includedFiles returns the files that one entry of "include" names. The entry may be a glob pattern.
func includedFiles(pattern *tomldoc.Node) []string {
	if !strings.ContainsAny(pattern.Value, "*?[") {
		return []string{pattern.FilePath()}
	}
	full := pattern.Value
	if !filepath.IsAbs(full) {
		// Escape the folder's own name, which is not part of the pattern.
		dir := strings.NewReplacer("[", "[[]", "*", "[*]", "?", "[?]").Replace(filepath.Dir(pattern.File))
		full = filepath.Join(dir, full)
	}
	matches, err := filepath.Glob(full)
	if err != nil {
		pattern.Errorf("%q: %v", pattern.Value, err)
	}
	var files []string
	for _, m := range matches {
		if !strings.HasPrefix(filepath.Base(m), ".") { // editors' lock and swap files
			files = append(files, m)
		}
	}
	if err == nil && len(files) == 0 {
		pattern.Warnf("include: no file matches %q", pattern.Value)
	}
	return files
}

func readText(path string) ([]byte, error) { return textfile.Read(path, maxFileBytes) }

func readPicture(ctx context.Context, path string) (*imagehash.Print, error) {
	raw, err := textfile.ReadBytes(path, imagehash.MaxBytes)
	if err != nil {
		return nil, err
	}
	p, err := imagehash.NewDecoder().Print(ctx, raw, false)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}
