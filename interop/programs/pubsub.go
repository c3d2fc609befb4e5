// Pubsub messages, signed and verified by go-libp2p-pubsub. It exports neither step, so each
// request runs a router of its own, on a network that exists only in memory.
package main

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	mocknet "github.com/libp2p/go-libp2p/p2p/net/mock"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

const patience = 30 * time.Second

// rejections ends a context with the router's reason for dropping a message.
type rejections context.CancelCauseFunc

func (cancel rejections) Trace(event *pb.TraceEvent) {
	if rejected := event.GetRejectMessage(); rejected != nil {
		cancel(errors.New(rejected.GetReason()))
	}
}

func describe(message *pubsub.Message) map[string]any {
	return map[string]any{
		"peer_id":  peer.ID(message.From).String(),
		"topic":    message.GetTopic(),
		"data":     hex.EncodeToString(message.Data),
		"sequence": hex.EncodeToString(message.Seqno),
		"message":  hex.EncodeToString(must(proto.Marshal(message.Message))),
	}
}

// signMessage takes the key as libp2p's protobuf.
func signMessage(key []byte, name string, data []byte) map[string]any {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	network := mocknet.New()
	defer network.Close()
	address := multiaddr.StringCast("/ip4/127.0.0.1/tcp/1")
	author := must(network.AddPeer(must(crypto.UnmarshalPrivateKey(key)), address))
	topic := must(must(pubsub.NewFloodSub(ctx, author)).Join(name))
	subscription := must(topic.Subscribe())
	check(topic.Publish(ctx, data))
	return describe(must(subscription.Next(ctx)))
}

// verifyMessage has one peer pass the bytes, just as they are, to another peer's router.
func verifyMessage(name string, message []byte) map[string]any {
	limited, stop := context.WithTimeout(context.Background(), patience)
	defer stop()
	ctx, reject := context.WithCancelCause(limited)
	defer reject(nil)
	network := must(mocknet.FullMeshLinked(2))
	defer network.Close()
	sender, receiver := network.Hosts()[0], network.Hosts()[1]
	router := must(pubsub.NewFloodSub(ctx, receiver, pubsub.WithEventTracer(rejections(reject))))
	subscription := must(must(router.Join(name)).Subscribe())
	must(network.ConnectPeers(sender.ID(), receiver.ID()))
	stream := must(sender.NewStream(ctx, receiver.ID(), pubsub.FloodSubID))
	rpc := protowire.AppendBytes(protowire.AppendTag(nil, 2, protowire.BytesType), message)
	must(stream.Write(append(binary.AppendUvarint(nil, uint64(len(rpc))), rpc...)))
	delivered, err := subscription.Next(ctx)
	if err != nil {
		panic(context.Cause(ctx))
	}
	return describe(delivered)
}
