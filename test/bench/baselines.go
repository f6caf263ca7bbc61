package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"feedgate/node/localcluster"
	"feedgate/store/spool/disk"
)

func (r *run) serve(address string, handler http.HandlerFunc) (url string) {
	listener, err := net.Listen("tcp", address)
	r.must(err)
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }()
	r.later(func() { _ = server.Close() })
	return "http://" + address
}

// serveDiscard runs a Go handler that reads the body and answers 200: the most that net/http can do.
func (r *run) serveDiscard(address string) (url string) {
	return r.serve(address, func(_ http.ResponseWriter, request *http.Request) { _, _ = io.Copy(io.Discard, request.Body) })
}

// serveAppend runs a Go handler that appends the body to one file, and answers 200 after a sync that requests share:
// the least that a durable receiver on net/http can do. It checks, describes and delivers nothing.
func (r *run) serveAppend(address string) (url string) {
	file, err := disk.OS{}.Create(filepath.Join(r.folder(), "log"), 0o600)
	r.must(err)
	r.later(func() { _ = file.Close() })
	log := &bareLog{file: file, next: new(bareBatch)}
	return r.serve(address, func(w http.ResponseWriter, request *http.Request) {
		body := make([]byte, max(0, request.ContentLength))
		if _, err := io.ReadFull(request.Body, body); err != nil || log.commit(body) != nil {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
}

type bareLog struct {
	mu   sync.Mutex
	next *bareBatch

	writing sync.Mutex
	file    disk.File
	length  int64
}

type bareBatch struct {
	bodies []byte
	once   sync.Once
	err    error
}

// commit has the first request of a batch write it, once the batch before is synced.
func (l *bareLog) commit(body []byte) error {
	l.mu.Lock()
	b := l.next
	b.bodies = append(b.bodies, body...)
	l.mu.Unlock()
	b.once.Do(func() {
		l.writing.Lock()
		defer l.writing.Unlock()
		l.mu.Lock()
		l.next = &bareBatch{bodies: make([]byte, 0, len(b.bodies))}
		l.mu.Unlock()
		if _, b.err = l.file.WriteAt(b.bodies, l.length); b.err == nil {
			l.length, b.err = l.length+int64(len(b.bodies)), l.file.Sync()
		}
	})
	return b.err
}

const nginxConfig = `
daemon off; worker_processes auto; pid DIR/pid; error_log DIR/log; USER
events { worker_connections 1024; }
http {
  access_log off; keepalive_requests 1000000;
  client_body_temp_path DIR/temp; proxy_temp_path DIR/t1; fastcgi_temp_path DIR/t2; uwsgi_temp_path DIR/t3; scgi_temp_path DIR/t4;
  server { listen ADDRESS; root DIR; dav_methods PUT; create_full_put_path on; }
}`

// nginxRate is one round of WebDAV PUT, a new file for each request, into a new directory. nginx never syncs.
// The files stay until the benchmark ends: ext4 is slow to reuse inodes that were just freed, which would handicap nginx.
func (r *run) nginxRate() float64 {
	dir, address, user := r.folder(), r.address(), ""
	if os.Getuid() == 0 {
		user = "user root;"
	}
	config := filepath.Join(dir, "nginx.conf")
	r.must(os.WriteFile(config, []byte(strings.NewReplacer("DIR", dir, "ADDRESS", address, "USER", user).Replace(nginxConfig)), 0o600))
	nginx := exec.Command("nginx", "-c", config, "-e", filepath.Join(dir, "log"))
	nginx.Stderr = os.Stderr
	r.must(nginx.Start())
	defer func() {
		_ = nginx.Process.Signal(syscall.SIGTERM)
		_ = nginx.Wait()
		syscall.Sync() // so that the next contender does not pay for these files
	}()
	url := "http://" + address
	r.must(localcluster.Until(r.ctx, "nginx answers", func() bool { return localcluster.Get(r.ctx, url).Status != 0 }))
	return r.rate(url, filePerRequestLua, nil).rate
}
