// Go's sealed box, to and from an Ed25519 key: `box seal PUBLIC_KEY` or `box open SEED`, with the
// key in hex. It reads standard input and writes standard output.
package main

import (
	"crypto/ecdh"
	"crypto/rand"
	"crypto/sha512"
	"encoding/hex"
	"io"
	"log"
	"math/big"
	"os"
	"slices"

	"golang.org/x/crypto/nacl/box"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// RFC 7748's map from an Edwards point to its Montgomery form, u = (1 + y) / (1 - y), so that our
// conversion is checked too.
func montgomery(point []byte) *[32]byte {
	one := big.NewInt(1)
	p := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	slices.Reverse(point)
	point[0] &= 0x7f
	y := new(big.Int).SetBytes(point)
	u := new(big.Int).ModInverse(new(big.Int).Sub(one, y), p)
	u.Mul(u, y.Add(y, one)).Mod(u, p).FillBytes(point)
	slices.Reverse(point)
	return (*[32]byte)(point)
}

func main() {
	key, input := must(hex.DecodeString(os.Args[2])), must(io.ReadAll(os.Stdin))
	if os.Args[1] == "seal" {
		must(os.Stdout.Write(must(box.SealAnonymous(nil, input, montgomery(key), rand.Reader))))
		return
	}
	digest := sha512.Sum512(key)
	public := must(ecdh.X25519().NewPrivateKey(digest[:32])).PublicKey().Bytes()
	message, ok := box.OpenAnonymous(nil, input, (*[32]byte)(public), (*[32]byte)(digest[:32]))
	if !ok {
		log.Fatal("the box does not open")
	}
	must(os.Stdout.Write(message))
}
