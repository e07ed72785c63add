package gate

// WaitForBackground waits for the work that goes on after deliveries were answered.
func (g *Gate) WaitForBackground() { g.background.running.Wait() }
