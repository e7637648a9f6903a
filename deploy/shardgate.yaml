# Every key of `shardgate serve --config FILE`; docs/configuration.md says more. To set one that is left out, remove its '#'.
# Check your copy with `shardgate config check --config FILE`.

# Where drivers connect. Beyond loopback it needs users, or allowUnauthenticated.
listen: 127.0.0.1:27017

# Metrics and health checks, with no authentication.
http: 127.0.0.1:9217

# Where the shard map is kept. Routers on several machines share one in Consul: consul://127.0.0.1:8500/shardgate
map: file:/var/lib/shardgate

# Replica sets to add, unless the map has a shard of that name.
#shards:
#  east: mongodb://east1.example:27017,east2.example:27017/?replicaSet=east
#  west: mongodb://west1.example:27017,west2.example:27017/?replicaSet=west

# Either text, or json for one object a line. The variable SHARDGATE_LOG_LEVEL sets the level.
logFormat: text

# The router's own user on the shards, and those who may connect. Together they turn authentication on.
# Each has a passwordFile or a passwordEnv. A relative path starts at this file's directory.
#account:
#  name: shardgate
#  database: admin
#  passwordFile: secrets/shardgate
#users:
#  - name: app
#    passwordEnv: APP_PASSWORD

# PEM files that the router shows its clients, who must then use TLS.
#tls:
#  certificate: router.pem
#  key: secrets/router.key

# TLS to the shards. `shardTls: true` trusts the system's authorities instead.
#shardTls:
#  authority: shards-ca.pem
#  # Only for shards that ask for a certificate.
#  certificate: client.pem
#  key: secrets/client.key

# With no users, this gives all data to whoever reaches the port.
#allowUnauthenticated: false

# Lets any client make the router fail commands. Never in production.
#enableTestCommands: false

# These are the defaults for two cores and a heap of 1 GiB.
limits:
  # The event loops. By default the cores less one.
  #threads: 1
  # A request as it is sent, and a compressed one once inflated.
  #messageBytes: 48MB
  #inflatedBytes: 48MB
  # Levels within a request's document.
  #nesting: 200
  # Clients' connections. By default one for each 20 KiB of heap, up to 20,000.
  #connections: 20000
  # Open cursors and change streams.
  #cursors: 100000
  # Requests that wait for one shard's primary or connections.
  #waitingRequests: 10000
  # All requests and replies over 32 KiB. By default 3/8 of the heap.
  #bufferedBytes: 384MiB
  # Events that change streams have read ahead. By default 1/8 of the heap.
  #streamBytes: 128MiB
  # Silence in the middle of a message.
  #stallSeconds: 60
  # The wait for clients when stopping. A supervisor must wait 10 s longer before it kills.
  #drainSeconds: 15
  # A request that takes longer is logged.
  #slowMillis: 100
