# Push the image where your cluster can pull it, put its name below, and then:
#   kubectl create secret generic ringway \
#     --from-literal=ADMIN_TOKEN="$(openssl rand -hex 16)" \
#     --from-literal=REDIS_PASSWORD="$(openssl rand -hex 16)"
#   kubectl apply -f docker/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata: { name: ringway }
data:
  ringway.yaml: |
    listen: 0.0.0.0:8080
    workers: auto
    key: { cookie: route }
    missingKey: issue-cookie
    upstreams:
      # Named by pod, so a pod that comes back at a new address keeps its keys.
      - srv: _http._tcp.app.${NAMESPACE}.svc.cluster.local
    dns: { refresh: 2s }
    slowStart: 30s
    hold:
      idle: 30m
      # A pod that is not ready leaves DNS. Its sessions wait this long for it to come back.
      grace: 30s
      store: redis://:${REDIS_PASSWORD}@ringway-redis:6379
    timeouts: { shutdown: 30s }
    admin:
      listen: 0.0.0.0:9901
      token: ${ADMIN_TOKEN}
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: ringway }
spec:
  replicas: 2
  strategy: { rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } }
  selector: { matchLabels: { app: ringway } }
  template:
    metadata: { labels: { app: ringway } }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than the preStop sleep and timeouts.shutdown together.
      terminationGracePeriodSeconds: 40
      containers:
        - name: ringway
          image: ringway
          imagePullPolicy: IfNotPresent
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9901 }
          envFrom: [{ secretRef: { name: ringway } }]
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
          volumeMounts:
            # The folder and not a subPath, or edits to the ConfigMap would never arrive.
            - { name: config, mountPath: /etc/ringway }
            - { name: state, mountPath: /var/lib/ringway }
          readinessProbe: { httpGet: { path: /readyz, port: admin }, periodSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: admin }, initialDelaySeconds: 10 }
          # It goes on accepting until the Service has stopped sending it connections.
          lifecycle: { preStop: { exec: { command: [sleep, '5'] } } }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { cpu: '2', memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes:
        - { name: config, configMap: { name: ringway } }
        # Holds and drains are shared through Redis, so a pod's own state need not outlive it.
        - { name: state, emptyDir: {} }
---
# While one replica runs, it can give its holds to a Redis that has restarted.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: ringway }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: ringway } }
---
apiVersion: v1
kind: Service
metadata: { name: ringway }
spec:
  selector: { app: ringway }
  ports: [{ name: http, port: 80, targetPort: http }]
---
# Headless, so that DNS lists the pods themselves.
apiVersion: v1
kind: Service
metadata: { name: app }
spec:
  clusterIP: None
  selector: { app: app }
  ports: [{ name: http, port: 3000 }]
---
# Stands for your app: it answers with its pod's name.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: app }
spec:
  serviceName: app
  replicas: 3
  selector: { matchLabels: { app: app } }
  template:
    metadata: { labels: { app: app } }
    spec:
      containers:
        - name: app
          image: node:24-slim
          command:
            - node
            - -e
            - http.createServer((_, res) => res.end(os.hostname() + '\n')).listen(3000)
          ports: [{ name: http, containerPort: 3000 }]
          readinessProbe: { tcpSocket: { port: http } }
---
apiVersion: v1
kind: Service
metadata: { name: ringway-redis }
spec:
  selector: { app: ringway-redis }
  ports: [{ name: redis, port: 6379 }]
---
# It needs no disk: if it restarts, the proxies give it their holds again.
apiVersion: apps/v1
kind: Deployment
metadata: { name: ringway-redis }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: ringway-redis } }
  template:
    metadata: { labels: { app: ringway-redis } }
    spec:
      containers:
        - name: redis
          image: redis:7-alpine
          args: [--save, '', --maxmemory-policy, noeviction, --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom: { secretKeyRef: { name: ringway, key: REDIS_PASSWORD } }
          ports: [{ name: redis, containerPort: 6379 }]
          readinessProbe: { tcpSocket: { port: redis } }
