package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
)

const (
	echoProtocol = "/echo/1.0.0"
	// Reads to the end of the stream, and answers with the SHA-256 of what it read.
	fileProtocol = "/file/1.0.0"
	// Reads to the end of the stream, and answers with the number of bytes, in 8 bytes.
	sinkProtocol = "/sink/1.0.0"
	// The same again, since a stock node allows one peer only about 64 streams of a protocol.
	secondSinkProtocol = "/sink/2.0.0"
	// Reads a write size and a count, in 8 bytes each, and makes that many writes.
	sourceProtocol = "/source/1.0.0"
	// Waits 1.5 s, and reads to the end of the stream. readLate tells how much came.
	lateProtocol = "/late/1.0.0"
	// Reads nothing, and resets the stream with an error code that would make a large window.
	refusingProtocol = "/refusing/1.0.0"
)

var lateCounts = make(chan int64, 16)

func readLate(request) reply {
	select {
	case count := <-lateCounts:
		return reply{"bytes": count}
	case <-time.After(timeout):
		panic(refusal{errors.New("no stream came")})
	}
}

func handle(id protocol.ID, handler func(network.Stream) error) {
	node.SetStreamHandler(id, func(stream network.Stream) {
		if handler(stream) != nil {
			stream.Reset()
		}
		stream.Close()
	})
}

// drain reads to the end in large pieces. io.Discard alone would read 8 KiB at a time.
func drain(stream io.Reader) (int64, error) {
	return io.CopyBuffer(struct{ io.Writer }{io.Discard}, stream, make([]byte, 64<<10))
}

func serveStreams() {
	handle(echoProtocol, func(stream network.Stream) error {
		_, err := io.Copy(stream, stream)
		return err
	})
	handle(fileProtocol, func(stream network.Stream) error {
		digest := sha256.New()
		_, err := io.Copy(digest, stream)
		if err == nil {
			_, err = stream.Write(digest.Sum(nil))
		}
		return err
	})
	sink := func(stream network.Stream) error {
		count, err := drain(stream)
		if err == nil {
			err = binary.Write(stream, binary.BigEndian, count)
		}
		return err
	}
	handle(lateProtocol, func(stream network.Stream) error {
		time.Sleep(1500 * time.Millisecond)
		count, err := drain(stream)
		lateCounts <- count
		return err
	})
	handle(refusingProtocol, func(stream network.Stream) error {
		time.Sleep(200 * time.Millisecond)
		return stream.ResetWithError(1_000_000)
	})
	handle(sinkProtocol, sink)
	handle(secondSinkProtocol, sink)
	handle(sourceProtocol, func(stream network.Stream) error {
		var order struct{ Size, Count uint64 }
		err := binary.Read(stream, binary.BigEndian, &order)
		block := make([]byte, min(order.Size, 1<<20))
		for ; err == nil && order.Count > 0; order.Count-- {
			_, err = stream.Write(block)
		}
		return err
	})
}

// identify reports what go-libp2p itself learns on a new connection.
func identify(r request) reply {
	id := r.target()
	check(node.Network().ClosePeer(id))
	events := must(node.EventBus().Subscribe([]any{
		new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerIdentificationFailed),
	}))
	defer events.Close()
	connect(r)
	for deadline := time.After(timeout); ; {
		select {
		case <-deadline:
			check(errors.New("identify was not answered"))
		case e := <-events.Out():
			if failed, ok := e.(event.EvtPeerIdentificationFailed); ok && failed.Peer == id {
				check(failed.Reason)
			}
			if info, ok := e.(event.EvtPeerIdentificationCompleted); ok && info.Peer == id {
				return reply{
					"peer_id":          info.Peer,
					"agent":            info.AgentVersion,
					"protocols":        info.Protocols,
					"addresses":        info.ListenAddrs,
					"observed_address": info.ObservedAddr,
					"signed_record":    info.SignedPeerRecord != nil,
				}
			}
		}
	}
}

func pingPeer(r request) reply {
	limited, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	result, answered := <-ping.Ping(limited, node, r.target())
	if !answered {
		check(limited.Err())
	}
	check(result.Error)
	return reply{"seconds": result.RTT.Seconds()}
}

func openStream(id peer.ID, name protocol.ID) (network.Stream, error) {
	stream, err := node.NewStream(context.Background(), id, name)
	if err == nil {
		err = stream.SetDeadline(time.Now().Add(2 * timeout))
	}
	return stream, err
}

// exchange writes count copies of a block on a new stream, ends it, and returns the answer.
func exchange(id peer.ID, name protocol.ID, block []byte, count int) ([]byte, error) {
	stream, err := openStream(id, name)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	written := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < count && err == nil; i++ {
			_, err = stream.Write(block)
		}
		written <- errors.Join(err, stream.CloseWrite())
	}()
	answer, err := io.ReadAll(stream)
	return answer, errors.Join(err, <-written)
}

// concurrently runs count copies of the work, and refuses the request if any fails.
func concurrently(count int, work func() error) {
	results := make(chan error, count)
	for range count {
		go func() { results <- work() }()
	}
	for range count {
		check(<-results)
	}
}

func echo(r request) reply {
	id := r.target()
	concurrently(r.Streams, func() error {
		sent := make([]byte, r.Size)
		rand.Read(sent)
		answer, err := exchange(id, echoProtocol, sent, 1)
		if err == nil && !bytes.Equal(answer, sent) {
			return errors.New("the echo differs")
		}
		return err
	})
	return reply{"bytes": r.Streams * r.Size}
}
