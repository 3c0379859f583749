# What every server's pod has in common. The kind and name below are ignored.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # The links of a Service named seqforest would be SEQFOREST_* variables, which set options.
      enableServiceLinks: false
      # The sleep below, then SEQFOREST_DRAIN, and time to spare.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          envFrom:
            - configMapRef: {name: seqforest}
            - secretRef: {name: seqforest-storage, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # An hour, as a first start downloads the server's files.
          startupProbe:
            httpGet: {path: /healthz, port: http, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 720
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # Services go on sending to a pod for a moment after its deletion.
            preStop:
              sleep: {seconds: 5}
          volumeMounts:
            - {name: tls, mountPath: /etc/seqforest/tls, readOnly: true}
            - {name: cache, mountPath: /var/cache/seqforest}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: seqforest-tls, defaultMode: 288} # 0440
        - name: tmp
          emptyDir: {}
