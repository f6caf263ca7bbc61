package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"feedgate/admin"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func TestOperatorsSeeTopicsAndARGOUsers(t *testing.T) {
	t.Parallel()
	n := startWithTopics(t, 1, "").Nodes[0]
	a := adminOf(t, n)
	subscribeTo(t, n, "t")
	callArgo(t, n, "POST", "topics/t:publish", batchOf("a", "b"))
	var list admin.TopicList
	testutil.Until(t, "the topic's log is known", func() bool {
		list = adminReply[admin.TopicList](a, "GET /api/topics", "")
		return list.Total == 1 && list.Topics[0].Log != nil
	})
	if topic := list.Topics[0]; topic.Subscriptions != 1 || topic.Log.Messages < 2 { // a publish that timed out is repeated
		t.Errorf("topics: %s", a.answered["listTopics"])
	}
	contains(t, "topics", testnode.Run(t, n, "topics"), list.Topics[0].Name)
	contains(t, "status", testnode.Run(t, n, "status"), "Topics: 1.")
	contains(t, "the metrics", a.call(http.StatusOK, "GET /metrics", ""), "\nfeedgate_topics 1\n", "\nfeedgate_messaging_ready 1\n")

	if identities := testnode.Run(t, n, "identities"); !strings.Contains(identities, "ARGO_USER") || strings.Contains(identities, "ARGO_ROLES") {
		t.Errorf("identities:\n%s", identities)
	}
	a.call(http.StatusOK, "PUT /api/files/more.json", `{"users": [{"name": "probe-2", "token": "0123456789abcdef0123456789abcdef", "service_roles": ["sender"]}]}`)
	explained := testnode.Try(t, n, "0123456789abcdef0123456789abcdef", "explain", "-", "--header", "x-api-key")
	contains(t, "explain", explained.Out, "allowed", "more.json entry 1", "ARGO_TOKEN")

	contains(t, "topics rm", testnode.Run(t, n, "topics", "rm", "ARGO.t"), "ARGO.t is deleted")
	contains(t, "status", testnode.Run(t, n, "status"), "Topics: 0.")

	const roles = `{"roles": [{"resource": "topics:publish", "roles": ["admin", "member"]}]}`
	a.call(http.StatusOK, "PUT /api/files/roles.json", roles)
	contains(t, "status", testnode.Try(t, n, "", "status").Out, "member get 403", "messaging.perResourceAuth")
	file, settings := filepath.Join(t.TempDir(), "roles.json"), filepath.Join(t.TempDir(), "open.yml")
	testnode.Must(t, os.WriteFile(file, []byte(roles), 0o600))
	testnode.Must(t, os.WriteFile(settings, []byte("messaging: {perResourceAuth: false}"), 0o600))
	contains(t, "check", testnode.Run(t, n, "check", file), "member get 403", "messaging.perResourceAuth")
	if said := testnode.Run(t, n, "check", file, settings); strings.Contains(said, "get 403") {
		t.Errorf("without ACLs, check says %s", said)
	}
}

// adminDeletesATopic uses a node of its own, because off's has messaging off, and adds the reply to off's.
func adminDeletesATopic(off adminAPI) {
	off.call(http.StatusConflict, "DELETE /api/topics/ARGO.t", "")
	n := startWithTopics(off.t, 1, "").Nodes[0]
	a := adminOf(off.t, n)
	callArgo(off.t, n, "PUT", "topics/t", "")
	a.call(http.StatusOK, "DELETE /api/topics/ARGO.t", "")
	a.call(http.StatusNotFound, "DELETE /api/topics/ARGO.t", "")
	a.call(http.StatusBadRequest, "DELETE /api/topics/a.b.c", "")
	off.answered["deleteTopic"] = a.answered["deleteTopic"]
}
