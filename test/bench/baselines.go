package main

import (
	"io"
	"net"
	"net/http"
	"path/filepath"
	"sync"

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
