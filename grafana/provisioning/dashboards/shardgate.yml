apiVersion: 1
providers:
  - name: shardgate
    type: file
    options:
      path: /var/lib/grafana/dashboards
