# Both routers of compose.yaml. Each registers in Consul with its container's address, where Prometheus finds it.
listen: 0.0.0.0:27017
http: 0.0.0.0:9217
map: consul://consul:8500/shardgate
shards:
  shard0: mongodb://shard0:27017/?replicaSet=shard0
  shard1: mongodb://shard1:27017/?replicaSet=shard1
  shard2: mongodb://shard2:27017/?replicaSet=shard2
# Only for a trial: the ports are published on loopback alone.
allowUnauthenticated: true
