package sqlite

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"unicode/utf16"
)

const (
	// The types of page in a table's b-tree (§1.6).
	interiorPage = 5
	leafPage     = 13

	// The text encodings other than UTF-8 (§1.3.13).
	utf16LittleEndian = 2
	utf16BigEndian    = 3
)

var errCell = errors.New("a row does not fit its place")

// readRows walks a table's b-tree from left to right (§1.6).
func (db *database) readRows(root uint32, columns []Column) (rows []Row, err error) {
	for stack := []uint32{root}; len(stack) > 0; {
		n := stack[len(stack)-1]
		cells, children, err := db.readNode(n)
		if err != nil {
			return nil, err
		}
		slices.Reverse(children)
		stack = append(stack[:len(stack)-1], children...)
		for _, cell := range cells {
			row, err := db.readRow(cell)
			if err == nil && len(rows) > 0 && row.ID <= rows[len(rows)-1].ID {
				err = errors.New("its rows are out of order")
			}
			if err != nil {
				return nil, fmt.Errorf("page %d: %w", n, err)
			}
			row.columns = columns
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// readNode reads a b-tree page. For a leaf it returns the cells, each as a slice that runs to the
// page's end. For an interior page it returns the numbers of the child pages.
func (db *database) readNode(n uint32) (cells [][]byte, children []uint32, err error) {
	page, err := db.page(n)
	if err != nil {
		return nil, nil, err
	}

	header := page
	if n == 1 {
		header = page[headerSize:]
	}

	interior := header[0] == interiorPage
	count := be16(header[3:])
	pointers := header[8:]
	if interior {
		pointers = header[12:]
	}
	if !interior && header[0] != leafPage || 2*count > len(pointers) {
		return nil, nil, fmt.Errorf("page %d is no part of a table", n)
	}

	for i := range count {
		at := be16(pointers[2*i:])
		switch {
		case at < len(page)-len(pointers)+2*count || at+4 > len(page):
			return nil, nil, fmt.Errorf("page %d: %w", n, errCell)
		case interior:
			children = append(children, be32(page[at:]))
		default:
			cells = append(cells, page[at:])
		}
	}

	if interior {
		children = append(children, be32(header[8:]))
	}
	return cells, children, nil
}

// readRow reads a leaf's cell, with its overflow pages (§1.6, §1.7).
func (db *database) readRow(cell []byte) (Row, error) {
	length, cell := varint(cell)
	id, cell := varint(cell)
	if cell == nil || length > uint64(db.bytesLeft) {
		return Row{}, errCell
	}
	size := int(length)
	db.bytesLeft -= size

	// A large row keeps only its start in the cell, followed by the number of its first overflow
	// page. The formulas are from §1.6.
	local, linkSize := size, 0
	maxLocal := db.usable - 35
	minLocal := (db.usable-12)*32/255 - 23
	if size > maxLocal {
		local = minLocal + (size-minLocal)%(db.usable-4)
		linkSize = 4
		if local > maxLocal {
			local = minLocal
		}
	}

	if local+linkSize > len(cell) {
		return Row{}, errCell
	}
	payload := cell[:local:local]
	for next := cell[local:]; len(payload) < size; {
		var err error
		next, err = db.page(be32(next))
		if err != nil {
			return Row{}, err
		}
		payload = append(payload, next[4:min(len(next), 4+size-len(payload))]...)
	}
	values, err := db.readRecord(payload)
	return Row{ID: int64(id), values: values}, err
}

// varint reads a variable-length integer, and returns the bytes after it. They are nil if b is too short.
func varint(b []byte) (n uint64, rest []byte) {
	for i, c := range b {
		if i == 8 {
			return n<<8 | uint64(c), b[9:]
		}
		n = n<<7 | uint64(c&0x7f)
		if c < 0x80 {
			return n, b[i+1:]
		}
	}
	return 0, nil
}

// readRecord reads a row's values (§2.1).
func (db *database) readRecord(payload []byte) (values []Value, err error) {
	end, rest := varint(payload)
	start := len(payload) - len(rest)
	if rest == nil || end < uint64(start) || end > uint64(len(payload)) {
		return nil, errCell
	}

	for types, body := payload[start:end], payload[end:]; len(types) > 0; {
		var serial uint64
		serial, types = varint(types)
		size := (serial - 12) / 2 // the reserved types 10 and 11 wrap around, and fail the check below
		if serial < 10 {
			size = [...]uint64{0, 1, 2, 3, 4, 6, 8, 8, 0, 0}[serial]
		}
		if types == nil || size > uint64(len(body)) {
			return nil, errCell
		}
		values = append(values, db.decodeValue(serial, body[:size]))
		body = body[size:]
	}
	return values, nil
}

// decodeValue decodes one value by its serial type (§2.1).
func (db *database) decodeValue(serial uint64, b []byte) Value {
	switch {
	case serial == 0: // NULL
		return Value{}
	case serial < 7: // a signed integer
		n := int64(int8(b[0]))
		for _, c := range b[1:] {
			n = n<<8 | int64(c)
		}
		return integer(n)
	case serial == 7:
		return float(math.Float64frombits(binary.BigEndian.Uint64(b)))
	case serial < 10: // the constants 0 and 1
		return integer(int64(serial - 8))
	case serial%2 == 0 || db.encoding < utf16LittleEndian: // a blob, or UTF-8 text
		return Value{string(b), true}
	}

	units := make([]uint16, len(b)/2)
	for i := range units {
		units[i] = binary.BigEndian.Uint16(b[2*i:])
		if db.encoding == utf16LittleEndian {
			units[i] = binary.LittleEndian.Uint16(b[2*i:])
		}
	}
	return Value{string(utf16.Decode(units)), true}
}

func integer(n int64) Value { return Value{strconv.FormatInt(n, 10), true} }

func float(f float64) Value { return Value{strconv.FormatFloat(f, 'f', -1, 64), true} }
