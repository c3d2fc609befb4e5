package main

import (
	"crypto/elliptic"
	"crypto/rand"
	"errors"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

var kinds = []string{"ed25519", "secp256k1", "p256", "p384", "p521", "rsa"}

func newKey(kind string) crypto.PrivKey {
	curves := map[string]elliptic.Curve{"p256": elliptic.P256(), "p384": elliptic.P384(), "p521": elliptic.P521()}
	types := map[string]int{"ed25519": crypto.Ed25519, "secp256k1": crypto.Secp256k1, "rsa": crypto.RSA}
	var key crypto.PrivKey
	err := errors.New("unknown kind of key")
	if curve, found := curves[kind]; found {
		key, _, err = crypto.GenerateECDSAKeyPairWithCurve(curve, rand.Reader)
	} else if keyType, found := types[kind]; found {
		key, _, err = crypto.GenerateKeyPair(keyType, 2048)
	}
	return must(key, err)
}

func (r request) key() crypto.PrivKey { return must(crypto.UnmarshalPrivateKey(r.PrivateKey)) }

func describeID(id peer.ID) reply {
	return reply{"peer_id": id.String(), "cid": peer.ToCid(id).String()}
}

func describePublic(key crypto.PubKey) reply {
	result := describeID(must(peer.IDFromPublicKey(key)))
	result["public_key"] = hexBytes(must(crypto.MarshalPublicKey(key)))
	return result
}

func describePrivate(key crypto.PrivKey) reply {
	result := describePublic(key.GetPublic())
	result["private_key"] = hexBytes(must(crypto.MarshalPrivateKey(key)))
	return result
}

func generate(r request) reply { return describePrivate(newKey(r.Kind)) }

func readPrivateKey(r request) reply { return describePrivate(r.key()) }

func readPublicKey(r request) reply {
	return describePublic(must(crypto.UnmarshalPublicKey(r.PublicKey)))
}

func parseID(r request) reply { return describeID(must(peer.Decode(r.Text))) }

func sign(r request) reply { return reply{"signature": hexBytes(must(r.key().Sign(r.Message)))} }

func verify(r request) reply {
	if !must(must(crypto.UnmarshalPublicKey(r.PublicKey)).Verify(r.Message, r.Signature)) {
		check(errors.New("invalid signature"))
	}
	return reply{}
}
