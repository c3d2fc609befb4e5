package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"
)

// benchClient times this host as the client of the node at the request's address.
func benchClient(r request) reply {
	id := r.target()
	check(node.Network().ClosePeer(id))
	defer node.Network().ClosePeer(id)
	if r.Work == "connect" {
		return timed(1, func(int) {
			if string(must(exchange(id, echoProtocol, []byte("?"), 1))) != "?" {
				check(errors.New("the echo differs"))
			}
		})
	}
	connect(r)
	if r.Work == "requests" {
		return benchRequests(r, id)
	}
	total, block := int64(r.Size*r.Count), make([]byte, r.Size)
	var opened atomic.Int32
	move := func() (int64, error) {
		sink := []protocol.ID{sinkProtocol, secondSinkProtocol}[opened.Add(1)%2]
		answer, err := exchange(id, sink, block, r.Count)
		if err != nil {
			return 0, err
		}
		return int64(binary.BigEndian.Uint64(answer)), nil
	}
	if r.Work == "download" {
		move = func() (int64, error) {
			stream := must(openStream(id, sourceProtocol))
			defer stream.Close()
			check(binary.Write(stream, binary.BigEndian, []int64{int64(r.Size), int64(r.Count)}))
			return drain(stream)
		}
	}
	return timed(1, func(int) {
		concurrently(r.Streams, func() error {
			moved, err := move()
			if err == nil && moved != total {
				return fmt.Errorf("%d bytes moved, of %d", moved, total)
			}
			return err
		})
	})
}

// serveTCP serves a new loopback port until the program ends, and returns its number.
func serveTCP(handler func(*net.TCPConn)) int {
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	go func() {
		for {
			connection := must(listener.AcceptTCP())
			go func() {
				defer connection.Close()
				handler(connection)
			}()
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

// tcpSink is the sink protocol on bare TCP.
func tcpSink(request) reply {
	return reply{"port": serveTCP(func(connection *net.TCPConn) {
		count, _ := drain(struct{ io.Reader }{connection})
		binary.Write(connection, binary.BigEndian, count)
	})}
}

// copyLate delivers each piece after the delay, and reads on meanwhile.
func copyLate(to, from *net.TCPConn, delay time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	pieces := make(chan piece, 4096)
	go func() {
		defer close(pieces)
		for buffer := make([]byte, 256<<10); ; {
			size, err := from.Read(buffer)
			if err != nil {
				return
			}
			pieces <- piece{append([]byte(nil), buffer[:size]...), time.Now().Add(delay)}
		}
	}()
	for next := range pieces {
		time.Sleep(time.Until(next.due))
		to.Write(next.data)
	}
	to.CloseWrite()
}

// relay gives another address for a loopback TCP address, which adds to each round trip.
func relay(r request) reply {
	parts, delay := strings.Split(r.Address, "/"), time.Duration(r.Milliseconds)*time.Millisecond/2
	target := "127.0.0.1:" + parts[4]
	parts[4] = fmt.Sprint(serveTCP(func(near *net.TCPConn) {
		if far, err := net.Dial("tcp", target); err == nil {
			defer far.Close()
			go copyLate(far.(*net.TCPConn), near, delay)
			copyLate(near, far.(*net.TCPConn), delay)
		}
	}))
	return reply{"address": strings.Join(parts, "/")}
}
