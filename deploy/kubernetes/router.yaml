apiVersion: apps/v1
kind: Deployment
metadata:
  name: seqforest-router
spec:
  # The autoscaler sets the number of replicas.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/component: router}
  template:
    metadata:
      labels: {app.kubernetes.io/component: router}
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: router}
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: router}
      containers:
        - name: server
          image: seqforest
          args:
            - router
            - --listen=0.0.0.0:50051
            - --metrics=0.0.0.0:9151
            - --shard=seqforest-shards:50052
            - --builder=seqforest-builder:50053
            - --tls-server-name=seqforest
            - --tokens=/etc/seqforest/tokens/tokens
            - --threads=2
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 9151}
          resources:
            # A router is one Python process, and small requests keep it to about one core.
            requests: {cpu: 1, memory: 1Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: tokens, mountPath: /etc/seqforest/tokens, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: seqforest-tokens, defaultMode: 288} # 0440
        - name: cache
          emptyDir: {}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: seqforest-router
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: seqforest-router}
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 60}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: seqforest-router
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: router}
