# Alert rules for Prometheus. They expect the servers to be scraped under the job name "dialbook".
groups:
  - name: dialbook
    rules:
      - alert: DialbookDown
        expr: up{job="dialbook"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: DialbookNotReady
        expr: dialbook_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not ready: /readyz says why"

      # The alert has the alarm's own severity: minor, major or critical. 14101 is left out, because it is raised
      # whenever the last client of SDS XML disconnects. Take the exception away if a client must always be connected.
      - alert: DialbookAlarm
        expr: dialbook_alarms{number!="14101"} > 0
        for: 30s
        annotations:
          summary: "{{ $labels.instance }} has alarm {{ $labels.number }}, {{ $labels.name }}"

      - alert: DialbookNodeBehind
        expr: dialbook_cluster_node_coherent == 0 and on (instance) dialbook_active == 1
        for: 10m
        labels: { severity: major }
        annotations:
          summary: "Node {{ $labels.node }} does not keep up with {{ $labels.instance }}"

      - alert: DialbookWritesNotDurable
        expr: increase(dialbook_transactions_retracted_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answered writes on {{ $labels.listener }} with errors, as they did not become durable"

      - alert: DialbookSlowReplies
        expr: histogram_quantile(0.99, rate(dialbook_request_duration_seconds_bucket{listener!="admin"}[5m])) > 0.25
        for: 10m
        labels: { severity: major }
        annotations:
          summary: "One reply in a hundred on {{ $labels.listener }} of {{ $labels.instance }} takes over 250 ms"

      - alert: DialbookWriteLockTimeouts
        expr: increase(dialbook_transactions_total{result="lock_timeout"}[5m]) > 0
        for: 10m
        labels: { severity: major }
        annotations:
          summary: "Clients of {{ $labels.listener }} on {{ $labels.instance }} keep missing the write lock: the console names its holder"

      - alert: DialbookConnectionsDenied
        expr: increase(dialbook_connection_attempts_total{result="denied"}[5m]) > 0
        for: 15m
        labels: { severity: minor }
        annotations:
          summary: "{{ $labels.listener }} on {{ $labels.instance }} keeps refusing clients: its log says whom and why"

      - alert: DialbookImportLinesFailed
        expr: increase(dialbook_imported_lines_total{result="failure"}[15m]) > 0
        labels: { severity: minor }
        annotations:
          summary: "An import on {{ $labels.instance }} had lines that failed"
