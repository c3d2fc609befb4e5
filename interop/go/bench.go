package main

import (
	"context"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// timed gives the seconds, on the clock and on the CPU, that count steps took.
func timed(count int, step func(int)) reply {
	wall, cpu := time.Now(), cpuTime()
	for i := range count {
		step(i)
	}
	return reply{"wall": time.Since(wall).Seconds(), "cpu": (cpuTime() - cpu).Seconds()}
}

// securer runs both ends of a handshake over a pair of connections.
func securer() func(net.Conn, net.Conn) (net.Conn, net.Conn) {
	serverKey := newKey("ed25519")
	serverID := must(peer.IDFromPrivateKey(serverKey))
	server := must(noise.New(noise.ID, serverKey, nil))
	client := must(noise.New(noise.ID, newKey("ed25519"), nil))
	return func(near, far net.Conn) (net.Conn, net.Conn) {
		inbound := make(chan net.Conn)
		go func() { inbound <- must(server.SecureInbound(context.Background(), far, "")) }()
		return must(client.SecureOutbound(context.Background(), near, serverID)), <-inbound
	}
}

func tcpPair(listener net.Listener) (net.Conn, net.Conn) {
	return must(net.Dial("tcp", listener.Addr().String())), must(listener.Accept())
}

func benchNoise(r request) reply {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	secure, pair := securer(), net.Pipe
	if r.Work != "handshake in memory" {
		pair = func() (net.Conn, net.Conn) { return tcpPair(listener) }
	}
	pairs := make([][2]net.Conn, r.Count)
	if r.Work == "stream" {
		pairs = pairs[:1]
	}
	for i := range pairs {
		pairs[i][0], pairs[i][1] = pair()
		defer pairs[i][0].Close()
		defer pairs[i][1].Close()
	}
	if r.Work != "stream" {
		return timed(r.Count, func(i int) { secure(pairs[i][0], pairs[i][1]) })
	}
	near, far := secure(pairs[0][0], pairs[0][1])
	received := make([]byte, len(r.Message))
	return timed(1, func(int) {
		go func() {
			for range r.Count {
				must(near.Write(r.Message))
			}
		}()
		for range r.Count {
			must(io.ReadFull(far, received))
		}
	})
}

func benchIDs(r request) reply {
	keys, ids := make([][]byte, r.Count), make([]string, r.Count)
	for i := range keys {
		key := newKey("ed25519").GetPublic()
		keys[i], ids[i] = must(crypto.MarshalPublicKey(key)), must(peer.IDFromPublicKey(key)).String()
	}
	if r.Work == "id parse" {
		return timed(r.Count, func(i int) { must(peer.Decode(ids[i])) })
	}
	return timed(r.Count, func(i int) {
		ids[i] = must(peer.IDFromPublicKey(must(crypto.UnmarshalPublicKey(keys[i])))).String()
	})
}

func bench(r request) reply {
	switch {
	case r.Address != "":
		return benchClient(r)
	case r.Work == "serve requests":
		return serveRequests()
	case r.Work == "usage":
		return reply{"cpu": cpuTime().Seconds()}
	case r.Work == "sign":
		key := r.key()
		return timed(r.Count, func(int) { must(key.Sign(r.Message)) })
	case r.Work == "verify":
		key, signature := r.key().GetPublic(), must(r.key().Sign(r.Message))
		return timed(r.Count, func(int) { must(key.Verify(r.Message, signature)) })
	case strings.HasPrefix(r.Work, "id "):
		return benchIDs(r)
	}
	return benchNoise(r)
}
