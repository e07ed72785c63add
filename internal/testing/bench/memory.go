package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
)

// measureIdleMemory measures a gate that has had no delivery.
func (h *harness) measureIdleMemory() ([]row, error) {
	const limit = 50 * megabyte
	gate, err := h.startGate(h.regexPolicy())
	if err != nil {
		return nil, err
	}

	m, err := gate.memory()
	return []row{{
		label:  "Memory when idle, " + thousands(h.rules/10) + " regex rules",
		result: megabytes(m.now), ratio: megabytes(m.anonymous) + " without the binary", target: "< 50 MB", met: m.now < limit,
	}}, err
}

// measureSoak measures memory and disk after many deliveries. The actors take turns, which is the
// worst order for a cache. The deliveries are signed with Ed25519, because a million by RSA would take
// twenty minutes.
func (h *harness) measureSoak(actors int) ([]row, error) {
	const batch, limit = 5000, 200 * megabyte
	gate, err := h.startGate(h.behaviourPolicy())
	if err != nil {
		return nil, err
	}
	for first := 0; first < h.soakDeliveries; first += batch {
		all, err := h.signAll(min(batch, h.soakDeliveries-first), h.keys.signEd25519, func(i int) item {
			return item{number: first + i, by: actor((first + i) % actors), picture: i%3 == 0}
		})
		if err == nil {
			err = h.send(gate, all, forwarded)
		}
		if err != nil {
			return nil, err
		}
	}
	m, err := gate.memory()
	disk, diskErr := folderSize(filepath.Join(gate.dir, "data"))
	what := fmt.Sprintf("after %s deliveries from %s actors", thousands(h.soakDeliveries),
		thousands(min(actors, h.soakDeliveries)))
	return []row{
		{label: "Memory " + what + ", with history and campaign", result: megabytes(m.now),
			ratio: "at most " + megabytes(m.peak), target: "< 200 MB", met: m.peak < limit},
		{label: "Disk " + what, result: megabytes(disk)},
	}, errors.Join(err, diskErr, h.checkGate(gate, h.soakDeliveries))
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
