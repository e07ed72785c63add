package sqlite

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"fedigate/internal/testing/testkit"
)

// sample has rows of every length around a page's, a tree of three levels, holes left by
// deletions, and columns that are younger than their rows.
const sample = `
CREATE TABLE "odd ""name""" (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, [a, b] VARCHAR(180) DEFAULT NULL --(a, comment)
  , /* (, */ n DECIMAL(10, 2) CHECK (n IN (n, 1)), 'é' BLOB, UNIQUE (id, n));
WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < 1100)
INSERT INTO "odd ""name""" SELECT i * i * i - 500, substr(hex(randomblob(600)), 1, i) || 'é😀',
  (1 - i % 2 * 2) * (1 << (i % 63)) - i % 3, NULL FROM s;
INSERT INTO "odd ""name""" VALUES (9223372036854775807, hex(randomblob(70000)), 95.25, ''), (-9, '', 0, NULL);
DELETE FROM "odd ""name""" WHERE id % 7 = 0 AND id < 1e9;
CREATE INDEX i ON "odd ""name""" (n);
CREATE TABLE grown (k integer, v, CONSTRAINT c PRIMARY KEY (k));
INSERT INTO grown VALUES (5, 'old');
ALTER TABLE grown ADD COLUMN yes BOOLEAN NOT NULL DEFAULT true;
ALTER TABLE grown ADD COLUMN nay BOOLEAN DEFAULT FALSE NOT NULL;
ALTER TABLE grown ADD COLUMN quoted DEFAULT 'it''s, (so)';
ALTER TABLE grown ADD COLUMN less REAL DEFAULT (-1.5);
ALTER TABLE grown ADD COLUMN nil CLOB DEFAULT NULL;
INSERT INTO grown VALUES (6, 'new', 0, 1, NULL, 2.5, 'x');
CREATE TABLE pair (a INTEGER, b INT, PRIMARY KEY (a, b));
INSERT INTO pair VALUES (7, 8);
CREATE TABLE vacant (a);
`

func buildDatabase(t testing.TB, script string) string {
	path := filepath.Join(t.TempDir(), "data.db")
	testkit.SQLite(t, path, script)
	return path
}

func contents(t testing.TB, path string) []byte {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// assertSameAsSQLite compares every cell with what sqlite3 says of it.
func assertSameAsSQLite(t *testing.T, path string, wantTables int) {
	t.Helper()
	before := contents(t, path)
	tables, err := Read(path)
	if err != nil || len(tables) != wantTables || !bytes.Equal(before, contents(t, path)) {
		t.Fatalf("%d tables, %v; or the file changed", len(tables), err)
	}
	var got, script strings.Builder
	for _, table := range tables {
		fmt.Fprintf(&script, "SELECT rowid, * FROM [%s] ORDER BY rowid;\n", table.Name)
		for _, row := range table.Rows {
			fmt.Fprint(&got, row.ID)
			for _, c := range table.Columns {
				v, _ := row.Get(c.Name)
				fmt.Fprint(&got, "|", map[bool]string{true: v.Text, false: "NULL"}[v.Valid])
			}
			got.WriteString("\n")
		}
	}
	have, want := strings.Split(got.String(), "\n"), strings.Split(testkit.SQLite(t, path, ".nullvalue NULL\n"+script.String()), "\n")
	for i := range want {
		if len(have) != len(want) || have[i] != want[i] {
			t.Fatalf("%d lines, want %d; line %d should be %.200q", len(have), len(want), i, want[i])
		}
	}
}

func TestItReadsWhatSQLiteReads(t *testing.T) {
	for _, setup := range []string{
		"PRAGMA page_size = 512;", "PRAGMA page_size = 65536;", "PRAGMA auto_vacuum = FULL;", "PRAGMA journal_mode = PERSIST;",
		"PRAGMA encoding = 'UTF-16le';", "PRAGMA encoding = 'UTF-16be';", ".filectrl reserve_bytes 32\nPRAGMA page_size = 1024;",
	} {
		t.Run(setup, func(t *testing.T) {
			t.Parallel()
			assertSameAsSQLite(t, buildDatabase(t, setup+sample), 4)
		})
	}
}

const keepLog = ".dbconfig no_ckpt_on_close on\nPRAGMA page_size = 512; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;"

func TestTheLogCountsUpToItsLastWholeTransaction(t *testing.T) {
	const update = "UPDATE grown SET v = hex(randomblob(900));"
	for name, tt := range map[string]struct {
		script string
		spoil  func([]byte) []byte
	}{
		"all is in the log": {"", slices.Clone[[]byte]},
		"a torn end":        {update, func(log []byte) []byte { return log[:len(log)-100] }},
		"a bad checksum":    {update, func(log []byte) []byte { log[len(log)-700]++; return log }},
		"a log used again":  {update + "PRAGMA wal_checkpoint(RESTART); DELETE FROM grown WHERE k = 5;", slices.Clone[[]byte]},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := buildDatabase(t, keepLog+sample+tt.script)
			link := filepath.Join(t.TempDir(), "link.db")
			for _, err := range []error{os.WriteFile(path+"-wal", tt.spoil(contents(t, path+"-wal")), 0o600),
				os.Remove(path + "-shm"), os.Symlink(path, link)} {
				if err != nil {
					t.Fatal(err)
				}
			}
			assertSameAsSQLite(t, link, 4)
		})
	}
}

