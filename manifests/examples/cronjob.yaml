# With p alone, a burst is as large as the CPU limit. This job waits on the network for 70% of its run.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: report
spec:
  schedule: "0 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        metadata:
          annotations:
            burstpack.io/p: 30%
            burstpack.io/lower-requests: "true"
        spec:
          restartPolicy: Never
          containers:
            - name: report
              image: busybox:1.37
              command: [sleep, "60"]
              resources:
                requests:
                  memory: 16Mi
                limits:
                  cpu: "1"
