package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"feedgate/node/localcluster"
)

const nginxConfig = `
daemon off; worker_processes auto; pid DIR/pid; error_log DIR/log; USER
events { worker_connections 1024; }
http {
  access_log off; keepalive_requests 1000000; client_max_body_size 0;
  client_body_temp_path DIR/temp; proxy_temp_path DIR/t1; fastcgi_temp_path DIR/t2; uwsgi_temp_path DIR/t3; scgi_temp_path DIR/t4;
  SERVER
}`

// nginx itself names each file at /any, so that wrk can send it one prepared request, as it does to feedgate.
const webDAV = `server {
  listen ADDRESS; root DIR; dav_methods PUT; create_full_put_path on;
  location = /any { rewrite ^ /files/$connection-$connection_requests break; }
}`

// startNginx runs one with the given part of an http block, in a new directory.
func (r *run) startNginx(server string) (url string, stop func()) {
	dir, address, user := r.folder(), r.address(), ""
	if os.Getuid() == 0 {
		user = "user root;"
	}
	config, text := filepath.Join(dir, "nginx.conf"), strings.Replace(nginxConfig, "SERVER", server, 1)
	r.must(os.WriteFile(config, []byte(strings.NewReplacer("DIR", dir, "ADDRESS", address, "USER", user).Replace(text)), 0o600))
	nginx := exec.Command("nginx", "-c", config, "-e", filepath.Join(dir, "log"))
	nginx.Stderr = os.Stderr
	r.must(nginx.Start())
	stop = func() {
		_ = nginx.Process.Signal(syscall.SIGTERM)
		_ = nginx.Wait()
	}
	r.later(stop)
	url = "http://" + address
	r.must(localcluster.Until(r.ctx, "nginx answers", func() bool { return localcluster.Get(r.ctx, url).Status != 0 }))
	return url, stop
}

// nginxRate is one round of WebDAV PUT, a new file for each request. nginx never syncs.
// Unless the request is prepared, wrk builds each one to name its file, on the same cores.
// The files stay until the benchmark ends: ext4 is slow to reuse inodes that were just freed, which would handicap nginx.
func (r *run) nginxRate(prepared bool) float64 {
	url, stop := r.startNginx(webDAV)
	defer syscall.Sync() // so that the next contender does not pay for these files
	defer stop()
	if prepared {
		return r.rate(url+"/any", `wrk.method = "PUT"`, nil).rate
	}
	return r.rate(url, filePerRequestLua, nil).rate
}

// nginxSyncedRate is nginxRate for another body, with one sync at the end of the round counted in its time.
func (r *run) nginxSyncedRate(connections int, bodyLua string) float64 {
	url, stop := r.startNginx(webDAV)
	defer stop()
	return r.rateOn(connections, url+"/any", bodyLua+`wrk.method = "PUT"`, nil).including(syscall.Sync)
}

// balancer returns the URL of an nginx that spreads requests over the nodes, as in docs/load-balancers.md without TLS.
func (r *run) balancer(nodes []*localcluster.Node) string {
	var servers strings.Builder
	for _, n := range nodes {
		fmt.Fprintf(&servers, "server %s; ", n.Listen)
	}
	url, _ := r.startNginx("upstream nodes { " + servers.String() + `keepalive 64; }
		server { listen ADDRESS; client_body_buffer_size 256k; location / { proxy_pass http://nodes; proxy_http_version 1.1; proxy_set_header Connection ""; } }`)
	return url + "/datafeed"
}
