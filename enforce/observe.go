package enforce

// mayAct reports whether the enforcer may start anything new. It is false in observe mode.
//
// The gate sends no new cases in that mode. This check stops what reaches the enforcer in
// other ways: moderators' commands, the sync of the blocklist, messages about restored
// items, and jobs that were queued before the mode was switched.
func (e *enforcer) mayAct() bool { return !e.config().Server.Observe }

// isPaused reports whether jobs of this step have to wait until observe mode ends.
// Undoing an action, and ending one, always go on.
func (e *enforcer) isPaused(step string) bool {
	return (step == proveStep || step == doStep) && !e.mayAct()
}
