image: snf.test/snf:local
imagePullPolicy: Never
config:
  nf:
    - { use: nat, inside: [10.0.0.0/8], public: [203.0.113.1] }
    - ./count.ts
    # It waits for 2 ms, so a unit serves under 500 packets a second, and needs no core for it.
    - ./lookup.ts
  units: { min: 1, max: 4, spare: 1, idleTimeout: 1s }
tunnel:
  peers: [10.88.0.1/32]
resources:
  manager: { requests: { cpu: 50m } }
  controller: { requests: { cpu: 50m } }
  worker: { requests: { cpu: 50m } }
