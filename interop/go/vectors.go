package main

import "maps"

// vectors gives a fresh key of each kind, with all that go-libp2p derives from it.
func vectors() (all []reply) {
	for _, kind := range kinds {
		vector := describePrivate(newKey(kind))
		r := request{
			PrivateKey: vector["private_key"].(hexBytes),
			Message:    hexBytes("signed by go-libp2p"),
			Addresses:  []string{"/ip4/127.0.0.1/tcp/4001", "/ip6/::1/udp/4001/quic-v1"},
		}
		maps.Copy(vector, reply{"kind": kind, "message": r.Message, "addresses": r.Addresses})
		for _, operation := range []func(request) reply{sign, sealRecord, createCertificate} {
			maps.Copy(vector, operation(r))
		}
		all = append(all, vector)
	}
	return all
}
