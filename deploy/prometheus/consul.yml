# Scrapes the routers that have registered in Consul, healthy or not.
# Debian's build of Prometheus has no Consul discovery, and refuses this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: shardgate
    consul_sd_configs:
      - server: consul:8500
        services: [shardgate]
        # With access control, give a token that may read the service and its nodes:
        # authorization: {credentials_file: /etc/prometheus/consul-token}
    relabel_configs:
      # The service's own port is the one for drivers.
      - source_labels: [__meta_consul_service_metadata_metrics_address]
        regex: (.+)
        target_label: __address__
      # If several clusters share this Consul, give each a job that keeps the routers of one map:
      # - source_labels: [__meta_consul_service_metadata_map]
      #   regex: shardgate/main
      #   action: keep
