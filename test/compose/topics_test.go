//go:build docker

package compose

import (
	"crypto/rand"
	"encoding/base64"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"feedgate/store/identity/issue"
	"feedgate/test/testnode"
	"feedgate/test/testutil"
)

func throughNginx(path string) string {
	return "https://127.0.0.1:" + os.Getenv("FEEDGATE_COMPOSE_PORT") + path
}

// publishMessage puts a message on a new topic, and returns a check that it can still be pulled.
func publishMessage(t *testing.T) (expectKept func()) {
	key, name := rand.Text()+rand.Text(), rand.Text()
	roles, err := os.ReadFile("../../examples/argo/roles.json")
	testnode.Must(t, err)
	drop(t, "node1", issue.Identity{FileName: "smoke-roles.json", Data: roles})
	drop(t, "node1", issue.Identity{FileName: "smoke-users.json", Data: []byte(
		`{"users": [{"name": "smoke", "project": "smoke", "token": "` + key + `", "roles": ["admin"]}]}`)})

	client := newSender(t, false, nil).client
	call := func(method, path, body string) (reply []byte) {
		testutil.Until(t, method+" "+path+" succeeds", func() bool {
			request, err := http.NewRequest(method, throughNginx("/v1/projects/smoke/"+path), strings.NewReader(body))
			testnode.Must(t, err)
			request.Header.Set("x-api-key", key)
			response, err := client.Do(request)
			if err != nil {
				return false
			}
			defer response.Body.Close()
			reply, _ = io.ReadAll(response.Body)
			madeEarlier := method == http.MethodPut && response.StatusCode == http.StatusConflict
			return response.StatusCode == http.StatusOK || madeEarlier
		})
		return reply
	}
	data := base64.StdEncoding.EncodeToString([]byte(name))
	call(http.MethodPut, "topics/"+name, "")
	call(http.MethodPut, "subscriptions/"+name, `{"topic": "projects/smoke/topics/`+name+`"}`)
	call(http.MethodPost, "topics/"+name+":publish", `{"messages": [{"data": "`+data+`"}]}`)
	return func() {
		if pulled := call(http.MethodPost, "subscriptions/"+name+":pull", `{"maxMessages": "1"}`); !strings.Contains(string(pulled), data) {
			t.Errorf("pulled %s, want the message %s", pulled, data)
		}
		call(http.MethodDelete, "subscriptions/"+name, "")
		call(http.MethodDelete, "topics/"+name, "")
	}
}

func TestAWebSocketPassesThroughNginx(t *testing.T) {
	begin(t)
	options := &websocket.DialOptions{HTTPClient: newSender(t, false, nil).client}
	var conn *websocket.Conn
	testutil.Until(t, "the upgrade succeeds", func() bool {
		conn, _, _ = websocket.Dial(t.Context(), throughNginx("/stomp/v0"), options)
		return conn != nil
	})
	defer func() { _ = conn.CloseNow() }()
	testnode.Must(t, conn.Write(t.Context(), websocket.MessageText, []byte("CONNECT\naccept-version:1.2\n\n\x00")))
	if _, frame, err := conn.Read(testnode.Context(t)); err != nil || !strings.HasPrefix(string(frame), "ERROR") {
		t.Fatalf("CONNECT without a credential got %q, %v", frame, err)
	}
}
