openapi: 3.0.3
info:
  title: feedgate admin API
  version: "1"
  description: |
    Served on the admin listener. Any node answers for the whole cluster, and names the nodes that it could not reach.
    x-authority says what an operation needs: read is met by FEEDGATE_READ_ONLY, and both by FEEDGATE_ADMIN and by the
    admin token. Later versions may add members to any object.
security:
  - bearer: []
  - basic: []
paths:
  /healthz:
    get:
      operationId: getHealth
      summary: The process runs.
      security: []
      responses:
        "200":
          description: OK
          content: {text/plain: {schema: {type: string}}}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the node takes data.
      security: []
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Readiness"}}}
        "503":
          description: Not ready
          content: {application/json: {schema: {$ref: "#/components/schemas/Readiness"}}}
  /metrics:
    get:
      operationId: getMetrics
      summary: Prometheus metrics.
      security: []
      responses:
        "200":
          description: OK
          content: {text/plain: {schema: {type: string}}}
  /api/status:
    get:
      operationId: getStatus
      summary: The node asked. It waits for no other node.
      x-authority: read
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/cluster:
    get:
      operationId: getCluster
      summary: Every node, and the problems of all.
      x-authority: read
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Overview"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/whoami:
    get:
      operationId: getCaller
      summary: Whom the credential proves, and whether it may write.
      x-authority: read
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Caller"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/activity:
    get:
      operationId: getActivity
      summary: Receipts, refusals, bytes and backlog over time, of the cluster or of a node, an owner or a feed.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/span"
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/owner"
        - $ref: "#/components/parameters/feed"
        - {name: step, in: query, schema: {type: string, enum: ["60", "10", "30", "300"]}, description: "Seconds in a point, if they are kept that finely. The default is 60."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Series"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/refusals:
    get:
      operationId: listRefusals
      summary: The cluster's recent refusals, latest first.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - {name: q, in: query, schema: {type: string}, description: "Text in the sender, client, feed, reason or receipt id."}
        - {name: sender, in: query, schema: {type: string}, description: "Only those of this sender."}
        - $ref: "#/components/parameters/feed"
        - {name: merge, in: query, schema: {type: boolean}, description: "Count the same refusal on several nodes as one."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/RefusalList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/usage:
    get:
      operationId: listUsage
      summary: What each owner or feed has sent. It lists all that were seen within 30 days.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - {name: by, in: query, schema: {type: string, enum: [owner, feed]}, description: "The default is owner."}
        - $ref: "#/components/parameters/span"
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/owner"
        - $ref: "#/components/parameters/feed"
        - {name: q, in: query, schema: {type: string}, description: "Text in the name."}
        - {name: quiet, in: query, schema: {type: boolean}, description: "Only the feeds that have gone quiet. It needs by=feed."}
        - {name: sort, in: query, schema: {type: string, enum: [bytes, requests, items, refusals, last, name]}, description: "The largest come first, or with last those that have been silent longest."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/UsageList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/quiet-feeds/{name}:
    delete:
      operationId: acknowledgeQuietFeed
      summary: Stop reporting that a feed has gone quiet, until it has sent again. It needs a quorum.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/QuietFeed"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/limits:
    get:
      operationId: listLimits
      summary: The owners that have an entry in a limits file, or the one that is named.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/owner"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/LimitList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/limits/{name}:
    put:
      operationId: setLimit
      summary: Slow or suspend an owner, in a file of its own. An empty limit exempts it from that of *.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/timeoutSeconds"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Limit"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/OwnerLimit"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: liftLimit
      summary: Delete the file that setLimit wrote.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/timeoutSeconds"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/OwnerLimit"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/files:
    get:
      operationId: listFiles
      summary: Files by nodes, in order of name.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - {name: q, in: query, schema: {type: string}, description: "Text in the name."}
        - {name: problems, in: query, schema: {type: boolean}, description: "Only files with a fault, a warning or a change on its way."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FileList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/files/{name}:
    get:
      operationId: getFile
      summary: A file's version.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/name"
        - {name: consistent, in: query, schema: {type: boolean}, description: "Catch up with the leader first."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FileVersion"}}}
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: putFile
      summary: Add or replace a file. After 400, 409 or 413 nothing has changed.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/prev"
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/timeoutSeconds"
      requestBody:
        required: true
        content: {application/octet-stream: {schema: {type: string, format: binary}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FileChange"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteFile
      summary: Revoke a file, and clear any broken text of its name from every node's directory. 409 if there is neither.
      x-authority: admin
      parameters:
        - {name: broken, in: query, schema: {type: boolean}, description: "Revoke nothing. Put the version in force back in place of a broken text, and delete conflict copies."}
        - $ref: "#/components/parameters/name"
        - $ref: "#/components/parameters/prev"
        - $ref: "#/components/parameters/wait"
        - $ref: "#/components/parameters/timeoutSeconds"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FileChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/files/{name}/content:
    get:
      operationId: getFileContent
      summary: The bytes of a file that is in force. They may hold secrets.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/Error"}
  /api/history:
    get:
      operationId: listHistory
      summary: The last 1,000 changes to files, latest first.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - {name: file, in: query, schema: {type: string}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/History"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/identities:
    get:
      operationId: listIdentities
      summary: Identities with their expiry and last use.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - {name: owner, in: query, schema: {type: string}}
        - {name: file, in: query, schema: {type: string}}
        - {name: type, in: query, schema: {type: string}, description: "PERMISSION, LIMIT, ARGO_ROLES and ARGO_PROJECT entries are listed only when named here."}
        - {name: q, in: query, schema: {type: string}, description: "Text in the owner, DN or file name, or an id."}
        - {name: expiresAfter, in: query, schema: {type: string}, description: "An RFC 3339 time, or a duration from now. 0 picks the live ones."}
        - {name: expiresBy, in: query, schema: {type: string}, description: "Likewise. 0 picks the expired ones."}
        - {name: lapsing, in: query, schema: {type: boolean}, description: "Leave out those that are superseded."}
        - {name: revoked, in: query, schema: {type: boolean}, description: "Only those that are revoked."}
        - {name: sort, in: query, schema: {type: string, enum: [expiry, owner, type, file]}, description: "By expiry, the default, the next to expire come first and the expired last."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/IdentityList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/keys:
    post:
      operationId: issueKey
      summary: Issue a data feed key, and wait up to 5 s for the live nodes to have it.
      x-authority: admin
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/KeyRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/IssuedKey"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/certificates:
    post:
      operationId: addDN
      summary: Add a certificate identity, and wait up to 5 s for the live nodes to have it. 409 if it is revoked.
      x-authority: admin
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/DNRequest"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/AddedDN"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/revocations:
    get:
      operationId: listRevocations
      summary: The single identities that are revoked, latest first.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/owner"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/RevocationList"}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: revoke
      summary: Revoke a key or a certificate identity, whichever files list it, and wait for the live nodes. It needs a quorum, and every member upgraded.
      x-authority: admin
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CredentialChoice"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/RevocationChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/revocations/undo:
    post:
      operationId: undoRevocation
      summary: End a revocation, so that the files decide again.
      x-authority: admin
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CredentialChoice"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/RevocationChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/reload:
    post:
      operationId: reload
      summary: Have every node, or the one that is named, read its settings again.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/node"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Reload"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/explain:
    post:
      operationId: explain
      summary: Which identity and permission decide for a credential.
      x-authority: read
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Question"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Answer"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/destinations:
    get:
      operationId: listDestinations
      summary: Backlog and set-aside aggregates on every node.
      x-authority: read
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/DestinationList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/destinations/{name}/pause:
    post:
      operationId: pauseDestination
      summary: Stop delivering to a destination on every node. It needs a quorum, and every member upgraded.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/DestinationPause"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: resumeDestination
      summary: Deliver to a paused destination again. It needs a quorum.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/DestinationPause"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/receipts/{name}:
    get:
      operationId: getReceipt
      summary: What became of the request with this receipt id. It is 404 if no node knows it.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/failed:
    get:
      operationId: listFailed
      summary: All that is held or set aside in the cluster. A Feedgate-Unreachable header names each node that is left out.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/feed"
        - $ref: "#/components/parameters/destination"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/SetAside"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/failed/retry:
    post:
      operationId: retryFailed
      summary: Try held feeds now, and queue set-aside aggregates again.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/feed"
        - $ref: "#/components/parameters/destination"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/FailedSelection"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FailedChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/failed/set-aside:
    post:
      operationId: setAsideFailed
      summary: Stop retrying held feeds, and keep their data. It needs ids, a feed or a destination.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/feed"
        - $ref: "#/components/parameters/destination"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/FailedSelection"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FailedChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/failed/discard:
    post:
      operationId: discardFailed
      summary: Delete held or set-aside data for good. It needs ids, a feed or a destination.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/node"
        - $ref: "#/components/parameters/feed"
        - $ref: "#/components/parameters/destination"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/FailedSelection"}}}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/FailedChange"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/topics:
    get:
      operationId: listTopics
      summary: Topics, in order of name.
      x-authority: read
      parameters:
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/TopicList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/topics/{name}:
    delete:
      operationId: deleteTopic
      summary: Delete a topic with its messages and retained values. It needs a quorum.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/nodes/{name}:
    delete:
      operationId: removeNode
      summary: Take a member out of the cluster.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/losses/{name}:
    delete:
      operationId: acknowledgeLoss
      summary: Stop reporting the data that was lost with a node's disk. It takes the node's name or the loss's id, and needs a quorum.
      x-authority: admin
      parameters:
        - $ref: "#/components/parameters/name"
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Loss"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/signing-key/rotate:
    post:
      operationId: rotateSigningKey
      summary: Have the built-in OAuth2 server sign with a new key. It needs a quorum.
      x-authority: admin
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                endTokens: {type: boolean, description: End every token that has been issued.}
      responses:
        "200":
          description: OK
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [keyId, retired]
                properties:
                  keyId: {type: string}
                  retired: {type: integer, description: Earlier keys whose tokens still work.}
        default: {$ref: "#/components/responses/Error"}
  /api/drain:
    post:
      operationId: drain
      summary: Refuse senders, and return once the node holds no data.
      x-authority: admin
      parameters:
        - {name: handOver, in: query, schema: {type: boolean}, description: "Have the node's holder take over what cannot be delivered now."}
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/DestinationStatus"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: resume
      summary: Take data again.
      x-authority: admin
      responses:
        "200":
          description: OK
          content: {application/json: {schema: {$ref: "#/components/schemas/Empty"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/backup:
    get:
      operationId: getBackup
      summary: The replicated state. It holds every credential file.
      x-authority: admin
      parameters:
        - {name: stale, in: query, schema: {type: boolean}, description: "Take what this node has, without a quorum."}
      responses:
        "200":
          description: OK
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/Error"}
  /api/openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This file.
      x-authority: read
      responses:
        "200":
          description: OK
          content: {application/yaml: {schema: {type: object}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "The admin token, or a user's token from the built-in OAuth2 server or from SSO."}
    basic: {type: http, scheme: basic, description: "A user's password. It is refused from browsers."}
  parameters:
    name: {name: name, in: path, required: true, schema: {type: string}}
    node: {name: node, in: query, schema: {type: string}, description: "Only this member."}
    owner: {name: owner, in: query, schema: {type: string}, description: "Only this owner's."}
    span: {name: span, in: query, schema: {type: string, enum: [hour, day, 30d]}, description: "How far back to look. The default is hour."}
    feed: {name: feed, in: query, schema: {type: string}, description: "Only the data of this feed."}
    destination: {name: destination, in: query, schema: {type: string}, description: "Only the data for this destination."}
    offset: {name: offset, in: query, schema: {type: integer, minimum: 0, default: 0}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 100}}
    prev: {name: prev, in: query, schema: {type: integer, format: int64}, description: "The version to replace, or else 409. The default is the latest."}
    wait: {name: wait, in: query, schema: {type: boolean}, description: "Return once the change is in force on every live node. 504 means committed, but not confirmed by all."}
    timeoutSeconds: {name: timeoutSeconds, in: query, schema: {type: integer, minimum: 1, maximum: 3600, default: 30}, description: "How long to wait."}
  responses:
    Error:
      description: 400 bad input, 401 no valid credential, 403 no authority, 404 unknown name, 409 conflict, 413 too large, 429 or 503 try again, 504 see wait.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
  schemas:
    Error:
      type: object
      required: [error]
      properties:
        error: {type: string}
    Empty:
      type: object
    Readiness:
      type: object
      required: [ready, role]
      properties:
        ready: {type: boolean}
        role: {type: string, enum: [leader, follower, candidate]}
        reason: {type: string, description: "Why it is not ready."}
    Unreachable:
      type: object
      description: A node whose part is missing from the reply.
      required: [node, error]
      properties:
        node: {type: string}
        error: {type: string}
    Caller:
      type: object
      required: [name, scheme, mayWrite, node, version]
      properties:
        name: {type: string}
        scheme: {type: string, description: "ADMIN_TOKEN, or the authentication type."}
        mayWrite: {type: boolean}
        expiry: {type: string, format: date-time}
        node: {type: string}
        version: {type: string}
        ownerMetaKey: {type: string, description: "The meta key by which a new identity must name its owner."}
    Status:
      type: object
      required: [ready, role, version, cluster, directory, spool, destinations, messaging]
      properties:
        ready: {type: boolean}
        role: {type: string, enum: [leader, follower, candidate]}
        reason: {type: string, description: "Why it is not ready."}
        version: {type: string}
        cluster: {$ref: "#/components/schemas/ClusterStatus"}
        directory: {$ref: "#/components/schemas/Directory"}
        spool: {$ref: "#/components/schemas/Spool"}
        destinations: {type: array, items: {$ref: "#/components/schemas/DestinationStatus"}}
        warnings: {type: array, items: {type: string}}
        messaging: {$ref: "#/components/schemas/Messaging"}
        copies: {$ref: "#/components/schemas/Copies"}
    Copies:
      type: object
      required: [wanted, reportedItems, oneCopyItems, oneCopyBytes, heldBytes, limitBytes]
      properties:
        wanted: {type: integer, description: "1 on a single node, or with spool.copies set to 1."}
        holder: {type: string, description: "The node that holds a copy of this one's undelivered data."}
        noHolder: {type: string, description: "Why there is none, if one is wanted."}
        reportedItems: {type: integer, format: int64, description: "The backlog, set-aside data included, as the other nodes were last told of it."}
        oneCopyItems: {type: integer, format: int64, description: "Those that no other running node has."}
        oneCopyBytes: {type: integer, format: int64}
        heldBytes: {type: integer, format: int64, description: "For other nodes."}
        limitBytes: {type: integer, format: int64}
        takingOver: {type: array, items: {type: string}, description: "Nodes whose data this one is taking over, until that has two copies again."}
        silent: {type: array, items: {$ref: "#/components/schemas/Silent"}}
        losses: {type: array, items: {$ref: "#/components/schemas/Loss"}}
        problem: {type: string, description: "Why a takeover by this node is held up."}
    Silent:
      type: object
      description: The last that was heard of a member's undelivered data.
      required: [nodeId, node, asOf, backlogItems, backlogBytes, oneCopyItems]
      properties:
        nodeId: {type: string}
        node: {type: string}
        asOf: {type: string, format: date-time}
        backlogItems: {type: integer, format: int64}
        backlogBytes: {type: integer, format: int64}
        oneCopyItems: {type: integer, format: int64, description: "On that node's disk alone."}
        holder: {type: string}
        takeoverDue: {type: string, format: date-time, description: "Absent without a quorum, or without a copy."}
        takenOverBy: {type: string}
    Loss:
      type: object
      description: Undelivered data that went with a node's disk, by that node's last report.
      required: [id, node, asOf, items, bytes]
      properties:
        id: {type: string}
        node: {type: string}
        asOf: {type: string, format: date-time}
        items: {type: integer, format: int64}
        bytes: {type: integer, format: int64}
        waitsFor: {type: array, items: {type: string}, description: "Members that may yet return with a copy."}
    ClusterStatus:
      type: object
      required: [id, name, cluster, role, term, index, lag, gossip, members]
      properties:
        id: {type: string}
        name: {type: string}
        cluster: {type: string}
        role: {type: string, enum: [leader, follower, candidate]}
        term: {type: integer, format: int64}
        index: {type: integer, format: int64}
        lag: {type: integer, format: int64}
        freshAt: {type: string, format: date-time}
        gossip: {type: string}
        members: {type: array, items: {$ref: "#/components/schemas/Member"}}
        problems: {type: array, items: {type: string}}
    Member:
      type: object
      required: [id, name, voter, leader, alive]
      properties:
        id: {type: string}
        name: {type: string}
        voter: {type: boolean}
        leader: {type: boolean}
        alive: {type: boolean, description: "As gossip sees it, which lags by seconds."}
        address: {type: string}
        reads: {type: integer, description: "The level that it has announced. The first release reads 1."}
    Directory:
      type: object
      required: [dir, readOnly, files]
      properties:
        dir: {type: string}
        readOnly: {type: boolean}
        catchingUp: {type: boolean}
        problems: {type: array, items: {type: string}}
        files: {type: array, items: {$ref: "#/components/schemas/DirectoryFile"}}
    DirectoryFile:
      type: object
      required: [name, state]
      properties:
        name: {type: string}
        state: {type: string, enum: [in step, pending, error, conflict, differs]}
        version: {type: integer, format: int64}
        error: {type: string}
        withheld: {type: boolean}
        setAside: {type: array, items: {type: string}}
    Spool:
      type: object
      required: [usedBytes, limitBytes, freeBytes, items, syncs, damaged]
      properties:
        usedBytes: {type: integer, format: int64}
        limitBytes: {type: integer, format: int64}
        freeBytes: {type: integer, format: int64}
        items: {type: integer, format: int64}
        syncs: {type: integer, format: int64}
        held: {type: boolean, description: "It is still being retried."}
        damaged: {type: integer, format: int64}
    Messaging:
      type: object
      required: [enabled, topics]
      properties:
        enabled: {type: boolean}
        problem: {type: string}
        topics: {type: integer, format: int64}
    Overview:
      type: object
      required: [time, node, cluster, leader, healthy, problems, warnings, nodes, identities, messaging]
      properties:
        time: {type: string, format: date-time}
        node: {type: string, description: "The node asked."}
        cluster: {type: string}
        leader: {type: string, description: "Empty if none answers."}
        healthy: {type: boolean, description: "There are no problems."}
        problems: {type: array, items: {type: string}, description: "Those of all nodes, each after its node's name."}
        warnings: {type: array, items: {type: string}}
        nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
        notices: {type: array, items: {type: string}, description: "What is unusual, and as an operator wants it."}
        losses: {type: array, items: {$ref: "#/components/schemas/Loss"}, description: "Those that no operator has acknowledged."}
        identities: {$ref: "#/components/schemas/Census"}
        quietFeeds: {type: integer}
        messaging: {$ref: "#/components/schemas/Messaging"}
    Node:
      type: object
      description: A member. It has a report if it is reachable, and otherwise an error.
      required: [id, name, voter, leader, alive, reachable]
      properties:
        id: {type: string}
        name: {type: string}
        voter: {type: boolean}
        leader: {type: boolean}
        alive: {type: boolean, description: "As gossip sees it, which lags by seconds."}
        reads: {type: integer, description: "The level that it has announced. The first release reads 1."}
        address: {type: string}
        reachable: {type: boolean}
        error: {type: string}
        report: {$ref: "#/components/schemas/NodeReport"}
        lastKnown: {$ref: "#/components/schemas/Silent"}
    NodeReport:
      type: object
      required: [ready, role, version, started, index, lag, files, spool, destinations, problems]
      properties:
        ready: {type: boolean}
        role: {type: string, enum: [leader, follower, candidate]}
        reason: {type: string, description: "Why it is not ready."}
        version: {type: string}
        started: {type: string, format: date-time}
        index: {type: integer, format: int64}
        lag: {type: integer, format: int64, description: "Log entries behind."}
        files: {$ref: "#/components/schemas/FileCounts"}
        spool: {$ref: "#/components/schemas/Spool"}
        destinations: {type: array, items: {$ref: "#/components/schemas/DestinationStatus"}}
        problems: {type: array, items: {type: string}}
        copies: {$ref: "#/components/schemas/Copies"}
        reload: {$ref: "#/components/schemas/Reload"}
    Reload:
      type: object
      description: What came of reading a node's settings again.
      required: [node]
      properties:
        node: {type: string}
        time: {type: string, format: date-time}
        changed: {type: array, items: {type: string}, description: "The settings that were put in force."}
        needRestart: {type: array, items: {type: string}, description: "Those that differ from the ones in force."}
        error: {type: string, description: "Why nothing has changed."}
    FileCounts:
      type: object
      required: [inForce, pending, errors, conflicts, skipping]
      properties:
        inForce: {type: integer, format: int64}
        pending: {type: integer, format: int64}
        errors: {type: integer, format: int64}
        conflicts: {type: integer, format: int64}
        skipping: {type: integer, format: int64, description: "In force without some of their entries."}
    Series:
      type: object
      required: [stepSeconds, points, unreachable]
      properties:
        stepSeconds: {type: integer, format: int64}
        points: {type: array, items: {$ref: "#/components/schemas/Point"}, description: "Oldest first, with no gaps. The last is still filling."}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    Point:
      type: object
      required: [time, accepted, refused, bytes]
      properties:
        time: {type: string, format: date-time, description: "The start of the step."}
        accepted: {type: integer, format: int64}
        refused: {type: integer, format: int64}
        bytes: {type: integer, format: int64, description: "As sent, or for an owner or a feed, decoded."}
        backlog: {type: integer, format: int64, description: "The most items that waited for delivery. An owner or a feed has none."}
    UsageList:
      type: object
      required: [by, span, total, rows, unreachable]
      properties:
        by: {type: string, enum: [owner, feed]}
        span: {type: string, enum: [hour, day, 30d]}
        total: {type: integer, format: int64}
        rows: {type: array, items: {$ref: "#/components/schemas/UsageRow"}}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    UsageRow:
      type: object
      required: [name, requests, items, bytes, refusals]
      properties:
        name: {type: string, description: "Empty for senders who were not proven, or for requests without a known feed. (other) is what the table had no room for."}
        requests: {type: integer, format: int64, description: "Those that were accepted."}
        items: {type: integer, format: int64}
        bytes: {type: integer, format: int64, description: "Decoded."}
        refusals: {type: integer, format: int64}
        lastReceipt: {type: string, format: date-time, description: "Of data, also if that was before the span."}
        limit: {$ref: "#/components/schemas/Limit"}
        quiet: {type: boolean}
    QuietFeed:
      type: object
      required: [feed, lastReceipt, since]
      properties:
        feed: {type: string}
        lastReceipt: {type: string, format: date-time}
        since: {type: string, format: date-time, description: "When its silence became unusual."}
    Limit:
      type: object
      description: What each node takes from an owner.
      properties:
        requestsPerSecond: {type: number}
        bytesPerSecond: {type: string, description: "Such as 10MiB."}
        suspended: {type: boolean}
    OwnerLimit:
      type: object
      description: What is in force for an owner, which is the strictest of its entries.
      required: [owner, limit, files]
      properties:
        owner: {type: string}
        limit: {$ref: "#/components/schemas/Limit"}
        files: {type: array, items: {type: string}, description: "Those that have an entry for it."}
        nodes: {type: array, items: {$ref: "#/components/schemas/Arrival"}, description: "With wait."}
    LimitList:
      type: object
      required: [total, limits]
      properties:
        total: {type: integer, format: int64}
        limits: {type: array, items: {$ref: "#/components/schemas/OwnerLimit"}}
    RefusalList:
      type: object
      required: [total, refusals, unreachable]
      properties:
        total: {type: integer, format: int64}
        refusals: {type: array, items: {$ref: "#/components/schemas/Refusal"}}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    Refusal:
      type: object
      description: All refusals on one node of one client, sender and feed for one reason. Its texts may be a sender's.
      required: [node, time, since, count, receiptId, client, sender, feed, status, code, reason]
      properties:
        node: {type: string}
        nodes: {type: string, description: "With merge, all the nodes, parted by commas."}
        time: {type: string, format: date-time, description: "Of the latest."}
        since: {type: string, format: date-time}
        count: {type: integer, format: int64}
        receiptId: {type: string, description: "Of the latest."}
        client: {type: string}
        sender: {type: string, description: "Empty unless it was proven, or showed a credential that has expired or is revoked."}
        feed: {type: string}
        status: {type: integer, format: int64}
        code: {type: integer, format: int64, description: "Stroom's."}
        reason: {type: string}
    FileList:
      type: object
      required: [total, nodes, files, unreachable]
      properties:
        total: {type: integer, format: int64}
        nodes: {type: array, items: {type: string}}
        files: {type: array, items: {$ref: "#/components/schemas/File"}}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    File:
      type: object
      required: [name, version, size, entries, nodes]
      properties:
        name: {type: string}
        version: {type: integer, format: int64, description: "0 if it is only in some node's directory."}
        kind: {type: string}
        size: {type: integer, format: int64}
        entries: {type: integer, format: int64}
        expiry: {type: string, format: date-time, description: "Of the entry that lasts longest."}
        changed: {$ref: "#/components/schemas/Origin"}
        problems: {type: array, items: {type: string}, description: "Skipped entries and warnings."}
        nodes: {type: object, additionalProperties: {$ref: "#/components/schemas/Standing"}, description: "By node name."}
    Standing:
      type: object
      required: [state, inForce]
      properties:
        state: {type: string, enum: [in step, pending, error, conflict, differs, behind, absent, unreachable]}
        inForce: {type: boolean, description: "The node authenticates from the cluster's version."}
        error: {type: string}
        setAside: {type: array, items: {type: string}}
    Origin:
      type: object
      properties:
        time: {type: string, format: date-time}
        node: {type: string}
        by: {type: string, description: "identities directory, admin token, user NAME or expiry clean-up."}
    FileVersion:
      type: object
      required: [name, version, deleted]
      properties:
        name: {type: string}
        version: {type: integer, format: int64, description: "0 if the name was never used."}
        deleted: {type: boolean}
        hash: {type: string, description: "SHA-256 of the file."}
    FileChange:
      type: object
      required: [name, version, deleted]
      properties:
        name: {type: string}
        version: {type: integer, format: int64, description: "0 if the name was never used."}
        deleted: {type: boolean}
        hash: {type: string, description: "SHA-256 of the file."}
        problems: {type: array, items: {type: string}, description: "Skipped entries and warnings."}
        nodes: {type: array, items: {$ref: "#/components/schemas/Arrival"}, description: "With wait."}
        revoked: {type: array, items: {type: string}, description: "The ids of its entries that stay revoked."}
        cleared: {type: array, items: {$ref: "#/components/schemas/Cleared"}}
    Cleared:
      type: object
      description: What one node has put right in its directory, or why it could not.
      required: [node]
      properties:
        node: {type: string}
        names: {type: array, items: {type: string}}
        error: {type: string}
    Arrival:
      type: object
      required: [node, inForce]
      properties:
        node: {type: string}
        inForce: {type: boolean}
        error: {type: string}
    History:
      type: object
      required: [total, changes]
      properties:
        total: {type: integer, format: int64}
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
    Change:
      type: object
      required: [name, version, action]
      properties:
        time: {type: string, format: date-time}
        node: {type: string}
        by: {type: string, description: "identities directory, admin token, user NAME or expiry clean-up."}
        name: {type: string}
        version: {type: integer, format: int64}
        action: {type: string, enum: [added, changed, deleted, written], description: "written if what came before has left the history."}
        hash: {type: string}
    IdentityList:
      type: object
      description: The census is of all that the filters other than the times pick.
      required: [total, identities, census, unreachable]
      properties:
        total: {type: integer, format: int64}
        identities: {type: array, items: {$ref: "#/components/schemas/Identity"}}
        census: {$ref: "#/components/schemas/Census"}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    Identity:
      type: object
      required: [file, position, line, type, owner, expired]
      properties:
        file: {type: string}
        position: {type: integer, format: int64}
        line: {type: integer, format: int64}
        type: {type: string, description: "Such as DATA_FEED_KEY, CERTIFICATE_DN, USER, PASSWORD or API_KEY."}
        owner: {type: string}
        dn: {type: string}
        algorithm: {type: string}
        expiry: {type: string, format: date-time}
        expired: {type: boolean}
        id: {type: string, description: "Of a key or a certificate identity. It is the same in every file that lists it."}
        revoked: {type: boolean}
        superseded: {type: boolean, description: "Its owner has a later one of its type, and for a certificate of its DN."}
        meta: {type: object, additionalProperties: {type: string}}
        terms: {type: string, description: "What it grants or limits, in words."}
        authorities: {type: array, items: {type: string}}
        lastUse: {type: string, format: date-time}
        lastUseNode: {type: string}
    Census:
      type: object
      description: Identities by the time that they have left. Each is in one count besides total and lapsing.
      required: [total, expired, day, week, month, later, never]
      properties:
        total: {type: integer, format: int64}
        expired: {type: integer, format: int64}
        day: {type: integer, format: int64, description: "Up to 24 hours."}
        week: {type: integer, format: int64, description: "Up to 7 days."}
        month: {type: integer, format: int64, description: "Up to 30 days."}
        later: {type: integer, format: int64}
        never: {type: integer, format: int64}
        nextExpiry: {type: string, format: date-time}
        revoked: {type: integer, format: int64}
        lapsing: {type: integer, format: int64, description: "Those of day that are not superseded."}
        nextLapse: {type: string, format: date-time, description: "The next expiry of one that is not superseded."}
    KeyRequest:
      type: object
      required: [owner]
      properties:
        owner: {type: string}
        expiresIn: {type: string, description: "Such as 26h (the default) or 90d."}
        algorithm: {type: string, enum: [argon2, bcrypt]}
        meta: {type: object, additionalProperties: {type: string}}
    IssuedKey:
      type: object
      required: [key, file, expiry, nodes]
      properties:
        id: {type: string}
        key: {type: string, description: "Shown only here."}
        file: {type: string}
        expiry: {type: string, format: date-time}
        nodes: {type: array, items: {$ref: "#/components/schemas/Arrival"}}
    DNRequest:
      type: object
      required: [owner, dn]
      properties:
        owner: {type: string}
        dn: {type: string}
        expiresIn: {type: string, description: "The default is 365d."}
        meta: {type: object, additionalProperties: {type: string}}
    AddedDN:
      type: object
      required: [id, dn, file, expiry, nodes]
      properties:
        id: {type: string}
        dn: {type: string}
        file: {type: string}
        expiry: {type: string, format: date-time}
        nodes: {type: array, items: {$ref: "#/components/schemas/Arrival"}}
    CredentialChoice:
      type: object
      description: It has one of id, key and dn.
      properties:
        id: {type: string}
        key: {type: string}
        dn: {type: string}
        owner: {type: string, description: "It narrows a DN to one of its owners, and helps to find a key that feedgate did not make."}
    Revocation:
      type: object
      required: [id, type, owner, file, time, by]
      properties:
        id: {type: string}
        type: {type: string}
        owner: {type: string}
        dn: {type: string}
        file: {type: string, description: "Where it was listed then."}
        time: {type: string, format: date-time}
        by: {type: string}
    RevocationList:
      type: object
      required: [total, revocations]
      properties:
        total: {type: integer, format: int64}
        revocations: {type: array, items: {$ref: "#/components/schemas/Revocation"}}
    RevocationChange:
      type: object
      required: [revocations, nodes]
      properties:
        revocations: {type: array, items: {$ref: "#/components/schemas/Revocation"}}
        nodes: {type: array, items: {$ref: "#/components/schemas/Arrival"}}
    Question:
      type: object
      description: At most one of token, user, dn, apiKey and headers. With none, a sender without a credential.
      properties:
        token: {type: string, description: "Whatever follows Bearer."}
        user: {type: string, description: "Without a password, only the name's permissions are looked at."}
        password: {type: string}
        dn: {type: string, description: "Of a certificate that is taken as verified."}
        apiKey: {type: string, description: "The name of a TimeBase key, whose signature is taken as right."}
        headers: {type: object, additionalProperties: {type: string}, description: "For schemes with headers of their own."}
        owner: {type: string, description: "The sender's owner header."}
        feed: {type: string}
        system: {type: string}
        action: {type: string, enum: [put, get, refresh]}
        meta: {type: object, additionalProperties: {type: string}, description: "The sender's other entries, for the receipt checks."}
    Answer:
      type: object
      description: It has an identity and a permission unless the credential proves nobody.
      required: [allowed, status, code]
      properties:
        allowed: {type: boolean}
        status: {type: integer, format: int64, description: "What a sender would get."}
        code: {type: integer, format: int64, description: "Stroom's."}
        reason: {type: string}
        identity: {$ref: "#/components/schemas/Proven"}
        permission: {$ref: "#/components/schemas/Permission"}
        receipt: {$ref: "#/components/schemas/ReceiptCheck"}
    ReceiptCheck:
      type: object
      description: What receive.receiptCheckMode makes of the data. Data that is dropped counts as allowed.
      required: [mode, action, decidedBy]
      properties:
        mode: {type: string}
        action: {type: string, enum: [RECEIVE, DROP, REJECT]}
        rule: {type: string, description: "The number of the receipt rule that decides, or NO_MATCH."}
        decidedBy: {type: string}
    Proven:
      type: object
      required: [scheme, user, source]
      properties:
        scheme: {type: string}
        user: {type: string}
        owner: {type: string}
        source: {type: string, description: "The file and entry that decide."}
        expiry: {type: string, format: date-time}
        authorities: {type: array, items: {type: string}}
        meta: {type: object, additionalProperties: {type: string}}
        id: {type: string}
        limit: {$ref: "#/components/schemas/Limit"}
    Permission:
      type: object
      required: [action, feed]
      properties:
        action: {type: string, enum: [put, get, refresh]}
        system: {type: string}
        feed: {type: string}
        grantedBy: {type: string, description: "Absent if nothing grants it."}
    DestinationList:
      type: object
      required: [destinations, setAside, setAsideTotal, unreachable]
      properties:
        destinations: {type: array, items: {$ref: "#/components/schemas/Destination"}}
        setAside: {type: array, items: {$ref: "#/components/schemas/SetAside"}, description: "The latest 100 of each node."}
        setAsideTotal: {type: integer, format: int64}
        held: {type: array, items: {$ref: "#/components/schemas/SetAside"}, description: "The latest 100 feeds of each node."}
        heldTotal: {type: integer, format: int64}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    FailedChange:
      type: object
      required: [count, heldFeeds, unreachable]
      properties:
        count: {type: integer, format: int64, description: "Aggregates that were moved or deleted."}
        heldFeeds: {type: integer, format: int64, description: "Held feeds that were among those picked."}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    DestinationPause:
      type: object
      required: [name, paused, unreachable]
      properties:
        name: {type: string}
        paused: {type: boolean}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}, description: "They follow when they hear from the cluster."}
    Receipt:
      type: object
      required: [id, time, node, feeds, status, destinations, unreachable]
      properties:
        id: {type: string}
        time: {type: string, format: date-time}
        node: {type: string}
        sender: {type: string, description: "Absent unless it was proven."}
        client: {type: string}
        feeds: {type: array, items: {type: object, required: [name, items], properties: {name: {type: string}, items: {type: integer}}}}
        dropped: {type: integer, description: "Items that a receipt check cut out. They are not in feeds."}
        copies: {type: integer, description: "What its sender was told. Absent for a refusal, and if that record is lost."}
        status: {type: integer, description: "HTTP's."}
        reason: {type: string, description: "Of a refusal."}
        takenOverBy: {type: string}
        destinations: {type: array, items: {$ref: "#/components/schemas/Fate"}}
        unreachable: {type: array, items: {$ref: "#/components/schemas/Unreachable"}}
    Fate:
      type: object
      description: What became of some of a request's items at one destination.
      required: [destination, state, items, node]
      properties:
        destination: {type: string}
        state: {type: string, enum: [waiting, delivered, set aside, discarded, redirected]}
        items: {type: integer}
        node: {type: string}
        time: {type: string, format: date-time}
        aggregate: {type: string, description: "For data that is set aside, its id in the list of failures."}
        receipt: {type: string, description: "The destination's receipt id, or the file in a directory."}
        to: {type: string, description: "The destination that it was redirected to."}
        reason: {type: string}
    FailedSelection:
      type: object
      properties:
        ids: {type: array, items: {type: string}, description: "For a retry, none means all."}
        to: {type: string, description: "Another destination to retry at."}
    TopicList:
      type: object
      required: [enabled, total, topics]
      properties:
        enabled: {type: boolean}
        problem: {type: string}
        total: {type: integer, format: int64}
        topics: {type: array, items: {$ref: "#/components/schemas/Topic"}}
    Topic:
      type: object
      description: It has no log if its replicas did not answer in time.
      required: [name, created, subscriptions]
      properties:
        name: {type: string}
        created: {type: string, format: date-time}
        subscriptions: {type: integer, format: int64}
        log: {$ref: "#/components/schemas/TopicLog"}
    TopicLog:
      type: object
      required: [messages, oldestOffset, nextOffset]
      properties:
        messages: {type: integer, format: int64}
        oldestOffset: {type: integer, format: int64}
        nextOffset: {type: integer, format: int64}
    DestinationStatus:
      type: object
      required: [name, backlogItems, backlogBytes, heldItems, heldFeeds, failedItems, failedBytes, deliveredItems, deliveredBytes]
      properties:
        name: {type: string}
        removed: {type: boolean, description: "It has left the settings, and some of its data remains."}
        inDataDir: {type: boolean, description: "It is a directory that would be lost with the node's disk."}
        address: {type: string, description: "A URL without its query, a path, or a topic."}
        local: {type: boolean, description: "It is a directory."}
        paused: {type: boolean}
        maxAggregateBytes: {type: integer, format: int64, description: "Set while aggregates are kept small, because it has refused larger ones."}
        backlogItems: {type: integer, format: int64}
        backlogBytes: {type: integer, format: int64}
        oldest: {type: string, format: date-time, description: "When the oldest waiting item was received."}
        heldItems: {type: integer, format: int64, description: "Of feeds that are being retried."}
        heldFeeds: {type: integer, format: int64}
        failedItems: {type: integer, format: int64, description: "Set aside."}
        failedBytes: {type: integer, format: int64}
        deliveredItems: {type: integer, format: int64}
        deliveredBytes: {type: integer, format: int64}
        lastDelivery: {type: string, format: date-time}
        lastError: {type: string}
        lastErrorTime: {type: string, format: date-time}
        nextRetry: {type: string, format: date-time}
    Destination:
      type: object
      description: A DestinationStatus on a named node.
      required: [node, name, backlogItems, backlogBytes, heldItems, heldFeeds, failedItems, failedBytes, deliveredItems, deliveredBytes]
      properties:
        node: {type: string}
        name: {type: string}
        removed: {type: boolean, description: "It has left the settings, and some of its data remains."}
        inDataDir: {type: boolean, description: "It is a directory that would be lost with the node's disk."}
        address: {type: string, description: "A URL without its query, a path, or a topic."}
        local: {type: boolean, description: "It is a directory."}
        paused: {type: boolean}
        maxAggregateBytes: {type: integer, format: int64, description: "Set while aggregates are kept small, because it has refused larger ones."}
        backlogItems: {type: integer, format: int64}
        backlogBytes: {type: integer, format: int64}
        oldest: {type: string, format: date-time, description: "When the oldest waiting item was received."}
        heldItems: {type: integer, format: int64, description: "Of feeds that are being retried."}
        heldFeeds: {type: integer, format: int64}
        failedItems: {type: integer, format: int64, description: "Set aside."}
        failedBytes: {type: integer, format: int64}
        deliveredItems: {type: integer, format: int64}
        deliveredBytes: {type: integer, format: int64}
        lastDelivery: {type: string, format: date-time}
        lastError: {type: string}
        lastErrorTime: {type: string, format: date-time}
        nextRetry: {type: string, format: date-time}
    SetAside:
      type: object
      description: An aggregate that is set aside, all that is held of one feed and type, or damage to the spool.
      required: [node, id, destination, feed, type, items, bytes, time, message, file]
      properties:
        node: {type: string}
        id: {type: string}
        destination: {type: string, description: "Empty for damage to the spool."}
        feed: {type: string}
        type: {type: string}
        items: {type: integer, format: int64}
        bytes: {type: integer, format: int64}
        time: {type: string, format: date-time}
        httpStatus: {type: integer, format: int64}
        stroomStatus: {type: integer, format: int64}
        message: {type: string}
        file: {type: string}
        held: {type: boolean, description: "It is still being retried."}
        damaged: {type: boolean, description: "It cannot be retried."}
