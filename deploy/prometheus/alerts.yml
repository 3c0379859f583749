# docs/runbook.md has a section for each alert, and alerts_test.yml its tests.
groups:
  - name: seqforest-answers
    rules:
      - alert: SeqforestNoRouter
        expr: absent(seqforest_ready{job="seqforest-router"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No router is ready.
          runbook: docs/runbook.md#seqforestnorouter

      - alert: SeqforestShardUnavailable
        expr: max by (shard) (seqforest_shard_replicas) == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: No server answers for shard {{ $labels.shard }}.
          runbook: docs/runbook.md#seqforestshardunavailable

      - alert: SeqforestErrors
        expr: |
          sum by (instance) (rate(seqforest_rpc_duration_seconds_count{
            job="seqforest-router", status=~"UNAVAILABLE|INTERNAL|DATA_LOSS|UNKNOWN"}[5m]))
          / sum by (instance) (rate(seqforest_rpc_duration_seconds_count{job="seqforest-router"}[5m]))
          > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of the requests to {{ $labels.instance }} fail through no fault of the caller.
          runbook: docs/runbook.md#seqforesterrors

      - alert: SeqforestDamagedIndex
        # The series begins at 1, which increase() would miss.
        expr: sum by (instance) (seqforest_rpc_duration_seconds_count{status="DATA_LOSS"}) > 0
        labels: {severity: critical}
        annotations:
          summary: A request to {{ $labels.instance }} met a damaged file.
          runbook: docs/runbook.md#seqforestdamagedindex

      - alert: SeqforestSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (rate(seqforest_rpc_duration_seconds_bucket{
            job="seqforest-router", method=~"Search|Count", status="OK"}[5m]))) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of Search and Count requests take more than a second.
          runbook: docs/runbook.md#seqforestslow

      - alert: SeqforestShedding
        expr: sum by (job, reason) (rate(seqforest_rpc_shed_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} refuses work at its limit on {{ $labels.reason }}."
          runbook: docs/runbook.md#seqforestshedding

  - name: seqforest-servers
    rules:
      - alert: SeqforestLastReplica
        expr: |
          max by (shard) (seqforest_shard_replicas) == 1
          and max by (shard) (max_over_time(seqforest_shard_replicas[1d])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is down to one server.
          runbook: docs/runbook.md#seqforestlastreplica

      - alert: SeqforestServerDown
        expr: up{job=~"seqforest-router|seqforest-shard|seqforest-builder"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Prometheus cannot reach {{ $labels.instance }}.
          runbook: docs/runbook.md#seqforestserverdown

      - alert: SeqforestNotReady
        expr: seqforest_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs but takes no requests."
          runbook: docs/runbook.md#seqforestnotready

      - alert: SeqforestRestarting
        expr: |
          changes(process_start_time_seconds{
            job=~"seqforest-router|seqforest-shard|seqforest-builder"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted three times or more in half an hour."
          runbook: docs/runbook.md#seqforestrestarting

      - alert: SeqforestCertificateExpiring
        expr: seqforest_tls_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} has less than a week left.
          runbook: docs/runbook.md#seqforestcertificateexpiring

  - name: seqforest-updates
    rules:
      - alert: SeqforestStaleGeneration
        expr: rate(seqforest_generation_switch_failures_total[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot take up the latest generation."
          runbook: docs/runbook.md#seqforeststalegeneration

      - alert: SeqforestWritesFailing
        expr: |
          sum by (instance) (increase(seqforest_builder_writes_total{outcome="failed"}[30m])) > 2
          unless sum by (instance) (increase(seqforest_builder_writes_total{outcome="published"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Several writes to {{ $labels.instance }} failed in half an hour, and none was published.
          runbook: docs/runbook.md#seqforestwritesfailing

      - alert: SeqforestCompactionFailing
        expr: increase(seqforest_builder_compactions_total{outcome="failed"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A compaction at {{ $labels.instance }} failed in the last hour.
          runbook: docs/runbook.md#seqforestcompactionfailing

      - alert: SeqforestBuildFailed
        expr: delta(seqforest_builder_jobs{state="failed"}[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: A build at {{ $labels.instance }} failed in the last hour.
          runbook: docs/runbook.md#seqforestbuildfailed
