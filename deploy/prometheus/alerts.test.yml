# Run with: promtool test rules alerts.test.yml
# Series have one value a minute. Each case looks once before its alert is due, and once after.
rule_files:
  - alerts.yml

tests:
  - name: a router that stays down, not one that restarts
    interval: 1m
    input_series:
      - series: up{job="shardgate", instance="a"}
        values: 1 1 0x10
      - series: up{job="shardgate", instance="b"}
        values: 1 1 1 0 1x10
      - series: up{job="node", instance="a"}
        values: 0x12
    alert_rule_test:
      - {alertname: ShardgateRouterDown, eval_time: 2m, exp_alerts: []}
      - alertname: ShardgateRouterDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate, instance: a}
            exp_annotations:
              summary: Router a does not answer.
              runbook: docs/monitoring.md#shardgaterouterdown

  - name: the last router leaving discovery
    interval: 1m
    input_series:
      - series: up{job="shardgate", instance="a"}
        values: 1 1 1 stale
      - series: up{job="shardgate", instance="b"}
        values: 0x10
    alert_rule_test:
      - {alertname: ShardgateNoRouters, eval_time: 3m, exp_alerts: []}
      - alertname: ShardgateNoRouters
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No router answers.
              runbook: docs/monitoring.md#shardgatenorouters

  - name: a shard that stays without a primary, not an election
    interval: 1m
    input_series:
      - series: shardgate_shard_primary_known{job="shardgate", instance="a", shard="east"}
        values: 1 1 0x10
      - series: shardgate_shard_primary_known{job="shardgate", instance="b", shard="east"}
        values: 1 1 0x10
      - series: shardgate_shard_primary_known{job="shardgate", instance="a", shard="west"}
        values: 1 1 1 0 1x10
    alert_rule_test:
      - {alertname: ShardgateNoPrimary, eval_time: 2m, exp_alerts: []}
      - alertname: ShardgateNoPrimary
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: shardgate, shard: east}
            exp_annotations:
              summary: Shard east has no primary for 2 of the routers.
              runbook: docs/monitoring.md#shardgatenoprimary

  - name: the cluster's errors, not the clients' own
    interval: 1m
    input_series:
      - series: shardgate_requests_total{job="shardgate", instance="a"}
        values: 0+1000x30
      - series: shardgate_errors_total{job="shardgate", instance="a", cause="request"}
        values: 0+300x30
      - series: shardgate_errors_total{job="shardgate", instance="a", cause="cluster"}
        values: 0x10 50+50x20
    alert_rule_test:
      - {alertname: ShardgateErrorRate, eval_time: 10m, exp_alerts: []}
      - alertname: ShardgateErrorRate
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, job: shardgate}
            exp_annotations:
              summary: 5% of requests fail because of the cluster.
              runbook: docs/monitoring.md#shardgateerrorrate

  - name: a frequent command that is slow, not a rare or a fast one
    interval: 1m
    input_series:
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="find", le="1.0"}
        values: 0+540x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="find", le="5.0"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="find", le="+Inf"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_count{job="shardgate", instance="a", command="find"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="insert", le="1.0"}
        values: 0+597x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="insert", le="5.0"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="insert", le="+Inf"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_count{job="shardgate", instance="a", command="insert"}
        values: 0+600x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="createIndexes", le="1.0"}
        values: 0+0x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="createIndexes", le="5.0"}
        values: 0+1x20
      - series: shardgate_request_duration_seconds_bucket{job="shardgate", instance="a", command="createIndexes", le="+Inf"}
        values: 0+1x20
      - series: shardgate_request_duration_seconds_count{job="shardgate", instance="a", command="createIndexes"}
        values: 0+1x20
    alert_rule_test:
      - {alertname: ShardgateHighLatency, eval_time: 9m, exp_alerts: []}
      - alertname: ShardgateHighLatency
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate, command: find}
            exp_annotations:
              summary: Over 1% of find requests take more than a second.
              runbook: docs/monitoring.md#shardgatehighlatency

  - name: a full pool with a queue, not a burst or a pool that just suffices
    interval: 1m
    input_series:
      - series: shardgate_shard_pool_usage_ratio{job="shardgate", instance="a", shard="east", pool="request"}
        values: 1x10
      - series: shardgate_shard_pool_waiting{job="shardgate", instance="a", shard="east", pool="request"}
        values: 7x10
      - series: shardgate_shard_pool_usage_ratio{job="shardgate", instance="a", shard="west", pool="request"}
        values: 0 0 0 0 1 0x6
      - series: shardgate_shard_pool_waiting{job="shardgate", instance="a", shard="west", pool="request"}
        values: 0 0 0 0 7 0x6
      - series: shardgate_shard_pool_usage_ratio{job="shardgate", instance="a", shard="north", pool="request"}
        values: 1x10
      - series: shardgate_shard_pool_waiting{job="shardgate", instance="a", shard="north", pool="request"}
        values: 0x10
    alert_rule_test:
      - {alertname: ShardgatePoolExhausted, eval_time: 1m, exp_alerts: []}
      - alertname: ShardgatePoolExhausted
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate, instance: a, shard: east, pool: request}
            exp_annotations:
              summary: Commands queue on a for the request pool of east.
              runbook: docs/monitoring.md#shardgatepoolexhausted

  - name: a store that fails, a read that hangs, and a map that is too old
    interval: 1m
    input_series:
      - series: shardgate_map_store_up{job="shardgate", instance="a"}
        values: 0x10
      - series: shardgate_map_age_seconds{job="shardgate", instance="b"}
        values: 5+60x10
      - series: shardgate_map_versions_behind{job="shardgate", instance="c"}
        values: 1x10
      - series: shardgate_map_store_up{job="shardgate", instance="d"}
        values: 1x10
      - series: shardgate_map_age_seconds{job="shardgate", instance="d"}
        values: 4x10
      - series: shardgate_map_versions_behind{job="shardgate", instance="d"}
        values: 0x10
    alert_rule_test:
      - {alertname: ShardgateMapStale, eval_time: 1m, exp_alerts: []}
      - alertname: ShardgateMapStale
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate, instance: a}
            exp_annotations:
              summary: Router a cannot get the current map.
              runbook: docs/monitoring.md#shardgatemapstale
          - exp_labels: {severity: warning, job: shardgate, instance: b}
            exp_annotations:
              summary: Router b cannot get the current map.
              runbook: docs/monitoring.md#shardgatemapstale
          - exp_labels: {severity: warning, job: shardgate, instance: c}
            exp_annotations:
              summary: Router c cannot get the current map.
              runbook: docs/monitoring.md#shardgatemapstale

  - name: a lost lease, unless a missing primary explains it
    interval: 1m
    input_series:
      - series: shardgate_shard_lease_live{job="shardgate", instance="a", shard="east"}
        values: 1 1 0x10
      - series: shardgate_shard_primary_known{job="shardgate", instance="a", shard="east"}
        values: 1x12
      - series: shardgate_shard_lease_live{job="shardgate", instance="a", shard="west"}
        values: 0x12
      - series: shardgate_shard_primary_known{job="shardgate", instance="a", shard="west"}
        values: 0x12
    alert_rule_test:
      - {alertname: ShardgateLeaseLost, eval_time: 2m, exp_alerts: []}
      - alertname: ShardgateLeaseLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: shardgate, instance: a, shard: east}
            exp_annotations:
              summary: Router a has no lease on east, and cannot use it.
              runbook: docs/monitoring.md#shardgateleaselost

  - name: the shard that streams wait for
    interval: 1m
    input_series:
      - series: shardgate_stream_holdup_age_seconds{job="shardgate", instance="a", shard="east"}
        values: 0 0 60+60x10
      - series: shardgate_stream_holdup_age_seconds{job="shardgate", instance="a", shard="west"}
        values: 1x12
    alert_rule_test:
      - {alertname: ShardgateStreamHeldUp, eval_time: 2m, exp_alerts: []}
      - alertname: ShardgateStreamHeldUp
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: shardgate, shard: east}
            exp_annotations:
              summary: Shard east is holding up change streams.
              runbook: docs/monitoring.md#shardgatestreamheldup

  - name: a consumer that falls behind, not one that catches up
    interval: 1m
    input_series:
      - series: shardgate_stream_token_lag_seconds{job="shardgate", instance="a"}
        values: 0+60x30
      - series: shardgate_stream_token_lag_seconds{job="shardgate", instance="b"}
        values: 3000-500x6 0x30
    alert_rule_test:
      - {alertname: ShardgateStreamLag, eval_time: 15m, exp_alerts: []}
      - alertname: ShardgateStreamLag
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate, instance: a}
            exp_annotations:
              summary: A change stream on a is 20m 0s behind.
              runbook: docs/monitoring.md#shardgatestreamlag

  - name: a stuck commit, once for all routers
    interval: 1m
    input_series:
      - series: shardgate_commits_stuck{job="shardgate", instance="a"}
        values: 0 0 1x10
      - series: shardgate_commits_stuck{job="shardgate", instance="b"}
        values: 0 0 1x10
    alert_rule_test:
      - {alertname: ShardgateCommitStuck, eval_time: 2m, exp_alerts: []}
      - alertname: ShardgateCommitStuck
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: shardgate}
            exp_annotations:
              summary: A commit across shards is half applied and needs an operator.
              runbook: docs/monitoring.md#shardgatecommitstuck

  - name: a commit that recovery does not finish
    interval: 1m
    input_series:
      - series: shardgate_commits_unfinished_age_seconds{job="shardgate", instance="a"}
        values: 0 5 0 0+60x10
    alert_rule_test:
      - {alertname: ShardgateCommitUnfinished, eval_time: 6m, exp_alerts: []}
      - alertname: ShardgateCommitUnfinished
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate}
            exp_annotations:
              summary: A commit across shards has been unfinished for 5m 0s.
              runbook: docs/monitoring.md#shardgatecommitunfinished

  - name: a busy collection that scatters, not a quiet or a targeted one
    interval: 1m
    input_series:
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.orders", routing="scattered"}
        values: 0+900x45
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.orders", routing="targeted"}
        values: 0+300x45
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.users", routing="scattered"}
        values: 0+900x45
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.users", routing="targeted"}
        values: 0+3000x45
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.reports", routing="scattered"}
        values: 0+60x45
      - series: shardgate_collection_requests_total{job="shardgate", instance="a", collection="shop.reports", routing="targeted"}
        values: 0+0x45
    alert_rule_test:
      - {alertname: ShardgateScatterShare, eval_time: 29m, exp_alerts: []}
      - alertname: ShardgateScatterShare
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: info, job: shardgate, collection: shop.orders}
            exp_annotations:
              summary: 75% of requests on shop.orders go to several shards.
              runbook: docs/monitoring.md#shardgatescattershare

  - name: a busy collection on one shard, not a quiet, even or unsharded one
    interval: 1m
    input_series:
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.orders", shard="east"}
        values: 0+5700x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.orders", shard="west"}
        values: 0+300x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.users", shard="east"}
        values: 0+3000x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.users", shard="west"}
        values: 0+2400x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.reports", shard="east"}
        values: 0+60x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.reports", shard="west"}
        values: 0+0x45
      - series: shardgate_collection_shard_requests_total{job="shardgate", instance="a", collection="shop.plain", shard="any"}
        values: 0+9000x45
    alert_rule_test:
      - {alertname: ShardgateSkew, eval_time: 29m, exp_alerts: []}
      - alertname: ShardgateSkew
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: info, job: shardgate, collection: shop.orders, shard: east}
            exp_annotations:
              summary: Shard east takes 1.9 times its share of shop.orders.
              runbook: docs/monitoring.md#shardgateskew

  - name: one move of over six hours, not many short ones in a row
    interval: 1m
    input_series:
      - series: shardgate_moves_unfinished_age_seconds{job="shardgate", instance="a"}
        values: 21000+60x30
      - series: shardgate_moves_unfinished_age_seconds{job="balancing", instance="b"}
        values: 0+60x10 0+60x10 0+60x10
    alert_rule_test:
      - {alertname: ShardgateMoveUnfinished, eval_time: 10m, exp_alerts: []}
      - alertname: ShardgateMoveUnfinished
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: shardgate}
            exp_annotations:
              summary: A move of a range has been unfinished for 6h 10m 0s.
              runbook: docs/monitoring.md#shardgatemoveunfinished
