# A whole cluster on one machine, for a trial: no passwords, and one server for each shard and for Consul.
#   docker compose --file deploy/compose/compose.yaml up --build --wait
name: shardgate

x-initiate: &initiate ./initiate.js:/initiate.js:ro

x-shard: &shard
  image: mongo:6.0
  healthcheck:
    test: [CMD, mongosh, --quiet, --norc, /initiate.js]
    interval: 10s
    timeout: 20s
    retries: 12

x-router: &router
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  command: [serve, --config, /etc/shardgate/shardgate.yaml]
  volumes: ["./shardgate.yaml:/etc/shardgate/shardgate.yaml:ro"]
  depends_on:
    consul: {condition: service_healthy}
    shard0: {condition: service_healthy}
    shard1: {condition: service_healthy}
    shard2: {condition: service_healthy}
  healthcheck:
    # The image has no curl.
    test:
      - CMD
      - bash
      - -c
      - exec 3<>/dev/tcp/127.0.0.1/9217 && printf 'GET /health/ready HTTP/1.0\r\n\r\n' >&3 && grep -q '^HTTP/1.1 200' <&3
    interval: 5s
    timeout: 5s
    start_period: 60s
  restart: on-failure
  # limits.drainSeconds, and time to close.
  stop_grace_period: 30s
  mem_limit: 1g
  read_only: true
  # Native code for the network and for compression is unpacked there.
  tmpfs: ["/tmp:exec,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  router1:
    <<: *router
    ports: ["127.0.0.1:27017:27017", "127.0.0.1:9217:9217"]

  router2:
    <<: *router
    ports: ["127.0.0.1:27018:27017", "127.0.0.1:9218:9217"]

  shard0:
    <<: *shard
    command: [--replSet, shard0, --bind_ip_all, --wiredTigerCacheSizeGB, "0.25"]
    volumes: ["shard0:/data/db", *initiate]

  shard1:
    <<: *shard
    command: [--replSet, shard1, --bind_ip_all, --wiredTigerCacheSizeGB, "0.25"]
    volumes: ["shard1:/data/db", *initiate]

  shard2:
    <<: *shard
    command: [--replSet, shard2, --bind_ip_all, --wiredTigerCacheSizeGB, "0.25"]
    volumes: ["shard2:/data/db", *initiate]

  consul:
    image: hashicorp/consul:1.20
    # Not -dev, which would forget the map while the shards keep their data.
    command: [agent, -server, -bootstrap-expect=1, -node=consul, -client=0.0.0.0, -ui]
    volumes: ["consul:/consul/data"]
    ports: ["127.0.0.1:8500:8500"]
    healthcheck:
      test: [CMD, consul, operator, raft, list-peers]
      interval: 5s
      timeout: 10s
      retries: 12

  prometheus:
    image: prom/prometheus:v3.5.0
    command: [--config.file=/etc/prometheus/consul.yml, --storage.tsdb.path=/prometheus]
    volumes: ["../prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    depends_on: [consul]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/shardgate.json
    volumes:
      - ../../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../../grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  shard0:
  shard1:
  shard2:
  consul:
  prometheus:
