package fetch

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// paddedObject answers with a valid object of a little more than size bytes.
func paddedObject(w http.ResponseWriter, r *http.Request, size int) {
	w.Header().Set("Content-Type", activityJSON)
	_, _ = fmt.Fprintf(w, `{"id":"https://%s%s"}`, r.Host, r.URL.Path)
	_, _ = io.WriteString(w, strings.Repeat(" ", size))
	w.(http.Flusher).Flush()
}

func TestLargeAnswersThatDoNotEndShareBoundedMemory(t *testing.T) {
	const size, downloads = 1_000_000, 64
	const mostThatFit = sharedDocumentBytes / (size - smallDocumentBytes)
	end := make(chan struct{})
	c := client(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/small" {
			paddedObject(w, r, smallDocumentBytes/2)
			return
		}
		paddedObject(w, r, size)
		<-end
	})
	results := make(chan error, downloads)
	for i := range downloads {
		go func() {
			_, err := c.Object(t.Context(), fmt.Sprintf("https://host%d.test/large", i))
			results <- err
		}()
	}

	for range downloads - mostThatFit {
		if err := <-results; !errors.Is(err, errNoMemory) {
			t.Errorf("a download for which there is no room gives %v", err)
		}
	}
	if _, err := c.Object(t.Context(), "https://honest.test/small"); err != nil {
		t.Errorf("meanwhile, a small object gives %v", err)
	}

	close(end)
	for range mostThatFit {
		if err := <-results; err != nil && !errors.Is(err, errNoMemory) {
			t.Error(err)
		}
	}
	if !c.memory.TryAcquire(sharedDocumentBytes) {
		t.Error("some memory was not given back")
	}
}

func TestOnlyLargeDocumentsNeedSharedMemory(t *testing.T) {
	c := client(t, Options{}, func(w http.ResponseWriter, r *http.Request) { paddedObject(w, r, 2*smallDocumentBytes) })
	document := Request{URL: "https://a.test/nodeinfo", Want: Any, MaxBytes: maxDocumentBytes}
	_, err := c.Do(t.Context(), document)
	wantError(t, err, "")

	if !c.memory.TryAcquire(sharedDocumentBytes) {
		t.Fatal("some memory was not given back")
	}
	_, err = c.Do(t.Context(), document)
	wantError(t, err, "too many requests under way for large answers")
	_, err = c.Do(t.Context(), Request{URL: "https://a.test/list", Want: Any, MaxBytes: 64 << 20})
	wantError(t, err, "")
}
