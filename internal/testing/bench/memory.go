package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
)

func (r *rig) idle() ([]row, error) {
	const limit = 50 * megabyte
	gate, err := r.startGate(r.regexPolicy())
	if err != nil {
		return nil, err
	}
	m, err := gate.memory()
	return []row{{
		what:   "Memory when idle, " + thousands(r.rules/10) + " regex rules",
		result: megabytes(m.now), ratio: megabytes(m.own) + " without the binary", target: "< 50 MB", met: m.now < limit,
	}}, err
}

// soak has the actors take turns, which is the worst order for a cache. Its
// deliveries are signed with Ed25519: a million by RSA would take twenty minutes.
func (r *rig) soak(actors int) ([]row, error) {
	const batch, limit = 5000, 200 * megabyte
	gate, err := r.startGate(r.behaviourPolicy())
	if err != nil {
		return nil, err
	}
	for first := 0; first < r.soaked; first += batch {
		all, err := r.signAll(min(batch, r.soaked-first), r.keys.signEdwards, func(i int) item {
			return item{number: first + i, by: actor((first + i) % actors), picture: i%3 == 0}
		})
		if err == nil {
			err = r.send(gate, all, forwarded)
		}
		if err != nil {
			return nil, err
		}
	}
	m, err := gate.memory()
	disk, diskErr := folderSize(filepath.Join(gate.dir, "data"))
	what := fmt.Sprintf("after %s deliveries from %s actors", thousands(r.soaked), thousands(min(actors, r.soaked)))
	return []row{
		{what: "Memory " + what + ", with history and campaign", result: megabytes(m.now), ratio: "at most " + megabytes(m.peak), target: "< 200 MB", met: m.peak < limit},
		{what: "Disk " + what, result: megabytes(disk)},
	}, errors.Join(err, diskErr, r.audit(gate, r.soaked))
}

func folderSize(dir string) (size int64, err error) {
	err = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) { // the store has just merged it away
			return nil
		}
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}
