# The settings of all three nodes. `scripts/compose-cluster up` applies a change.
adminListen: 0.0.0.0:8091
raftListen: 0.0.0.0:8092
gossipListen: 0.0.0.0:8093
join: [node1:8093, node2:8093, node3:8093]
secretFile: /etc/feedgate/secret
outputDir: /received

receive:
  allowedCertificateProviders: [nginx]

aggregator:
  aggregationFrequency: 1s

messaging:
  enabled: true
  routeListen: 0.0.0.0:8094
  mqttListen: 0.0.0.0:1883
