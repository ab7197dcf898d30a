# Alert rules for a streamvol daemon or worker. Name this file under `rule_files` in prometheus.yml, and
# scrape the daemon in a job called streamvol. docs/dashboard.md has the steps.
groups:
  - name: streamvol service
    rules:
      - alert: StreamvolDown
        expr: up{job="streamvol"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: StreamvolNotReady
        expr: streamvol_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its broker or a feed. /readyz says which."
      - alert: StreamvolBehind
        expr: streamvol_queue_depth{queue="inbox"} > 1000 or streamvol_consumer_lag > 10000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value }} messages behind its ticks."
      - alert: StreamvolUndelivered
        expr: streamvol_queue_depth{queue="outbox"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} jumps and alerts have not reached the broker."
      - alert: StreamvolNotificationsLost
        expr: increase(streamvol_notifications_total{outcome="abandoned"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A receiver of notifications cannot be reached."

  - name: streamvol feeds
    rules:
      - alert: StreamvolSymbolStale
        expr: streamvol_state{state="stale"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.symbol }} is silent, unusable or frozen while its market is open."
      - alert: StreamvolTicksLost
        expr: increase(streamvol_gaps_total[5m]) > 0 or increase(streamvol_source_gaps_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Ticks of {{ $labels.symbol }}{{ $labels.source }} were lost on the way."
      - alert: StreamvolTicksDropped
        expr: sum by (instance) (rate(streamvol_drops_total[5m])) > 0.01 * sum by (instance) (rate(streamvol_ticks_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops over 1% of its ticks as bad, late or repeated."
      - alert: StreamvolSymbolsRefused
        expr: streamvol_source_refused_symbols > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} refuses {{ $value }} symbols, such as an expired contract."

  - name: streamvol markets
    rules:
      - alert: StreamvolVolatilityHigh
        expr: streamvol_volatility_low / streamvol_usual_volatility > 2
        for: 2m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.symbol }} is at least {{ $value | printf "%.1f" }} times as volatile as usual.'
      - alert: StreamvolJump
        expr: increase(streamvol_jumps_total[2m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.symbol }} has jumped."
