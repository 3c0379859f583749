# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one ready router is enough; a vanished one does not count
    interval: 1m
    input_series:
      - series: seqforest_ready{job="seqforest-router", instance="a"}
        values: 0x20
      - series: seqforest_ready{job="seqforest-router", instance="b"}
        values: 1x5 stale
      - series: seqforest_ready{job="seqforest-shard", instance="c"}
        values: 1x20
    alert_rule_test:
      - {alertname: SeqforestNoRouter, eval_time: 5m, exp_alerts: []}
      - alertname: SeqforestNoRouter
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No router is ready.
              runbook: docs/runbook.md#seqforestnorouter

  - name: a router that has just started is not an outage
    interval: 1m
    input_series:
      - series: seqforest_shard_replicas{instance="a", shard="0"}
        values: 2x20
      - series: seqforest_shard_replicas{instance="a", shard="1"}
        values: 2x5 0x15
      - series: seqforest_shard_replicas{instance="b", shard="1"}
        values: 0x20
    alert_rule_test:
      - {alertname: SeqforestShardUnavailable, eval_time: 5m, exp_alerts: []}
      - alertname: SeqforestShardUnavailable
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: No server answers for shard 1.
              runbook: docs/runbook.md#seqforestshardunavailable

  - name: callers' mistakes are not errors
    interval: 1m
    input_series:
      - series: seqforest_rpc_duration_seconds_count{job="seqforest-router", instance="a", status="OK"}
        values: 0+1000x40
      - series: seqforest_rpc_duration_seconds_count{job="seqforest-router", instance="a", status="INVALID_ARGUMENT"}
        values: 0+500x40
      - series: seqforest_rpc_duration_seconds_count{job="seqforest-router", instance="a", status="UNAVAILABLE"}
        values: 0+5x20 200+100x20
    alert_rule_test:
      - {alertname: SeqforestErrors, eval_time: 20m, exp_alerts: []}
      - alertname: SeqforestErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: Over 1% of the requests to a fail through no fault of the caller.
              runbook: docs/runbook.md#seqforesterrors

  - name: the first damaged read fires
    interval: 1m
    input_series:
      - series: seqforest_rpc_duration_seconds_count{instance="a", status="OK"}
        values: 0+10x20
      - series: seqforest_rpc_duration_seconds_count{instance="a", status="DATA_LOSS"}
        values: _x6 1x10
    alert_rule_test:
      - {alertname: SeqforestDamagedIndex, eval_time: 5m, exp_alerts: []}
      - alertname: SeqforestDamagedIndex
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A request to a met a damaged file.
              runbook: docs/runbook.md#seqforestdamagedindex

  - name: long bulk calls are not slowness
    interval: 1m
    input_series:
      - series: seqforest_rpc_duration_seconds_bucket{job="seqforest-router", method="Search", status="OK", le="1.0"}
        values: 0+100x20 2090+90x30
      - series: seqforest_rpc_duration_seconds_bucket{job="seqforest-router", method="Search", status="OK", le="2.5"}
        values: 0+100x51
      - series: seqforest_rpc_duration_seconds_bucket{job="seqforest-router", method="Search", status="OK", le="+Inf"}
        values: 0+100x51
      - series: seqforest_rpc_duration_seconds_bucket{job="seqforest-router", method="BulkSearch", status="OK", le="+Inf"}
        values: 0+100x51
    alert_rule_test:
      - {alertname: SeqforestSlow, eval_time: 20m, exp_alerts: []}
      - alertname: SeqforestSlow
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of Search and Count requests take more than a second.
              runbook: docs/runbook.md#seqforestslow

  - name: a short burst passes
    interval: 1m
    input_series:
      - series: seqforest_rpc_shed_total{job="seqforest-router", reason="lookups"}
        values: 0x4 600x15 660+60x20
    alert_rule_test:
      - {alertname: SeqforestShedding, eval_time: 14m, exp_alerts: []}
      - alertname: SeqforestShedding
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, job: seqforest-router, reason: lookups}
            exp_annotations:
              summary: seqforest-router refuses work at its limit on lookups.
              runbook: docs/runbook.md#seqforestshedding

  - name: a shard that never had two servers is quiet
    interval: 1m
    input_series:
      - series: seqforest_shard_replicas{shard="0"}
        values: 1x40
      - series: seqforest_shard_replicas{shard="1"}
        values: 2x15 1x25
    alert_rule_test:
      - {alertname: SeqforestLastReplica, eval_time: 20m, exp_alerts: []}
      - alertname: SeqforestLastReplica
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, shard: "1"}
            exp_annotations:
              summary: Shard 1 is down to one server.
              runbook: docs/runbook.md#seqforestlastreplica

  - name: other jobs are not ours
    interval: 1m
    input_series:
      - series: up{job="seqforest-shard", instance="a"}
        values: 1x15 0x25
      - series: up{job="node", instance="b"}
        values: 0x40
    alert_rule_test:
      - {alertname: SeqforestServerDown, eval_time: 20m, exp_alerts: []}
      - alertname: SeqforestServerDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: seqforest-shard, instance: a}
            exp_annotations:
              summary: Prometheus cannot reach a.
              runbook: docs/runbook.md#seqforestserverdown

  - name: a start may take ten minutes
    interval: 1m
    input_series:
      - series: seqforest_ready{instance="a"}
        values: 0x10 1x20
      - series: seqforest_ready{instance="b"}
        values: 0x30
    alert_rule_test:
      - {alertname: SeqforestNotReady, eval_time: 10m, exp_alerts: []}
      - alertname: SeqforestNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: b runs but takes no requests.
              runbook: docs/runbook.md#seqforestnotready

  - name: one restart is a deployment
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="seqforest-shard", instance="a"}
        values: 0x4 300x9 900 960 1020x5
    alert_rule_test:
      - {alertname: SeqforestRestarting, eval_time: 10m, exp_alerts: []}
      - alertname: SeqforestRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: seqforest-shard, instance: a}
            exp_annotations:
              summary: a has restarted three times or more in half an hour.
              runbook: docs/runbook.md#seqforestrestarting

  - name: the last week begins at minute 20
    interval: 1m
    input_series:
      - series: seqforest_tls_certificate_expiry_timestamp_seconds{instance="a"}
        values: 606000x40
    alert_rule_test:
      - {alertname: SeqforestCertificateExpiring, eval_time: 19m, exp_alerts: []}
      - alertname: SeqforestCertificateExpiring
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The certificate of a has less than a week left.
              runbook: docs/runbook.md#seqforestcertificateexpiring

  - name: a minute without storage passes
    interval: 1m
    input_series:
      - series: seqforest_generation_switch_failures_total{instance="a"}
        values: 0x2 240x17 480+240x20
    alert_rule_test:
      - {alertname: SeqforestStaleGeneration, eval_time: 14m, exp_alerts: []}
      - alertname: SeqforestStaleGeneration
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a cannot take up the latest generation.
              runbook: docs/runbook.md#seqforeststalegeneration

  - name: failures among published writes are the callers' own
    interval: 1m
    input_series:
      - series: seqforest_builder_writes_total{instance="a", outcome="failed"}
        values: 0+1x60
      - series: seqforest_builder_writes_total{instance="a", outcome="published"}
        values: 0+1x10 10x50
    alert_rule_test:
      - {alertname: SeqforestWritesFailing, eval_time: 20m, exp_alerts: []}
      - alertname: SeqforestWritesFailing
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: Several writes to a failed in half an hour, and none was published.
              runbook: docs/runbook.md#seqforestwritesfailing

  - name: only failures count
    interval: 1m
    input_series:
      - series: seqforest_builder_compactions_total{instance="a", outcome="succeeded"}
        values: 0+1x20
      - series: seqforest_builder_compactions_total{instance="a", outcome="failed"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: SeqforestCompactionFailing, eval_time: 10m, exp_alerts: []}
      - alertname: SeqforestCompactionFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, outcome: failed}
            exp_annotations:
              summary: A compaction at a failed in the last hour.
              runbook: docs/runbook.md#seqforestcompactionfailing

  - name: old failures stay on record and are quiet
    interval: 1m
    input_series:
      - series: seqforest_builder_jobs{instance="a", state="failed"}
        values: 3x10 4x10
    alert_rule_test:
      - {alertname: SeqforestBuildFailed, eval_time: 10m, exp_alerts: []}
      - alertname: SeqforestBuildFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info, instance: a, state: failed}
            exp_annotations:
              summary: A build at a failed in the last hour.
              runbook: docs/runbook.md#seqforestbuildfailed
