package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"

	flynn "github.com/flynn/noise"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/security/noise/pb"
)

// overheard keeps the extensions that go-libp2p read from a payload.
type overheard struct{ extensions *pb.NoiseExtensions }

func (o *overheard) Send(context.Context, net.Conn, peer.ID) *pb.NoiseExtensions { return nil }

func (o *overheard) Received(_ context.Context, _ net.Conn, extensions *pb.NoiseExtensions) error {
	o.extensions = extensions
	return nil
}

// deliver plays the initiator of Noise XX, with any bytes as its payload.
func deliver(conn net.Conn, state *flynn.HandshakeState, payload []byte) {
	// A step that fails leaves the responder without a payload, and it reports that.
	defer conn.Close()
	send := func(payload []byte) {
		message, _, _, _ := state.WriteMessage(nil, payload)
		conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(message))), message...))
	}
	send(nil)
	var size uint16
	binary.Read(conn, binary.BigEndian, &size)
	second := make([]byte, size)
	io.ReadFull(conn, second)
	state.ReadMessage(nil, second)
	send(payload)
}

var responderKey = newKey("ed25519")

// verifyPayload has go-libp2p judge a Noise payload, which it does only inside a handshake.
// So the request holds the private half of the static key that the payload vouches for.
func verifyPayload(r request) reply {
	state := must(flynn.NewHandshakeState(flynn.Config{
		CipherSuite:   flynn.NewCipherSuite(flynn.DH25519, flynn.CipherChaChaPoly, flynn.HashSHA256),
		Pattern:       flynn.HandshakeXX,
		Initiator:     true,
		StaticKeypair: must(flynn.DH25519.GenerateKeypair(bytes.NewReader(r.StaticPrivateKey))),
	}))
	var heard overheard
	transport := must(noise.New(noise.ID, responderKey, nil))
	responder := must(transport.WithSessionOptions(noise.EarlyData(nil, &heard)))
	near, far := net.Pipe()
	defer near.Close()
	go deliver(far, state, r.Payload)
	result := describePublic(must(responder.SecureInbound(context.Background(), near, "")).RemotePublicKey())
	result["stream_muxers"] = append([]string{}, heard.extensions.GetStreamMuxers()...)
	result["webtransport_certhashes"] = hexList(heard.extensions.GetWebtransportCerthashes())
	return result
}
