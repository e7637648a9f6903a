# Put your own shards and users here. The map is named in routers.yaml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: shardgate
data:
  shardgate.yaml: |
    listen: 0.0.0.0:27017
    http: 0.0.0.0:9217
    logFormat: json
    shards:
      east: mongodb://east-0.east:27017,east-1.east:27017,east-2.east:27017/?replicaSet=east
      west: mongodb://west-0.west:27017,west-1.west:27017,west-2.west:27017/?replicaSet=west
    # Each file is a key of the Secret shardgate.
    account: {name: shardgate, passwordFile: shardgate-password}
    users:
      - {name: app, passwordFile: app-password}
    limits:
      # Keep terminationGracePeriodSeconds at least 10 above this.
      drainSeconds: 15
