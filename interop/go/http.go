package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	auth "github.com/libp2p/go-libp2p/p2p/http/auth"
)

func init() {
	operations["http_serve"] = httpServe
	operations["http_client"] = httpClient
	operations["http_post"] = httpPost
	operations["http_bench"] = httpBench
}

// From the start of a name, since a random base64 value may end in sig= too.
var holdsProof = regexp.MustCompile(`[ ,](sig|bearer)="`)

var (
	authServer *httptest.Server
	authClient *auth.ClientPeerIDAuth
)

type peerHandler = func(peer.ID, http.ResponseWriter, *http.Request)

func behindPeerAuth(key crypto.PrivKey, tokenTTL time.Duration, next peerHandler) http.Handler {
	return &auth.ServerPeerIDAuth{
		PrivKey:         key,
		TokenTTL:        tokenTTL,
		NoTLS:           true,
		ValidHostnameFn: func(host string) bool { return strings.HasPrefix(host, "127.0.0.1:") },
		Next:            next,
	}
}

// httpServe replaces the running server. Its tokens last Count milliseconds; below zero, they are
// issued already expired.
func httpServe(r request) reply {
	if authServer != nil {
		authServer.Close()
	}
	var posts atomic.Int64
	echo := func(id peer.ID, w http.ResponseWriter, req *http.Request) {
		if req.Method == http.MethodPost {
			body, _ := io.ReadAll(req.Body)
			json.NewEncoder(w).Encode(reply{"peer_id": id, "body": string(body), "seen": posts.Add(1)})
		}
	}
	handler := behindPeerAuth(r.key(), time.Duration(r.Count)*time.Millisecond, echo)
	routes := http.NewServeMux()
	routes.Handle("/client-starts", handler)
	routes.Handle("POST /post-only", handler)
	routes.HandleFunc("/server-starts", func(w http.ResponseWriter, req *http.Request) {
		if !holdsProof.MatchString(req.Header.Get("Authorization")) {
			req.Header.Del("Authorization")
		}
		handler.ServeHTTP(w, req)
	})
	// As a CORS layer does.
	routes.Handle("/cors", handler)
	routes.HandleFunc("OPTIONS /cors", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	})
	authServer = httptest.NewServer(routes)
	return reply{"url": authServer.URL}
}

// httpClient replaces the client, and so forgets its tokens.
func httpClient(r request) reply {
	authClient = &auth.ClientPeerIDAuth{PrivKey: r.key()}
	return reply{}
}

func authenticatedDo(client *auth.ClientPeerIDAuth, method, url string, body []byte) reply {
	req := must(http.NewRequest(method, url, bytes.NewReader(body)))
	id, response, err := client.AuthenticatedDo(http.DefaultClient, req)
	check(err)
	defer response.Body.Close()
	text := string(must(io.ReadAll(response.Body)))
	return reply{"peer_id": id, "status": response.StatusCode, "text": text}
}

func httpPost(r request) reply {
	return authenticatedDo(authClient, http.MethodPost, r.Address, []byte(r.Text))
}

// httpBench times GET requests, both ends, on one connection.
func httpBench(r request) reply {
	noContent := func(_ peer.ID, w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	}
	server := httptest.NewServer(behindPeerAuth(newKey("ed25519"), time.Hour, noContent))
	defer server.Close()
	client := &auth.ClientPeerIDAuth{PrivKey: newKey("ed25519")}
	authenticatedDo(client, http.MethodGet, server.URL, nil)
	return timed(r.Count, func(int) {
		if r.Work == "first request" {
			client = &auth.ClientPeerIDAuth{PrivKey: client.PrivKey}
		}
		authenticatedDo(client, http.MethodGet, server.URL, nil)
	})
}
