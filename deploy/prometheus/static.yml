# Scrapes a fixed list of routers, each at its --http address.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: shardgate
    static_configs:
      - targets: ["router1:9217", "router2:9217"]
