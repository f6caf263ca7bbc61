package main

import (
	"archive/zip"
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"feedgate/fsm"
	"feedgate/node/localcluster"
	"feedgate/test/faults/history"
)

// manner is how the HTTP destination behaves.
type manner int

const (
	taking   manner = iota
	down            // nothing listens, so the data stays in the spools
	refusing        // heldFeed fails for now and refusedFeed for good, so the data moves into zips
)

const (
	heldFeed    = "HELD"
	refusedFeed = "REFUSED"
	stroomPort  = "8099"
)

// stroom is the HTTP destination of a lab. It runs in the suite, on the clients' side of the network.
type stroom struct {
	address string
	items   history.Log[history.Item]

	mu     sync.Mutex
	manner manner
	server *http.Server // nil while it is down
}

func (s *stroom) behave(m manner) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch s.manner = m; {
	case m == down && s.server != nil:
		defer func() { s.server = nil }()
		return s.server.Close()
	case m != down && s.server == nil:
		listener, err := net.Listen("tcp", s.address)
		if err != nil {
			return err
		}
		server := &http.Server{Handler: s, ReadHeaderTimeout: time.Minute}
		s.server = server
		go func() { _ = server.Serve(listener) }() // it ends with Close
	}
	return nil
}

func (s *stroom) is(m manner) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.manner == m
}

func (s *stroom) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	switch feed := r.Header.Get("Feed"); {
	case err != nil || feed == heldFeed && s.is(refusing):
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	case feed == refusedFeed && s.is(refusing):
		w.Header().Set("Stroom-Status", "110")
		w.WriteHeader(http.StatusNotAcceptable)
		return
	}
	archive, err := zip.NewReader(bytes.NewReader(body), int64(len(body)))
	if err == nil {
		err = localcluster.EachInZip(archive, func(item localcluster.Item) { s.items.Add(asFound(item)) })
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func asFound(item localcluster.Item) history.Item {
	return history.Item{ID: item.Meta.Get("ReceiptId"), Hash: fsm.Hash(item.Data)}
}

// misbehave is a fault of the destination, whichever node is named.
func misbehave(m manner) injector {
	return func(_ context.Context, l *lab, _ int) (func() error, error) {
		return func() error { return l.stroom.behave(taking) }, l.stroom.behave(m)
	}
}
