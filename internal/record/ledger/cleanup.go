package ledger

// CleanUp is a moderator's request to act on many delivered posts, and on their authors, at once.
type CleanUp struct {
	// By names the moderator, and Reason is for the decision log.
	By, Reason string
	// Entries has the actions. The caller must have proof of each author that it wants to ban.
	Entries []*Entry
	// Confirmed is false to find out what would be done, and to change nothing.
	Confirmed bool
}

// CleanUpResult says what a CleanUp did, or would do.
type CleanUpResult struct {
	// Planned has those of the Entries that are new and allowed.
	Planned []*Entry
	// Exempt names each author who was left alone, with the reason.
	Exempt []string
	// Final is set if the CleanUp was not Confirmed, and the server could not undo some of it.
	Final *Question
	// Decision and Actions are the ids of what was put on record.
	Decision string
	Actions  []string
}
