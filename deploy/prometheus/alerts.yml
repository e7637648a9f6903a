# Each alert has a case in alerts.test.yml and an entry in docs/monitoring.md.
groups:
  - name: shardgate
    rules:
      - alert: ShardgateRouterDown
        expr: up{job="shardgate"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Router {{ $labels.instance }} does not answer."
          runbook: docs/monitoring.md#shardgaterouterdown

      - alert: ShardgateNoRouters
        expr: absent(up{job="shardgate"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No router answers."
          runbook: docs/monitoring.md#shardgatenorouters

      - alert: ShardgateNoPrimary
        expr: count by (job, shard) (shardgate_shard_primary_known == 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} has no primary for {{ $value }} of the routers."
          runbook: docs/monitoring.md#shardgatenoprimary

      - alert: ShardgateErrorRate
        expr: |
          sum by (job) (rate(shardgate_errors_total{cause="cluster"}[5m]))
            / sum by (job) (rate(shardgate_requests_total[5m])) > 0.01
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail because of the cluster."
          runbook: docs/monitoring.md#shardgateerrorrate

      - alert: ShardgateHighLatency
        expr: |
          histogram_quantile(0.99, sum by (job, command, le) (rate(shardgate_request_duration_seconds_bucket[5m]))) > 1
            and sum by (job, command) (rate(shardgate_request_duration_seconds_count[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of {{ $labels.command }} requests take more than a second."
          runbook: docs/monitoring.md#shardgatehighlatency

      - alert: ShardgatePoolExhausted
        expr: |
          avg_over_time(shardgate_shard_pool_usage_ratio[2m]) > 0.9
            and max_over_time(shardgate_shard_pool_waiting[2m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Commands queue on {{ $labels.instance }} for the {{ $labels.pool }} pool of {{ $labels.shard }}."
          runbook: docs/monitoring.md#shardgatepoolexhausted

      - alert: ShardgateMapStale
        expr: shardgate_map_store_up == 0 or shardgate_map_age_seconds > 60 or shardgate_map_versions_behind > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Router {{ $labels.instance }} cannot get the current map."
          runbook: docs/monitoring.md#shardgatemapstale

      - alert: ShardgateLeaseLost
        expr: shardgate_shard_lease_live == 0 and shardgate_shard_primary_known == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Router {{ $labels.instance }} has no lease on {{ $labels.shard }}, and cannot use it."
          runbook: docs/monitoring.md#shardgateleaselost

      - alert: ShardgateStreamHeldUp
        expr: max by (job, shard) (shardgate_stream_holdup_age_seconds) > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} is holding up change streams."
          runbook: docs/monitoring.md#shardgatestreamheldup

      - alert: ShardgateStreamLag
        expr: shardgate_stream_token_lag_seconds > 300
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A change stream on {{ $labels.instance }} is {{ $value | humanizeDuration }} behind."
          runbook: docs/monitoring.md#shardgatestreamlag

      - alert: ShardgateCommitStuck
        expr: max by (job) (shardgate_commits_stuck) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A commit across shards is half applied and needs an operator."
          runbook: docs/monitoring.md#shardgatecommitstuck

      - alert: ShardgateCommitUnfinished
        expr: max by (job) (shardgate_commits_unfinished_age_seconds) > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A commit across shards has been unfinished for {{ $value | humanizeDuration }}."
          runbook: docs/monitoring.md#shardgatecommitunfinished

      - alert: ShardgateMoveUnfinished
        expr: max by (job) (shardgate_moves_unfinished_age_seconds) > 6 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A move of a range has been unfinished for {{ $value | humanizeDuration }}."
          runbook: docs/monitoring.md#shardgatemoveunfinished

      - alert: ShardgateScatterShare
        expr: |
          sum by (job, collection) (rate(shardgate_collection_requests_total{routing="scattered"}[10m]))
            / (sum by (job, collection) (rate(shardgate_collection_requests_total[10m])) > 10) > 0.5
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests on {{ $labels.collection }} go to several shards."
          runbook: docs/monitoring.md#shardgatescattershare

      - alert: ShardgateSkew
        expr: |
          (sum by (job, collection, shard) (rate(shardgate_collection_shard_requests_total{shard!="any"}[10m])) > 10)
            / on (job, collection) group_left ()
          avg by (job, collection) (
            sum by (job, collection, shard) (rate(shardgate_collection_shard_requests_total{shard!="any"}[10m]))
          ) > 1.75
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "Shard {{ $labels.shard }} takes {{ $value | humanize }} times its share of {{ $labels.collection }}."
          runbook: docs/monitoring.md#shardgateskew
