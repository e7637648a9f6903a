# Routers keep no data, but cursors and transactions live in one, so drivers need a lasting name for each:
#   mongodb://shardgate-0.shardgate:27017,shardgate-1.shardgate:27017
apiVersion: v1
kind: Service
metadata:
  name: shardgate
  labels:
    app.kubernetes.io/name: shardgate
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: shardgate
  ports:
    - {name: mongodb, port: 27017, targetPort: mongodb}
    - {name: http, port: 9217, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shardgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: shardgate
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shardgate
spec:
  serviceName: shardgate
  replicas: 2
  # A lost router is replaced even while another is unready. Updates still go one at a time.
  podManagementPolicy: Parallel
  # Drivers look for a router that is back every 10 s.
  minReadySeconds: 15
  selector:
    matchLabels:
      app.kubernetes.io/name: shardgate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: shardgate
    spec:
      # limits.drainSeconds, and time to close. There is no preStop hook, as the router itself tells drivers to leave.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: shardgate
      containers:
        - name: router
          # Build deploy/Dockerfile, push it, and name it here.
          image: registry.example/shardgate:0.1.0
          # The node's Consul agent. A registration belongs to one agent, so a Service over several will not do.
          args: [serve, --config, /etc/shardgate/shardgate.yaml, --map, "consul://$(NODE_IP):8500/shardgate"]
          env:
            - name: NODE_IP
              valueFrom:
                fieldRef: {fieldPath: status.hostIP}
          ports:
            - {name: mongodb, containerPort: 27017}
            - {name: http, containerPort: 9217}
          startupProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          # The heap follows the memory limit. A CPU limit would pause every client at once.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/shardgate, readOnly: true}
            # Native code for the network and for compression is unpacked there.
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          projected:
            sources:
              - configMap: {name: shardgate}
              - secret: {name: shardgate}
        - name: tmp
          emptyDir: {}
