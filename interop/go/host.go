package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/p2p/net/conngater"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/p2p/transport/websocket"
)

const timeout = 20 * time.Second

// inboundLog notes each peer that dials us and proves itself, before any muxer is agreed on.
type inboundLog struct {
	connmgr.ConnectionGater
	seen chan peer.ID
}

func (w inboundLog) InterceptSecured(direction network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
	if direction == network.DirInbound {
		select {
		case w.seen <- id:
		default:
		}
	}
	return true
}

var (
	node    host.Host
	inbound inboundLog
)

var listenAddresses = map[string]string{
	"tcp":     "/ip4/127.0.0.1/tcp/0",
	"ws":      "/ip4/127.0.0.1/tcp/0/ws",
	"wss":     "/ip4/127.0.0.1/tcp/0/tls/ws",
	"quic-v1": "/ip4/127.0.0.1/udp/0/quic-v1",
}

var securityOptions = map[string]libp2p.Option{
	"noise": libp2p.Security(noise.ID, noise.New),
	"tls":   libp2p.Security(libp2ptls.ID, libp2ptls.New),
}

func lookUp[T any](table map[string]T, name string) T {
	value, known := table[name]
	if !known {
		check(fmt.Errorf("unknown name %q", name))
	}
	return value
}

func transportOption(r request) libp2p.Option {
	switch r.Transport {
	case "quic-v1":
		return libp2p.Transport(quic.NewTransport)
	case "ws":
		return libp2p.Transport(websocket.New)
	case "wss":
		// One self-signed web certificate, which the host both serves and trusts.
		pem, roots := []byte(r.WebPEM), x509.NewCertPool()
		roots.AppendCertsFromPEM(pem)
		served := []tls.Certificate{must(tls.X509KeyPair(pem, pem))}
		return libp2p.Transport(websocket.New,
			websocket.WithTLSConfig(&tls.Config{Certificates: served}),
			websocket.WithTLSClientConfig(&tls.Config{RootCAs: roots}))
	}
	return libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport())
}

func start(r request) reply {
	if node != nil {
		check(node.Close())
	}
	inbound = inboundLog{must(conngater.NewBasicConnectionGater(nil)), make(chan peer.ID, 64)}
	options := []libp2p.Option{
		libp2p.Identity(r.key()),
		libp2p.ListenAddrStrings(lookUp(listenAddresses, cmp.Or(r.Transport, "tcp"))),
		transportOption(r),
		libp2p.ConnectionGater(inbound),
		libp2p.UserAgent("go-libp2p"),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
	}
	// With none named, go-libp2p offers TLS, then Noise.
	for _, name := range r.Security {
		options = append(options, lookUp(securityOptions, name))
	}
	if r.SwarmKey != "" {
		key := must(pnet.DecodeV1PSK(strings.NewReader(r.SwarmKey)))
		options = append(options, libp2p.PrivateNetwork(key))
	}
	node = must(libp2p.New(options...))
	serveStreams()
	address := fmt.Sprintf("%s/p2p/%s", node.Network().ListenAddresses()[0], node.ID())
	return reply{"peer_id": node.ID(), "address": address}
}

// target makes the request's address the only one known for its peer, and returns that peer.
func (r request) target() peer.ID {
	info := must(peer.AddrInfoFromString(r.Address))
	node.Peerstore().ClearAddrs(info.ID)
	node.Peerstore().AddAddrs(info.ID, info.Addrs, time.Minute)
	node.Network().(*swarm.Swarm).Backoff().Clear(info.ID)
	return info.ID
}

// dial stops at the upgraded connection, where connect goes on to wait for identify.
func dial(r request) reply {
	limited, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return reply{"peer_id": must(node.Network().DialPeer(limited, r.target())).RemotePeer()}
}

// connect is the call that applications make, and `ipfs swarm connect` too.
func connect(r request) reply {
	limited, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	id := r.target()
	check(node.Connect(limited, peer.AddrInfo{ID: id}))
	return reply{"peer_id": id}
}

func accepted(request) reply {
	select {
	case id := <-inbound.seen:
		return reply{"peer_id": id}
	case <-time.After(timeout):
		panic(refusal{errors.New("no peer proved itself")})
	}
}
