# The gateway as a native sidecar (Kubernetes 1.29 or later): it starts before the application and
# stops after it. The application connects to grpc://127.0.0.1:31433 with no login of its own.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: application
spec:
  selector:
    matchLabels:
      app: application
  template:
    metadata:
      labels:
        app: application
    spec:
      terminationGracePeriodSeconds: 60
      initContainers:
        - name: mssql-flight
          image: mssql-flight:0.1.0 # built from the Dockerfile
          restartPolicy: Always
          args:
            - serve
            - --server=Server=sql.example,1433;Database=sales
            - --identity=sql
            - --sql-user=application
            - --sql-password-file=/secrets/password
            - --admin-listen=0.0.0.0:31434
            - --max-message-size=256MiB
            - --max-bytes-in-flight=512MiB
            - --log-format=json
          ports:
            - name: admin
              containerPort: 31434
          startupProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            timeoutSeconds: 3
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: sql-login, mountPath: /secrets, readOnly: true }
      containers:
        - name: application
          image: application:latest
      volumes:
        - name: sql-login
          secret: { secretName: sql-login }
