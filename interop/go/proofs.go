package main

import (
	"crypto/x509"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/multiformats/go-multiaddr"
)

func sealed(content record.Record, r request) hexBytes {
	return must(must(record.Seal(content, r.key())).Marshal())
}

func sealRecord(r request) reply {
	content := peer.NewPeerRecord()
	content.PeerID = must(peer.IDFromPrivateKey(r.key()))
	for _, text := range r.Addresses {
		content.Addrs = append(content.Addrs, must(multiaddr.NewMultiaddr(text)))
	}
	return reply{"envelope": sealed(content, r), "seq": content.Seq}
}

func openRecord(r request) reply {
	var content peer.PeerRecord
	envelope := must(record.ConsumeTypedEnvelope(r.Envelope, &content))
	if !content.PeerID.MatchesPublicKey(envelope.PublicKey) {
		check(errors.New("the signer is not the record's peer"))
	}
	var packed [][]byte
	for _, address := range content.Addrs {
		packed = append(packed, address.Bytes())
	}
	return reply{"peer_id": content.PeerID, "seq": content.Seq, "addresses": content.Addrs, "packed": hexList(packed)}
}

func parseAddress(r request) reply {
	return reply{"packed": hexBytes(must(multiaddr.NewMultiaddr(r.Text)).Bytes())}
}

// note is a record of any bytes under any domain.
type note struct {
	domain  string
	payload []byte
}

func (n *note) Domain() string                    { return n.domain }
func (n *note) Codec() []byte                     { return []byte("/note") }
func (n *note) MarshalRecord() ([]byte, error)    { return n.payload, nil }
func (n *note) UnmarshalRecord(data []byte) error { n.payload = data; return nil }

func sealEnvelope(r request) reply { return reply{"envelope": sealed(&note{r.Domain, r.Message}, r)} }

func openEnvelope(r request) reply {
	content := note{domain: r.Domain}
	envelope := must(record.ConsumeTypedEnvelope(r.Envelope, &content))
	result := describePublic(envelope.PublicKey)
	result["payload_type"] = hexBytes(envelope.PayloadType)
	result["message"] = hexBytes(content.payload)
	return result
}

func createCertificate(r request) reply {
	config, _ := must(libp2ptls.NewIdentity(r.key())).ConfigForPeer("")
	return reply{"certificate": hexBytes(config.Certificates[0].Certificate[0])}
}

func verifyCertificate(r request) reply {
	chain := []*x509.Certificate{must(x509.ParseCertificate(r.Certificate))}
	return describePublic(must(libp2ptls.PubKeyFromCertChain(chain)))
}
