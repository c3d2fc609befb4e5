// ENRs and enode URLs, written and read by go-ethereum.
package main

import (
	"encoding/hex"
	"net"
	"net/netip"

	geth "github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/p2p/enr"
	"github.com/ethereum/go-ethereum/rlp"
)

// node is what a record says. Hosts and Ports go by the names of an ENR's entries.
type node struct {
	Text     string            `json:"text"`
	Sequence uint64            `json:"sequence"`
	Hosts    map[string]string `json:"hosts"`
	Ports    map[string]uint16 `json:"ports"`
}

func writeNode(wanted node, secret []byte) map[string]string {
	var record enr.Record
	for _, host := range wanted.Hosts {
		record.Set(enr.IP(net.ParseIP(host)))
	}
	for name, port := range wanted.Ports {
		record.Set(enr.WithEntry(name, port))
	}
	record.SetSeq(wanted.Sequence)
	check(enode.SignV4(&record, must(geth.ToECDSA(secret))))
	signed := must(enode.New(enode.ValidSchemes, &record))
	return map[string]string{"enr": signed.String(), "enode": signed.URLv4()}
}

func readNode(text string) map[string]any {
	parsed := must(enode.Parse(enode.ValidSchemes, text))
	hosts, ports := map[string]string{}, map[string]uint16{}
	var ip4, ip6 netip.Addr
	if parsed.Load((*enr.IPv4Addr)(&ip4)) == nil {
		hosts["ip"] = ip4.String()
	}
	if parsed.Load((*enr.IPv6Addr)(&ip6)) == nil {
		hosts["ip6"] = ip6.String()
	}
	if name := parsed.Hostname(); name != "" {
		hosts["dns"] = name
	}
	for _, name := range []string{"tcp", "udp", "quic", "tcp6", "udp6", "quic6"} {
		var port uint16
		if parsed.Load(enr.WithEntry(name, &port)) == nil {
			ports[name] = port
		}
	}
	return map[string]any{
		"id":       parsed.ID().String(),
		"key":      hex.EncodeToString(geth.FromECDSAPub(parsed.Pubkey())[1:]),
		"sequence": parsed.Seq(),
		"hosts":    hosts,
		"ports":    ports,
	}
}

// readEntry gives one entry of an ENR, still in RLP.
func readEntry(text, name string) map[string]string {
	var value rlp.RawValue
	check(must(enode.Parse(enode.ValidSchemes, text)).Load(enr.WithEntry(name, &value)))
	return map[string]string{"rlp": hex.EncodeToString(value)}
}
