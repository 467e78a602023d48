# One job on one GPU. A pod that is evicted goes on where it stopped.
apiVersion: batch/v1
kind: Job
metadata:
  name: dorfringe
spec:
  backoffLimit: 4
  podFailurePolicy:
    rules:
      - action: FailJob  # bad input will not get better
        onExitCodes: {containerName: dorfringe, operator: In, values: [2]}
  template:
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      containers:
        - name: dorfringe
          image: dorfringe:cuda
          args: [run, /data/job.toml, -o, /results/pass, --backend, cuda, --threads, "8"]
          resources:
            limits: {nvidia.com/gpu: 1, cpu: 8, memory: 8Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: results, mountPath: /results}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: recordings, readOnly: true}}
        - {name: results, persistentVolumeClaim: {claimName: results}}
        - {name: tmp, emptyDir: {}}
