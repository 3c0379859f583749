# The replicas of one shard. A folder such as shard-0 gives them their number.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: seqforest-shard
spec:
  replicas: 2
  serviceName: seqforest-shards
  podManagementPolicy: Parallel
  # Routers must find a restarted replica through DNS before the next one goes.
  minReadySeconds: 60
  selector:
    matchLabels: {app.kubernetes.io/component: shard}
  template:
    metadata:
      labels: {app.kubernetes.io/component: shard}
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app.kubernetes.io/component: shard}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: shard}
      containers:
        - name: server
          image: seqforest
          args:
            - shard-server
            - --listen=0.0.0.0:50052
            - --metrics=0.0.0.0:9152
            - --threads=2
          env:
            - name: SEQFOREST_SHARD
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['seqforest-shard']"}
          ports:
            - {name: grpc, containerPort: 50052}
            - {name: http, containerPort: 9152}
          resources:
            # The page cache counts against the limit: make it fit the server's files if you can.
            requests: {cpu: 2, memory: 8Gi}
            limits: {memory: 8Gi}
  volumeClaimTemplates:
    - metadata:
        name: cache
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: seqforest-shard
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: shard}
