//go:build unix

package proxy

import (
	"bytes"
	"io"
	"net"
	"testing"
)

func TestAQuestionArrivesWholeBeforeItsAnswerIsRead(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	c, err := net.Dial("tcp", ln.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	peer, err := ln.Accept()
	if err != nil {
		t.Fatal(err)
	}
	s := newSocket(c)
	for _, size := range []int{1, 16 << 20, 3} { // no socket takes the second at once
		question, answer := bytes.Repeat([]byte("0123456"), size/7+1)[:size], make([]byte, 8)
		go func() {
			got := make([]byte, size)
			if _, err := io.ReadFull(peer, got); err == nil && bytes.Equal(got, question) {
				_, _ = io.WriteString(peer, "whole")
			} else {
				peer.Close()
			}
		}()
		if !s.writeWithRead(question) {
			t.Fatal("a TCP socket did not take the question")
		}
		if n, err := s.Read(answer); string(answer[:n]) != "whole" {
			t.Fatalf("%d bytes: got %q, %v", size, answer[:n], err)
		}
	}
	peer.Close()
	s.writeWithRead([]byte("too late"))
	if n, err := s.Read(make([]byte, 8)); err == nil {
		t.Errorf("read %d bytes from a peer that has gone", n)
	}
}
