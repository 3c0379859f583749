# An index has one writer. Searches go on without it, so it has no disruption budget.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: seqforest-builder
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: builder}
  template:
    metadata:
      labels: {app.kubernetes.io/component: builder}
    spec:
      containers:
        - name: server
          image: seqforest
          args:
            - builder
            - --listen=0.0.0.0:50053
            - --metrics=0.0.0.0:9153
            - --memory=4G
            - --threads=2
          ports:
            - {name: grpc, containerPort: 50053}
            - {name: http, containerPort: 9153}
          resources:
            requests: {cpu: 2, memory: 5Gi}
            limits: {memory: 5Gi}
      volumes:
        - name: cache
          emptyDir: {}
