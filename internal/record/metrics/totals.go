package metrics

// Totals returns the counts of each counter that has one label: by the counter's
// name, and then by the label's value.
func (m *Metrics) Totals() map[string]map[string]int {
	totals := map[string]map[string]int{}
	families, _ := m.registry.Gather() // it returns what it could gather
	for _, family := range families {
		counts := map[string]int{}
		for _, series := range family.GetMetric() {
			labels := series.GetLabel()
			if len(labels) == 1 && series.GetCounter() != nil {
				counts[labels[0].GetValue()] = int(series.GetCounter().GetValue())
			}
		}
		totals[family.GetName()] = counts
	}
	return totals
}
