# For a scrape job named "fedigate" that reads admin.listen.
groups:
  - name: fedigate
    rules:
      - alert: FedigateDown
        expr: up{job="fedigate"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The gate is down, so nginx passes deliveries on uninspected.

      - alert: FedigateRestarting
        expr: changes(process_start_time_seconds{job="fedigate"}[15m]) > 3
        labels: {severity: critical}
        annotations:
          summary: The gate keeps restarting, and nothing is inspected in between.

      - alert: FedigateBypassed
        expr: sum without (verdict) (increase(fedigate_deliveries_total[1h])) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No delivery has come for two hours. Is nginx using its backup?

      - alert: FedigateHostRewritten
        expr: rate(fedigate_refusals_total{cause="host"}[5m]) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A front proxy seems to rewrite the Host header. The log says how to mend it.

      - alert: FedigateFewVerified
        expr: |
          sum without (result) (rate(fedigate_signatures_total{result="verified"}[30m]))
            / sum without (result) (rate(fedigate_signatures_total[30m])) < 0.2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Few signatures verify. Check the clock, outgoing connections and /.fedigate/actor.

      - alert: FedigateUpstreamFailing
        expr: rate(fedigate_upstream_errors_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The server behind the gate does not answer deliveries.

      - alert: FedigateStoreFailing
        expr: increase(fedigate_store_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The gate cannot read or write its store. Is the disk full?

      - alert: FedigateSlow
        expr: histogram_quantile(0.5, rate(fedigate_judge_duration_seconds_bucket[10m])) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Most deliveries take over 0.5 s to judge. Lemmy sends one at a time, and falls behind.

      - alert: FedigateReloadFailed
        expr: fedigate_config_reload_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The configuration on disk is broken. The old one runs, but a restart would fail.

      - alert: FedigateListStale
        expr: fedigate_list_ok == 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: List {{ $labels.list }} cannot be refreshed.
