// Package sqlite reads the tables of a small SQLite database directly from its file. Comments
// cite the sections of https://sqlite.org/fileformat2.html. It takes no lock and writes nothing.
// It exists because SQLite translated to Go would be larger than all the rest of the gate.
//
// Start at Read.
package sqlite

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"fedigate/internal/base/textfile"
)

// maxSize bounds the database, and its write-ahead log.
const maxSize = 64 << 20

// Value is a cell as text. A number is in decimal, and a whole one has no point.
type Value struct {
	Text string
	// Valid is false for NULL.
	Valid bool
}

// Table is a table or a view.
type Table struct {
	Name string
	// SkipReason says why the table could not be read, or is "". Such a table has no Columns or Rows.
	SkipReason string
	Columns    []Column
	// Rows are in the order of their ids.
	Rows []Row
}

// Column is a column of a Table.
type Column struct {
	// Name is in lower case.
	Name string
	// isID is set on an INTEGER PRIMARY KEY, which is stored as the row's id.
	isID bool
	// defaultValue is the value in rows that were written before the column was added.
	defaultValue Value
}

// Row is a row of a Table.
type Row struct {
	ID      int64
	columns []Column
	values  []Value
}

// Get returns the value in a column, and whether the table has that column.
func (r Row) Get(column string) (Value, bool) {
	i := slices.IndexFunc(r.columns, func(c Column) bool { return c.Name == column })
	switch {
	case i < 0:
		return Value{}, false
	case r.columns[i].isID:
		return integer(r.ID), true
	case i >= len(r.values): // §2.1
		return r.columns[i].defaultValue, true
	default:
		return r.values[i], true
	}
}

// Read returns the tables of the database at path, including the changes committed in its -wal file.
func Read(path string) ([]Table, error) {
	main, log, err := snapshot(path)
	if err != nil {
		return nil, err
	}
	tables, err := parse(main, log)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return tables, nil
}

// snapshot reads the database and its log. It reads the database twice, to detect a concurrent write.
func snapshot(path string) (main, log []byte, err error) {
	main, err = textfile.ReadBytes(path, maxSize)
	if err != nil {
		return nil, nil, err
	}

	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return nil, nil, err
	}

	readWithSuffix := func(suffix string) ([]byte, error) {
		data, err := textfile.ReadBytes(target+suffix, maxSize)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		return data, err
	}

	log, logErr := readWithSuffix("-wal")
	journal, journalErr := readWithSuffix("-journal")
	again, err := readWithSuffix("")
	if err = errors.Join(logErr, journalErr, err); err != nil {
		return nil, nil, err
	}

	const hotJournal = "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7" // §3
	if !bytes.Equal(main, again) || bytes.HasPrefix(journal, []byte(hotJournal)) {
		return nil, nil,
			fmt.Errorf(`%s is being written, or a write was cut off; try again, or use a copy from: `+
				`sqlite3 %[1]s ".backup copy.db"`, path)
	}
	return main, log, nil
}

func parse(main, log []byte) ([]Table, error) {
	db, err := open(main, log)
	if err != nil {
		return nil, err
	}

	// §2.6.
	schema, err := db.readRows(1,
		[]Column{{Name: "type"}, {Name: "name"}, {Name: "tbl_name"}, {Name: "rootpage"}, {Name: "sql"}})
	if err != nil {
		return nil, fmt.Errorf("the database is damaged: %w", err)
	}

	var tables []Table
	for _, entry := range schema {
		text := func(column string) string {
			v, _ := entry.Get(column)
			return v.Text
		}
		t := Table{Name: text("name")}
		kind := text("type")
		switch {
		case kind == "view":
			t.SkipReason = "it is a view"
		case kind != "table" || strings.HasPrefix(t.Name, "sqlite_"):
			continue
		default:
			t.Columns, t.SkipReason = parseColumns(text("sql"))
		}
		if t.SkipReason == "" {
			var root uint32
			_, err = fmt.Sscan(text("rootpage"), &root)
			if err == nil {
				t.Rows, err = db.readRows(root, t.Columns)
			}
			if err != nil {
				return nil, fmt.Errorf("the database is damaged in table %.60q: %w", t.Name, err)
			}
		}
		tables = append(tables, t)
	}
	return tables, nil
}
