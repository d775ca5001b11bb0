// Package seqtest makes sequenced packets for tests.
package seqtest

import (
	"encoding/binary"
	"flag"
	"math/rand/v2"
	"os"
	"testing"

	"pgregory.net/rapid"

	"lsrd/internal/seq"
)

// Main runs the tests of a package with a fixed seed for their properties,
// unless -rapid.seed or RAPID_SEED gives another.
func Main(m *testing.M) {
	if os.Getenv("RAPID_SEED") == "" {
		if err := flag.Set("rapid.seed", "1"); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// Packet returns a packet whose n bytes of payload depend on id alone.
func Packet(id seq.ID, n int) seq.Packet {
	b := make([]byte, seq.Overhead, seq.Overhead+n+8)
	for random := rand.NewPCG(uint64(id.Epoch), uint64(id.Num)); len(b) < seq.Overhead+n; {
		b = binary.LittleEndian.AppendUint64(b, random.Uint64())
	}
	return seq.Seal(b[:seq.Overhead+n], seq.IPv4+seq.Type(id.Num%2), id)
}

// Start draws a first number: the beginning of a stream, or shortly before the
// label wraps, or shortly before the lap count does.
func Start(t *rapid.T) seq.Num {
	const lap = 1<<20 - 16
	return rapid.SampledFrom([]seq.Num{0, lap - 9, seq.Num(0).Add(-9)}).Draw(t, "start")
}
