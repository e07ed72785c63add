package tesseract

import (
	"errors"

	"golang.org/x/sys/unix"
)

// limit sets the limits of a running process.
func limit(pid int) error {
	for resource, most := range map[int]uint64{
		unix.RLIMIT_AS:  maxMemory,
		unix.RLIMIT_CPU: uint64(maxTime.Seconds()), // this ends it even if the gate has been killed
		// These two keep the picture off the disk, also in a crash.
		unix.RLIMIT_FSIZE: 0,
		unix.RLIMIT_CORE:  0,
	} {
		// EPERM would follow from raising a limit that the admin has set lower.
		var current unix.Rlimit
		err := unix.Prlimit(pid, resource, nil, &current)
		if err == nil {
			most = min(most, current.Max)
			err = unix.Prlimit(pid, resource, &unix.Rlimit{Cur: most, Max: most}, nil)
		}
		if err != nil && !errors.Is(err, unix.ESRCH) {
			return err
		}
	}
	return nil
}
