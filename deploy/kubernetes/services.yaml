# One address for the routers. It balances connections, not calls.
apiVersion: v1
kind: Service
metadata:
  name: seqforest
spec:
  selector: {app.kubernetes.io/component: router}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 9151, targetPort: http}
---
# The address of every ready router, for callers that balance for themselves.
apiVersion: v1
kind: Service
metadata:
  name: seqforest-routers
spec:
  clusterIP: None
  selector: {app.kubernetes.io/component: router}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# The address of every shard server. Routers ask each for its shard and its state, so they need
# not wait for a probe and for DNS to agree.
apiVersion: v1
kind: Service
metadata:
  name: seqforest-shards
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/component: shard}
  ports:
    - {name: grpc, port: 50052, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: seqforest-builder
spec:
  selector: {app.kubernetes.io/component: builder}
  ports:
    - {name: grpc, port: 50053, targetPort: grpc}
