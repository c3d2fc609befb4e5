package main

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Reads one message of requestSize bytes, sends it back, and closes the stream.
const requestProtocol, requestSize = "/request/1.0.0", 100

func serveRequests() reply {
	handle(requestProtocol, func(stream network.Stream) error {
		message := make([]byte, requestSize)
		_, err := io.ReadFull(stream, message)
		if err == nil {
			_, err = stream.Write(message)
		}
		return err
	})
	return reply{}
}

func sendRequest(id peer.ID, message []byte) error {
	stream, err := node.NewStream(context.Background(), id, requestProtocol)
	if err != nil {
		return err
	}
	defer stream.Close()
	answer := make([]byte, len(message))
	if _, err = stream.Write(message); err == nil {
		_, err = io.ReadFull(stream, answer)
	}
	if err == nil && !bytes.Equal(answer, message) {
		return errors.New("the answer differs")
	}
	return err
}

// benchRequests times r.Streams clients at once, of which each makes r.Count requests in turn.
func benchRequests(r request, id peer.ID) reply {
	message := bytes.Repeat([]byte("?"), requestSize)
	check(sendRequest(id, message))
	return timed(1, func(int) {
		concurrently(r.Streams, func() (err error) {
			for i := 0; i < r.Count && err == nil; i++ {
				err = sendRequest(id, message)
			}
			return err
		})
	})
}
