package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/conngater"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

const patience = 20 * time.Second

// witness notes each peer that dials us and proves itself, before any muxer is agreed on.
type witness struct {
	connmgr.ConnectionGater
	seen chan peer.ID
}

func (w witness) InterceptSecured(direction network.Direction, id peer.ID, _ network.ConnMultiaddrs) bool {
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
	watcher witness
)

func start(r request) reply {
	if node != nil {
		check(node.Close())
	}
	watcher = witness{must(conngater.NewBasicConnectionGater(nil)), make(chan peer.ID, 64)}
	// The default security is TLS, then Noise, so a dial also tests our refusal of the first.
	options := []libp2p.Option{
		libp2p.Identity(r.key()),
		libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.ConnectionGater(watcher),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
	}
	if r.Security == "tls" {
		options = append(options, libp2p.Security(libp2ptls.ID, libp2ptls.New))
	}
	node = must(libp2p.New(options...))
	address := fmt.Sprintf("%s/p2p/%s", node.Network().ListenAddresses()[0], node.ID())
	return reply{"peer_id": node.ID(), "address": address}
}

func dial(r request) reply {
	target := must(peer.AddrInfoFromString(r.Address))
	node.Peerstore().AddAddrs(target.ID, target.Addrs, time.Minute)
	limited, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	// Host.Connect would wait for the identify protocol, which is not under test.
	return reply{"peer_id": must(node.Network().DialPeer(limited, target.ID)).RemotePeer()}
}

// connect is the call that applications make, and `ipfs swarm connect` too.
func connect(r request) reply {
	target := must(peer.AddrInfoFromString(r.Address))
	limited, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	check(node.Connect(limited, *target))
	return reply{"peer_id": target.ID}
}

func accepted(request) reply {
	select {
	case id := <-watcher.seen:
		return reply{"peer_id": id}
	case <-time.After(patience):
		panic(refusal{errors.New("no peer proved itself")})
	}
}
