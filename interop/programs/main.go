// Saves and loads key files through the packages of real programs, one line of JSON a request.
// A key is its raw bytes in hex: the seed and public key for Ed25519, or else the scalar.
package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p"
	"github.com/ethereum/go-ethereum/accounts/keystore"
	geth "github.com/ethereum/go-ethereum/crypto"
	bee "github.com/ethersphere/bee/v2/pkg/crypto"
	"github.com/ethersphere/bee/v2/pkg/keystore/file"
	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwe"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/multiformats/go-multiaddr"
)

type request struct {
	Op         string `json:"op"`
	Program    string `json:"program"`
	Path       string `json:"path"`
	Password   string `json:"password"`
	PrivateKey string `json:"private_key"`
	PeerID     string `json:"peer_id"`
	Name       string `json:"name"`
	Topic      string `json:"topic"`
	Data       string `json:"data"`
	node
}

type program struct {
	save func(r request, secret []byte)
	load func(r request) (publicKey []byte)
}

var programs = map[string]program{
	"cometbft": {
		func(r request, secret []byte) {
			check((&p2p.NodeKey{PrivKey: ed25519.PrivKey(secret)}).SaveAs(r.Path))
		},
		func(r request) []byte { return must(p2p.LoadNodeKey(r.Path)).PubKey().Bytes() },
	},
	"geth": {
		func(r request, secret []byte) { check(geth.SaveECDSA(r.Path, must(geth.ToECDSA(secret)))) },
		func(r request) []byte { return geth.CompressPubkey(&must(geth.LoadECDSA(r.Path)).PublicKey) },
	},
	"geth-account": {
		save: func(r request, secret []byte) {
			key := &keystore.Key{PrivateKey: must(geth.ToECDSA(secret))}
			key.Address = geth.PubkeyToAddress(key.PrivateKey.PublicKey)
			data := must(keystore.EncryptKey(key, r.Password, keystore.LightScryptN, keystore.LightScryptP))
			check(os.WriteFile(r.Path, data, 0o600))
		},
	},
	// Chainlink and go-waku are not libraries, so these two call what they call in go-ethereum.
	"chainlink": {
		save: func(r request, secret []byte) {
			protobuf := append([]byte{0x08, 0x01, 0x12, 0x40}, secret...)
			writeJSON(r.Path, map[string]any{
				"keyType":   "P2P",
				"publicKey": hex.EncodeToString(secret[32:]),
				"peerID":    "p2p_" + r.PeerID,
				"crypto":    encryptV3(protobuf, "p2pkey"+r.Password),
			})
		},
	},
	"go-waku": {
		save: func(r request, secret []byte) { writeJSON(r.Path, encryptV3(secret, r.Password)) },
	},
	// With the JOSE library that DefraDB uses, and that library's defaults.
	"defradb": {
		save: func(r request, secret []byte) {
			password := jwe.WithKey(jwa.PBES2_HS512_A256KW, []byte(r.Password))
			check(os.WriteFile(r.Path, must(jwe.Encrypt(secret, password)), 0o600))
		},
	},
	"bee": {
		func(r request, secret []byte) {
			store, name := beeKeystore(r.Path)
			key := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), secret))
			must(store.SetKey(name, r.Password, givenKey{key: key}))
		},
		func(r request) []byte {
			store, name := beeKeystore(r.Path)
			key, _, err := store.Key(name, r.Password, bee.EDGSecp256_R1)
			check(err)
			return elliptic.MarshalCompressed(key.Curve, key.X, key.Y)
		},
	},
}

func encryptV3(secret []byte, password string) keystore.CryptoJSON {
	return must(keystore.EncryptDataV3(secret, []byte(password), keystore.LightScryptN, keystore.LightScryptP))
}

func writeJSON(path string, value any) {
	check(os.WriteFile(path, must(json.Marshal(value)), 0o600))
}

func beeKeystore(path string) (*file.Service, string) {
	return file.New(filepath.Dir(path)), strings.TrimSuffix(filepath.Base(path), ".key")
}

// givenKey is Bee's codec for P-256, with the test's key in place of a random one.
type givenKey struct{ key *ecdsa.PrivateKey }

func (g givenKey) Generate() (*ecdsa.PrivateKey, error)     { return g.key, nil }
func (givenKey) Encode(k *ecdsa.PrivateKey) ([]byte, error) { return bee.EDGSecp256_R1.Encode(k) }
func (givenKey) Decode(b []byte) (*ecdsa.PrivateKey, error) { return bee.EDGSecp256_R1.Decode(b) }

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func answer(r request) (reply any) {
	defer func() {
		if cause := recover(); cause != nil {
			reply = map[string]string{"error": cause.(error).Error()}
		}
	}()
	switch r.Op {
	case "save":
		programs[r.Program].save(r, must(hex.DecodeString(r.PrivateKey)))
		return map[string]string{}
	case "write_node":
		return writeNode(r.node, must(hex.DecodeString(r.PrivateKey)))
	case "read_node":
		return readNode(r.Text)
	case "sign_pubsub":
		return signMessage(must(hex.DecodeString(r.PrivateKey)), r.Topic, must(hex.DecodeString(r.Data)))
	case "verify_pubsub":
		return verifyMessage(r.Topic, must(hex.DecodeString(r.Data)))
	case "read_swarm_key":
		key := must(pnet.DecodeV1PSK(bytes.NewReader(must(hex.DecodeString(r.Data)))))
		return map[string]string{"key": hex.EncodeToString(key)}
	case "read_entry":
		return readEntry(r.Text, r.Name)
	case "parse_address":
		return map[string]string{"address": must(multiaddr.NewMultiaddr(r.Text)).String()}
	case "cometbft_id":
		return map[string]string{"id": string(must(p2p.LoadNodeKey(r.Path)).ID())}
	}
	return map[string]string{"public_key": hex.EncodeToString(programs[r.Program].load(r))}
}

func main() {
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var r request
		err := in.Decode(&r)
		if errors.Is(err, io.EOF) {
			return
		}
		check(err)
		check(out.Encode(answer(r)))
	}
}
