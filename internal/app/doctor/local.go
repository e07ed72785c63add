package doctor

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"fedigate/internal/base/buildinfo"
	"fedigate/internal/base/span"
	"fedigate/internal/record/alert"
	"fedigate/internal/record/problem"
	"fedigate/internal/store"
	"fedigate/internal/store/control"
)

const (
	howToReload  = "`systemctl reload fedigate`, or SIGHUP"
	fixRunAsRoot = "Run doctor with sudo, or as the gate's user."

	// With less than minFreeBytes, the store soon stops accepting writes.
	minFreeBytes = 16 << 20
	// With less than enoughFreeBytes, the check warns.
	enoughFreeBytes = 512 << 20
)

func configFailure(err error) Finding {
	return newFinding(Failed, "%v", err).
		withFix("Correct it; `fedigate check` lists the mistakes, and `fedigate init` writes a first file. " +
			"-c names another file, and the service's needs sudo.")
}

func (c *checker) checkConfig(context.Context) []Finding {
	if c.configErr != nil {
		return one(configFailure(c.configErr))
	}
	all := one(newFinding(OK, "%s: %s", c.path, c.compiled.Summary()))
	for _, w := range c.compiled.Warnings {
		all = append(all, newFinding(Warning, "%s", w.Message).withFix("See %s.", w.Pos))
	}
	for _, p := range c.pauses {
		all = append(all, newFinding(Warning, "%s", p).withFix("It only observes, until you run `fedigate resume %s`.", p.Rule))
	}
	return all
}

func storeFailure(err error) Finding {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return newFinding(Failed, "%v", err).withFix(fixRunAsRoot)
	case errors.Is(err, store.ErrLocked):
		return newFinding(Failed, "%v", err).
			withFix("Let the other command finish. If it is a gate whose control.sock was deleted, restart it.")
	}
	return newFinding(Failed, "%v", err).
		withFix("Unless that names a remedy, put a backup in the store's place with `fedigate restore --force FILE`.")
}

// checkData checks that the data folder can be used. If the folder does not exist yet, it checks
// the nearest parent that does.
func (c *checker) checkData(context.Context) []Finding {
	dir := c.settings.Server.DataDir
	existing := dir
	info, err := os.Stat(existing)
	for errors.Is(err, fs.ErrNotExist) && filepath.Dir(existing) != existing {
		existing = filepath.Dir(existing)
		info, err = os.Stat(existing)
	}

	const writeAndEnter = 3 // W_OK | X_OK
	var disk syscall.Statfs_t
	switch {
	case errors.Is(err, fs.ErrPermission):
		return one(storeFailure(err))
	case err != nil || !info.IsDir():
		return one(newFinding(Failed, "%s is not a folder", dir).withFix("Set server.data_dir to one."))
	case c.storeErr != nil:
		return one(storeFailure(c.storeErr))
	case c.status == nil && syscall.Access(existing, writeAndEnter) != nil:
		return one(newFinding(Failed, "%s cannot be written", existing).
			withFix("Give it to the gate's user, or set server.data_dir to a folder of that user's."))
	}

	if err := syscall.Statfs(existing, &disk); err != nil {
		return one(storeFailure(err))
	}
	return append(one(checkFreeSpace(dir, disk.Bavail*uint64(disk.Bsize))), checkOwnership(dir)...)
}

func checkFreeSpace(dir string, free uint64) Finding {
	f := newFinding(OK, "%s has %d MB free", dir, free>>20)
	if free >= enoughFreeBytes {
		return f
	}
	f.Status = Warning
	if free < minFreeBytes {
		f.Status = Failed
	}
	return f.withFix("Make room, or lower log.max_entries. On a full disk, what has to be recorded is answered with 503.")
}

// checkOwnership finds the wrong owners and modes that are left when root runs `serve` or copies the store.
func checkOwnership(dir string) (all []Finding) {
	folder, err := os.Stat(dir)
	records, storeErr := os.Stat(control.StoreDir(dir))
	if err != nil || storeErr != nil {
		return nil
	}
	if records.Mode()&0o077 != 0 && folder.Mode()&0o011 != 0 {
		all = append(all,
			newFinding(Warning, "other users can enter the store, which holds the gate's key and sessions").
				withFix("chmod 700 %s", control.StoreDir(dir)))
	}

	owner := func(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }
	if owner(folder) == 0 {
		return all
	}

	// Errors are ignored, because the store adds and deletes files during the walk.
	_ = filepath.WalkDir(control.StoreDir(dir), func(path string, _ fs.DirEntry, _ error) error {
		info, err := os.Lstat(path)
		if err == nil && owner(info) != owner(folder) {
			all = append(all, newFinding(Failed, "%s does not belong to the owner of %s", path, dir).
				withFix("chown -R %d %s", owner(folder), dir))
			return fs.SkipAll
		}
		return nil
	})
	return all
}

func (c *checker) checkGate(context.Context) []Finding {
	switch {
	case errors.Is(c.statusErr, control.ErrNotRunning):
		return one(newFinding(Failed, "it is not running, so nothing is inspected").
			withFix("Start it: `systemctl enable --now fedigate`, or `fedigate serve`. " +
				"If it stops again, `journalctl -u fedigate` says why."))
	case errors.Is(c.statusErr, fs.ErrPermission):
		return one(newFinding(Failed, "%v", c.statusErr).withFix(fixRunAsRoot))
	case c.statusErr != nil:
		return one(newFinding(Failed, "it does not give its status: %v", c.statusErr).withFix("Restart it."))
	}

	s, wanted := c.status, c.settings.Server
	all := one(newFinding(OK, "fedigate %s has run for %s", s.Version, c.since(s.Started)))
	if s.Observe {
		all = append(all, newFinding(Warning, "it is in observe mode, so nothing is stopped").
			withFix(`Once you agree with `+"`fedigate log`"+`, set mode = "enforce" and reload (%s).`, howToReload))
	}

	// Only the last parts are compared, because a socket's folder is written relative to where
	// each process was started.
	addressesDiffer := filepath.Base(s.Upstream) != filepath.Base(wanted.Upstream) ||
		filepath.Base(s.Listen) != filepath.Base(wanted.Listen)
	policyDiffers := c.compiled != nil && s.Policy != c.compiled.Summary()
	switch {
	case s.Version != buildinfo.Version():
		all = append(all, newFinding(Warning, "this command is fedigate %s", buildinfo.Version()).
			withFix("Restart the gate, so that it runs the same."))
	case addressesDiffer:
		all = append(all, newFinding(Warning, "it runs between %s and %s, which is not what the file says",
			s.Listen, s.Upstream).withFix("Restart it; a reload keeps those addresses."))
	case policyDiffers || s.Observe != wanted.Observe:
		all = append(all, newFinding(Warning, "the file has changed since the gate read it").
			withFix("Reload it (%s).", howToReload))
	}

	for _, t := range s.Problems {
		if strings.HasPrefix(t.Key, problem.PausePrefix) { // checkConfig lists the pauses
			continue
		}
		f := newFinding(Warning, "%s: %s", t.Title, t.Detail).withFix("%s", t.Fix)
		if t.Severity == alert.Critical {
			f.Status = Failed
		}
		if f.Fix == "" {
			f.Fix = "See the gate's log."
		}
		all = append(all, f)
	}
	return all
}

func (c *checker) since(t time.Time) string {
	return span.Format(max(c.now().Sub(t), time.Second).Truncate(time.Second))
}
