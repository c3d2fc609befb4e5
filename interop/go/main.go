// A go-libp2p peer that speaks the line protocol of docs/conformance.md.
// With the argument "vectors" it prints test vectors instead.
package main

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
)

// hexBytes is a byte string that JSON spells in hex.
type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func hexList(values [][]byte) []hexBytes {
	list := []hexBytes{}
	for _, value := range values {
		list = append(list, value)
	}
	return list
}

type request struct {
	Op               string   `json:"op"`
	Kind             string   `json:"kind"`
	PrivateKey       hexBytes `json:"private_key"`
	PublicKey        hexBytes `json:"public_key"`
	Message          hexBytes `json:"message"`
	Signature        hexBytes `json:"signature"`
	Text             string   `json:"text"`
	Security         []string `json:"security"`
	Transport        string   `json:"transport"`
	SwarmKey         string   `json:"swarm_key"`
	WebPEM           string   `json:"web_pem"`
	Size             int      `json:"size"`
	Streams          int      `json:"streams"`
	Address          string   `json:"address"`
	Addresses        []string `json:"addresses"`
	Envelope         hexBytes `json:"envelope"`
	Domain           string   `json:"domain"`
	Certificate      hexBytes `json:"certificate"`
	Payload          hexBytes `json:"payload"`
	StaticPrivateKey hexBytes `json:"static_private_key"`
	Record           hexBytes `json:"record"`
	Name             string   `json:"name"`
	Value            string   `json:"value"`
	Sequence         uint64   `json:"sequence,string"`
	Expires          string   `json:"expires"`
	TTL              int64    `json:"ttl,string"`
	V2Only           bool     `json:"v2_only"`
	Milliseconds     int      `json:"milliseconds"`
	Work             string   `json:"work"`
	Count            int      `json:"count"`
}

type reply = map[string]any

var operations = map[string]func(request) reply{
	"start":              start,
	"dial":               dial,
	"accepted":           accepted,
	"connect":            connect,
	"identify":           identify,
	"ping":               pingPeer,
	"echo":               echo,
	"read_late":          readLate,
	"generate":           generate,
	"read_private_key":   readPrivateKey,
	"read_public_key":    readPublicKey,
	"parse_id":           parseID,
	"sign":               sign,
	"verify":             verify,
	"seal_record":        sealRecord,
	"open_record":        openRecord,
	"seal_envelope":      sealEnvelope,
	"open_envelope":      openEnvelope,
	"create_certificate": createCertificate,
	"verify_certificate": verifyCertificate,
	"verify_payload":     verifyPayload,
	"parse_address":      parseAddress,
	"seal_ipns":          sealIpns,
	"open_ipns":          openIpns,
	"relay":              relay,
	"tcp_sink":           tcpSink,
	"bench":              bench,
}

// refusal carries an error from go-libp2p up to the reply. Any other panic ends the program.
type refusal struct{ error }

func check(err error) {
	if err != nil {
		panic(refusal{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func answer(line []byte) (result reply) {
	defer func() {
		if cause := recover(); cause != nil {
			result = reply{"error": cause.(refusal).Error()}
		}
	}()
	var r request
	check(json.Unmarshal(line, &r))
	operation, known := operations[r.Op]
	if !known {
		check(fmt.Errorf("unknown op %q", r.Op))
	}
	return operation(r)
}

func main() {
	out := json.NewEncoder(os.Stdout)
	if len(os.Args) > 1 && os.Args[1] == "vectors" {
		out.SetIndent("", " ")
		check(out.Encode(vectors()))
		return
	}
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		check(out.Encode(answer(lines.Bytes())))
	}
}