func TestWhatIsNotReadIsNamed(t *testing.T) {
	tables, err := Read(buildDatabase(t, `CREATE TABLE a (k PRIMARY KEY) WITHOUT ROWID; CREATE TABLE b (x, y AS (x + 1), z);
		CREATE VIEW c AS SELECT 1; CREATE TABLE d (x CHECK (CAST(x AS INT)));`))
	var got []string
	for _, table := range tables {
		got = append(got, table.SkipReason)
	}
	want := []string{"it is a virtual table, or one without row ids", "it has a generated column", "it is a view", ""}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

// small has its table's root on page 2, with an overflow chain from page 3 on.
const small = `PRAGMA page_size = 512; CREATE TABLE t (id INTEGER PRIMARY KEY, v DEFAULT 'x'); INSERT INTO t VALUES (1, zeroblob(2000));
INSERT INTO t (v) VALUES (zeroblob(300)), (zeroblob(300)), (1.5), (zeroblob(300));`

func TestDamageIsAnError(t *testing.T) {
	sound := contents(t, buildDatabase(t, small))
	put := func(at int, n uint32) []byte {
		b := slices.Clone(sound)
		binary.BigEndian.PutUint32(b[at:], n)
		return b
	}
	for want, file := range map[string][]byte{
		"the file is empty":              nil,
		"this is not an SQLite database": []byte(strings.Repeat("CREATE TABLE t (a);\n", 9)),
		"page size is impossible":        put(16, 0x03000101),
		"the file may be cut off":        sound[:len(sound)-1],
		"page 2 is used twice":           put(512+8, 2),
		"page 3 is used twice":           put(1024, 3),
		"page 2 is no part of a table":   put(512, 0),
		"does not fit its place":         put(512+12, 0xffffffff),
	} {
		if _, err := parse(file, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for at := range sound {
		for _, c := range []byte{0, 0x81, 0xff} {
			b := slices.Clone(sound)
			b[at] = c
			if tables, err := parse(b, nil); err == nil && at > 512 && len(tables) != 1 {
				t.Fatalf("byte %d cost the table", at)
			}
		}
	}
}

func TestAWriteThatWasCutOffIsRefused(t *testing.T) {
	path := buildDatabase(t, small)
	if err := os.WriteFile(path+"-journal", []byte("\xd9\xd5\x05\xf9\x20\xa1\x63\xd7\x00"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path); err == nil || !strings.Contains(err.Error(), "a write was cut off") {
		t.Error(err)
	}
}

func FuzzParse(f *testing.F) {
	logged := buildDatabase(f, keepLog+small)
	f.Add(contents(f, logged), contents(f, logged+"-wal"))
	f.Add(contents(f, buildDatabase(f, small+"ALTER TABLE t ADD [w] DEFAULT (-1); CREATE TABLE u (a integer, PRIMARY KEY (a));")), []byte{})
	f.Fuzz(func(t *testing.T, main, log []byte) {
		tables, _ := parse(main, log)
		size := 0
		for _, table := range tables {
			for _, row := range table.Rows {
				size += len(row.values)
			}
		}
		if size > len(main)+len(log) {
			t.Errorf("%d values in %d bytes", size, len(main)+len(log))
		}
	})
}
