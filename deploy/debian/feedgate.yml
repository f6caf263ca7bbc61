# Every setting is in /usr/share/doc/feedgate/docs/settings.md. Check a change with: feedgate check /etc/feedgate/feedgate.yml
dataDir: /var/lib/feedgate/data
receive:
  dataFeedIdentitiesDir: /var/lib/feedgate/identities

# For a cluster, set these before the first start. Make the secret with `feedgate secret new`, copy it to every node,
# and let the user feedgate read it.
# listen: :8090
# raftListen: :8092
# gossipListen: :8093
# join: [a.example:8093, b.example:8093, c.example:8093]
# secretFile: /etc/feedgate/secret

# With no destination, data is delivered to /var/lib/feedgate/data/received.
# forwardHttpDestinations:
#   - {name: stroom, forwardUrl: "https://stroom.example/stroom/datafeed", apiKey: "..."}
