# An example, NOT RUN against a real Kubernetes cluster. Build the image from docker/Dockerfile, then:
#   feedgate secret new secret && kubectl create secret generic feedgate-cluster --from-file=secret
#   kubectl create secret generic feedgate-identities --from-file=senders.json
#   kubectl apply -f statefulset.yml
apiVersion: v1
kind: Service
metadata:
  name: feedgate-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the nodes must find each other before any of them is ready
  selector: {app: feedgate}
  ports:
    - {name: gossip, port: 8093}
---
apiVersion: v1
kind: Service
metadata:
  name: feedgate
spec:
  selector: {app: feedgate}
  ports:
    - {name: datafeed, port: 8090}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: feedgate
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: feedgate}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: feedgate
data:
  feedgate.yml: |
    dataDir: /data/feedgate
    listen: :8090
    adminListen: :8091
    raftListen: :8092
    gossipListen: :8093
    join: [feedgate-0.feedgate-peers:8093, feedgate-1.feedgate-peers:8093, feedgate-2.feedgate-peers:8093]
    secretFile: /secret/secret
    shutdownDelay: 10s
    log: {format: json}
    spool: {maxSize: 90GiB}
    receive:
      dataFeedIdentitiesDir: /identities
    forwardHttpDestinations:
      - {name: stroom, forwardUrl: "https://stroom.example/stroom/datafeed"}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: feedgate
spec:
  replicas: 3 # before lowering it, drain and remove the last pod's node
  serviceName: feedgate-peers
  podManagementPolicy: Parallel # a cluster forms only once all three have met
  selector:
    matchLabels: {app: feedgate}
  template:
    metadata:
      labels: {app: feedgate}
    spec:
      enableServiceLinks: false # they would set variables named FEEDGATE_*
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: feedgate}
      containers:
        - name: feedgate
          image: feedgate:local
          args: [serve]
          env:
            - {name: FEEDGATE_CONFIG, value: /config/feedgate.yml}
            - name: FEEDGATE_ADVERTISE_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: datafeed, containerPort: 8090}
            - {name: admin, containerPort: 8091}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            initialDelaySeconds: 30
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /config, readOnly: true}
            - {name: secret, mountPath: /secret, readOnly: true}
            - {name: identities, mountPath: /identities, readOnly: true}
      volumes:
        - name: config
          configMap: {name: feedgate}
        - name: secret
          secret: {secretName: feedgate-cluster}
        - name: identities
          secret: {secretName: feedgate-identities}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
