package sqlite

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const headerSize = 100

// database is a database file, together with the newer pages in its write-ahead log.
type database struct {
	main []byte
	// logPages holds the pages of the log, by number.
	logPages map[uint32][]byte
	pageSize int
	// usable is the size of a page without the bytes at its end that extensions reserve.
	usable   int
	encoding uint32
	// seen and bytesLeft stop a damaged file from causing endless work. In a valid file each page is
	// reached once, and all records together are smaller than the file.
	seen      map[uint32]bool
	bytesLeft int
}

func be16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

func be32(b []byte) uint32 { return binary.BigEndian.Uint32(b) }

// open reads the header (§1.3).
func open(main, log []byte) (*database, error) {
	if len(main) == 0 {
		return nil, errors.New("the file is empty")
	}
	if len(main) < headerSize || !bytes.HasPrefix(main, []byte("SQLite format 3\x00")) {
		return nil, errors.New("this is not an SQLite database")
	}

	db := &database{main: main, pageSize: be16(main[16:]), seen: map[uint32]bool{}, bytesLeft: len(main) + len(log)}
	if db.pageSize == 1 {
		db.pageSize = 1 << 16
	}

	db.usable = db.pageSize - int(main[20])
	if db.usable < 480 || db.pageSize&(db.pageSize-1) != 0 {
		return nil, errors.New("the database is damaged: its page size is impossible")
	}

	db.logPages = committedPages(log, db.pageSize)
	header := main
	if newer := db.logPages[1]; newer != nil {
		header = newer
	}

	db.encoding = be32(header[56:])
	if header[19] > 2 || db.encoding > utf16BigEndian {
		return nil, errors.New("the database is damaged, or of a later format")
	}
	return db, nil
}

// committedPages returns the pages of the complete transactions in a write-ahead log. As in SQLite,
// the log ends at the first frame that is cut off, or left over from earlier use (§4.1).
func committedPages(log []byte, pageSize int) map[uint32][]byte {
	const logHeader, frameHeader, magic = 32, 24, 0x377f0682
	if len(log) < logHeader || be32(log)&^1 != magic || int(be32(log[8:])) != pageSize {
		return nil
	}

	var order binary.ByteOrder = binary.LittleEndian
	if be32(log)&1 == 1 {
		order = binary.BigEndian
	}

	var s0, s1 uint32
	add := func(b []byte) { // the running checksum of §4.2
		for ; len(b) > 0; b = b[8:] {
			s0 += order.Uint32(b) + s1
			s1 += order.Uint32(b[4:]) + s0
		}
	}

	add(log[:24])
	if s0 != be32(log[24:]) || s1 != be32(log[28:]) {
		return nil
	}

	pages := map[uint32][]byte{}
	var pending [][]byte
	for rest, size := log[logHeader:], frameHeader+pageSize; len(rest) >= size; rest = rest[size:] {
		add(rest[:8])
		add(rest[frameHeader:size])
		if !bytes.Equal(rest[8:16], log[16:24]) || s0 != be32(rest[16:]) || s1 != be32(rest[20:]) {
			break
		}
		pending = append(pending, rest[:size])
		if be32(rest[4:]) != 0 { // this frame commits a transaction
			for _, frame := range pending {
				pages[be32(frame)] = frame[frameHeader:]
			}
			pending = nil
		}
	}
	return pages
}

// page returns the usable part of page n. It fails if the page has been read before.
func (db *database) page(n uint32) ([]byte, error) {
	if db.seen[n] {
		return nil, fmt.Errorf("page %d is used twice", n)
	}
	db.seen[n] = true
	page := db.logPages[n]
	if page == nil {
		if n == 0 || int64(n) > int64(len(db.main)/db.pageSize) {
			return nil, fmt.Errorf("page %d is missing; the file may be cut off", n)
		}
		page = db.main[int(n-1)*db.pageSize:]
	}
	return page[:db.usable:db.usable], nil
}
