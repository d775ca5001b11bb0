package bucket

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
	"time"
)

var rates = []uint64{1, 3, 1000, 999_999_937, 1e12 - 1, 1e12}

func TestNoDrift(t *testing.T) {
	for _, rate := range rates {
		random := rand.New(rand.NewPCG(rate, 0))
		b := New(rate, rate+1)
		b.Charge(0, rate+1)
		var now time.Duration
		var taken uint64
		for range 200_000 {
			now += time.Duration(random.Int64N(1 << random.IntN(30)))
			n := uint64(b.Level(now))
			if b.Allow(now, n+1) || !b.Allow(now, n) {
				t.Fatalf("rate %d: Allow disagrees with a level of %d", rate, n)
			}
			taken += n
		}
		want := new(big.Int).Mul(big.NewInt(int64(now)), new(big.Int).SetUint64(rate))
		if want.Div(want, big.NewInt(1e9)); taken != want.Uint64() {
			t.Errorf("rate %d: took %d tokens in %v, want %d", rate, taken, now, want)
		}
	}
}

func TestLongIdlenessFillsToTheBurst(t *testing.T) {
	for _, rate := range append([]uint64{math.MaxUint64}, rates...) {
		for _, idle := range []time.Duration{time.Hour, 5000 * time.Hour, Never} {
			b := New(rate, 100)
			b.Charge(0, 1000)
			if got := b.Level(idle); got != 100 || !b.Full(idle) {
				t.Errorf("rate %d after %v: level %d, want 100", rate, idle, got)
			}
		}
	}
}

func TestWhenIsTheFirstNanosecond(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, rate := range rates {
		b := New(rate, 5000)
		var now time.Duration
		for range 2000 {
			b.Charge(now, 7000+random.Uint64N(rate*100))
			n := random.Uint64N(5001)
			now = b.When(n)
			if early, due := b.Level(now-1), b.Level(now); early >= int64(n) || due < int64(n) {
				t.Fatalf("rate %d: When(%d) = %d, but the level goes from %d to %d", rate, n, now, early, due)
			}
		}
	}
}

func TestNever(t *testing.T) {
	var zero Bucket
	small, stopped, indebted := New(1, 10), New(0, 10), New(1, 10)
	stopped.Charge(0, 1)
	for range 20 {
		indebted.Charge(0, math.MaxUint64)
	}
	for name, got := range map[string]time.Duration{
		"zero value": zero.When(1), "over the burst": small.When(11),
		"no rate": stopped.When(10), "deepest debt": indebted.When(0),
	} {
		if got != Never {
			t.Errorf("%s: When = %v, want Never", name, got)
		}
	}
}

func TestSetRefundAndBackwardTime(t *testing.T) {
	b := New(10, 100)
	expect := func(what string, now time.Duration, want int64) {
		t.Helper()
		if got := b.Level(now); got != want {
			t.Fatalf("%s: level %d, want %d", what, got, want)
		}
	}
	b.Charge(0, 130)
	b.Set(time.Second, 1000, 5000)
	expect("the old rate applies until Set", time.Second, -20)
	expect("an earlier time changes nothing", 0, -20)
	expect("the new rate applies after", 2*time.Second, 980)
	b.Refund(20)
	expect("refund", 2*time.Second, 1000)
	b.Set(2*time.Second, 1000, 50)
	expect("a smaller burst", 2*time.Second, 50)
	b.Refund(math.MaxUint64)
	expect("refund to a full bucket", 2*time.Second, 50)
}

func TestTokens(t *testing.T) {
	for _, c := range []struct {
		rate uint64
		d    time.Duration
		want uint64
	}{{1e12, time.Hour, 36e14}, {19, 100 * time.Millisecond, 1}, {1e12, Never, MaxTokens}, {5, -time.Second, 0}} {
		if got := Tokens(c.rate, c.d); got != c.want {
			t.Errorf("Tokens(%d, %v) = %d, want %d", c.rate, c.d, got, c.want)
		}
	}
}

func BenchmarkAllow(b *testing.B) {
	limit := New(1e10, 1e8)
	for now := time.Duration(0); b.Loop(); now += 67 {
		limit.Allow(now, 672)
	}
}
