package proxy

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
)

// copyUpTo copies n bytes straight from in's buffer, or fails with in's error.
func copyUpTo(out *bufio.Writer, in *bufio.Reader, n int64) error {
	for n > 0 {
		if _, err := in.Peek(1); err != nil {
			return err
		}
		piece, _ := in.Peek(int(min(n, int64(in.Buffered()))))
		if _, err := out.Write(piece); err != nil {
			return err
		}
		_, _ = in.Discard(len(piece))
		n -= int64(len(piece))
	}
	return nil
}

// copyCounted copies exactly n bytes.
func copyCounted(out *bufio.Writer, in *bufio.Reader, n int64) error {
	return noEOF(copyUpTo(out, in, n))
}

// copyToEnd copies until the upstream closes the connection.
func copyToEnd(out *bufio.Writer, in *bufio.Reader) error {
	if err := copyUpTo(out, in, math.MaxInt64); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// copyChunked copies a chunked body (RFC 9112 §7.1). If framed, the chunk lines
// and trailers go along unchanged; if not, only the data does.
func copyChunked(out *bufio.Writer, in *bufio.Reader, framed bool) error {
	var framing io.Writer = out
	if !framed {
		framing = io.Discard
	}
	var line []byte
	for {
		var err error
		line, err = appendLine(line[:0], in)
		if err != nil {
			return err
		}
		size, err := chunkSize(line)
		if err != nil {
			return err
		}
		_, _ = framing.Write(line) // out keeps its error for the next flush
		if size == 0 {
			return copyTrailers(framing, in)
		}
		if err := copyCounted(out, in, size); err != nil {
			return err
		}
		line, err = appendLine(line[:0], in)
		if err != nil {
			return err
		}
		if string(line) != "\r\n" {
			return errors.New("a chunk is longer than it says")
		}
		_, _ = framing.Write(line)
	}
}

// chunkSize parses the line that starts a chunk.
func chunkSize(line []byte) (int64, error) {
	text, ended := bytes.CutSuffix(line, []byte("\r\n"))
	digits, _, _ := bytes.Cut(text, []byte(";"))
	size, err := strconv.ParseUint(string(bytes.TrimRight(digits, " \t")), 16, 63)
	if !ended || err != nil || bytes.IndexByte(text, '\r') >= 0 {
		return 0, fmt.Errorf("invalid chunk size %.40q", line)
	}
	return int64(size), nil
}

// copyTrailers checks and copies the fields that follow the last chunk.
func copyTrailers(out io.Writer, in *bufio.Reader) error {
	block, err := appendBlock(nil, in)
	if err != nil {
		return err
	}
	if err := new(header).parse(string(block)); err != nil {
		return err
	}
	_, err = out.Write(block)
	return err
}
