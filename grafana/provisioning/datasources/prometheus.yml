apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      # Keep this equal to Prometheus's scrape_interval: Grafana derives the windows of rates from it.
      timeInterval: 15s
