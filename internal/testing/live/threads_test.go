package live

import (
	"bytes"
	"net/http"
	"strings"
	"time"
)

// testThreads checks what a stopped edit and a report do to a thread in a community.
func (s scenario) testThreads() {
	if s.place == timeline {
		s.Skip("this is about communities")
	}
	s.step("stopped edit", scenario.stoppedEdit)
	s.step("report", scenario.keptReport)
}

func (s scenario) stoppedEdit() {
	post := s.publish(s.writer, "thread "+uniqueWord("w"))
	word := s.setRule("drop")
	start := time.Now()
	s.must(s.writer.Edit(s.Context(), post, s.postDraft("edited "+word)))
	s.waitForDelivery(start, `Update`, word)
	reply := s.write(s.writer, s.replyDraft(post, "answer "+uniqueWord("w")))
	s.waitUntilShown(reply, true)
	for _, d := range s.back.deliveries(start) {
		if bytes.Contains(d.Body, []byte(word)) {
			s.Errorf("%s reached the receiver", d.types())
		}
	}
}

func (s scenario) keptReport() {
	// A report goes to the community's server, and only Lemmy fetches the post.
	if s.place != localCommunity || s.receiver.software != "lemmy" {
		s.Skip("no report would fetch the post")
	}
	word, reason := s.setRule("drop"), uniqueWord("w")
	start := time.Now()
	spam := s.post(s.freshAuthor(), "buy "+word)
	s.waitForDelivery(start, `Create`, word)
	s.must(s.writer.Report(s.Context(), spam, "reported "+reason))
	if d := s.waitForDelivery(start, `Flag`, reason); d.Status != http.StatusAccepted {
		s.Errorf("the report was answered with %d", d.Status)
	}
	s.expectNotShown(spam)
	var explained strings.Builder
	for _, d := range s.gate.decisions(s.T, "--rule", word) {
		explained.WriteString(s.gate.run(s.T, "explain", d.ID))
	}
	if !strings.Contains(explained.String(), reason) {
		s.Errorf("the report is not shown with the decision:\n%s", &explained)
	}
}
