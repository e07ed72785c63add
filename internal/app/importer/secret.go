package importer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Secret is a token, a password or a webhook's URL. The output never holds its value, only a
// reference to a file or a variable, and its table is commented out if neither is available.
// A Secret may only be a top-level value in the keys of AddTable, AddChannel or AddList.
type Secret struct {
	// Env names the environment variable that can supply it: the old tool's, if it had one.
	Env string
	// Value is "" if the source does not hold it.
	Value string
}

func (s Secret) inline() string { return Text("env:" + s.Env).inline() }

// String keeps the value out of a note.
func (s Secret) String() string { return "[secret]" }

// placeSecrets decides from where the gate will read each of a block's secrets. It comments
// the block out if a secret is not available.
func (f *File) placeSecrets(b *block) {
	for i, p := range b.keys {
		s, ok := p.Value.(Secret)
		if !ok {
			continue
		}
		switch {
		case s.Value != "" && f.opts.SecretsDir != "":
			// If Abs fails, writeSecrets fails too and reports the error.
			path, _ := filepath.Abs(filepath.Join(f.opts.SecretsDir, f.uniqueName("secret", s.Env)))
			f.secrets[path] = s.Value
			b.keys[i].Value = Text("file:" + path)
		case strings.TrimSpace(os.Getenv(s.Env)) != "":
			f.Warn(b.source, "it reads %s from the environment, so set that for the service too", s.Env)
		case s.Value != "":
			b.isCommentedOut = true
			f.needsSetup(b.source, "commented out, since secrets are never printed; "+
				"import again with --secrets DIR to have them written to files")
		default:
			b.isCommentedOut = true
			f.needsSetup(b.source,
				fmt.Sprintf("commented out until it has its %s; "+
					"put that in the environment variable %s, and import again", p.Key, s.Env))
		}
	}
}

// writeSecrets writes each secret to a file that only its owner can read. It overwrites nothing.
func (f *File) writeSecrets() error {
	for path, secret := range f.secrets {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			old, _ := os.ReadFile(path)
			if strings.TrimSpace(string(old)) == strings.TrimSpace(secret) {
				continue
			}
			return fmt.Errorf("%s exists and holds something else; remove it, or name another folder", path)
		}
		if err != nil {
			return err
		}
		_, err = file.WriteString(secret + "\n")
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
	}

	if len(f.secrets) > 0 {
		f.AddParagraph("The secrets are in " + f.opts.SecretsDir +
			", and only you can read them. Give them to the user that the gate runs as.")
	}
	return nil
}
