// Package bucket is a token bucket in integer arithmetic. It keeps fractions
// of a token, so it does not drift however often it is consulted.
//
// A token is whatever the caller counts: a message, a bit. Time is an
// argument: non-negative monotonic nanoseconds from any origin. A time earlier
// than one already seen counts as that one.
package bucket

import (
	"math"
	"math/bits"
	"time"
)

const (
	// MaxTokens caps the burst, the debt and any one amount, which keeps
	// every sum inside an int64. It is 13 days of bits at 1 Tbit/s.
	MaxTokens = 1 << 60

	// Never is the time of something that will not happen.
	Never time.Duration = math.MaxInt64

	billion = uint64(time.Second)
)

// Bucket fills at a steady rate up to its burst. The zero value is empty and
// stays so. A Bucket is not safe for concurrent use.
type Bucket struct {
	rate     uint64 // tokens a second
	burst    int64
	tokens   int64  // negative in debt
	fraction uint64 // billionths of a token, on top of tokens
	updated  time.Duration
}

// New returns a full bucket that gains rate tokens a second and holds burst.
func New(rate, burst uint64) Bucket {
	return Bucket{rate: rate, burst: capped(burst), tokens: capped(burst)}
}

// Tokens returns the whole tokens that d yields at rate, up to MaxTokens.
func Tokens(rate uint64, d time.Duration) uint64 {
	whole, _ := accrue(rate, max(d, 0), 0)
	return min(whole, MaxTokens)
}

// Allow takes n tokens if the bucket holds them, and reports whether it did.
func (b *Bucket) Allow(now time.Duration, n uint64) bool {
	if level := b.Level(now); level < 0 || uint64(level) < n {
		return false
	}
	b.tokens -= capped(n)
	return true
}

// Charge takes n tokens, going into debt if it must. A caller that charges
// whenever Level is not negative can pass items larger than the burst.
func (b *Bucket) Charge(now time.Duration, n uint64) {
	b.tokens = max(b.Level(now)-capped(n), -MaxTokens)
}

// Refund puts back n tokens that were taken and not used, as far as they fit.
func (b *Bucket) Refund(n uint64) {
	b.tokens += capped(n)
	b.spill()
}

// Level returns the whole tokens held at now: negative in debt.
func (b *Bucket) Level(now time.Duration) int64 {
	if now > b.updated {
		b.fill(now)
	}
	return b.tokens
}

// Full reports whether the bucket is at now as New would make it.
func (b *Bucket) Full(now time.Duration) bool { return b.Level(now) == b.burst }

// When returns the earliest time at which the bucket holds n tokens, or Never.
// If it holds them already, that is the latest time that it has seen.
func (b *Bucket) When(n uint64) time.Duration {
	if n > uint64(b.burst) {
		return Never
	}
	missing := int64(n) - b.tokens
	if missing <= 0 {
		return b.updated
	}
	// x/rate rounded up is (x-1)/rate + 1.
	hi, lo := bits.Mul64(uint64(missing), billion)
	lo, borrow := bits.Sub64(lo, b.fraction+1, 0)
	hi -= borrow
	if hi >= b.rate {
		return Never
	}
	wait, _ := bits.Div64(hi, lo, b.rate)
	if wait >= uint64(Never-b.updated) {
		return Never
	}
	return b.updated + time.Duration(wait) + 1
}

// Set changes the rate and the burst from now on. The bucket keeps its debt,
// or as many of its tokens as fit.
func (b *Bucket) Set(now time.Duration, rate, burst uint64) {
	b.Level(now)
	b.rate, b.burst = rate, capped(burst)
	b.spill()
}

func (b *Bucket) fill(now time.Duration) {
	whole, fraction := accrue(b.rate, now-b.updated, b.fraction)
	b.updated, b.fraction = now, fraction
	b.tokens += int64(min(whole, uint64(b.burst-b.tokens)))
	b.spill()
}

func (b *Bucket) spill() {
	if b.tokens >= b.burst {
		b.tokens, b.fraction = b.burst, 0
	}
}

// accrue adds what d yields at rate to a fraction of a token. It saturates.
func accrue(rate uint64, d time.Duration, fraction uint64) (whole, rest uint64) {
	hi, lo := bits.Mul64(rate, uint64(d))
	lo, carry := bits.Add64(lo, fraction, 0)
	switch hi += carry; {
	case hi == 0: // the usual case: division by a constant is a multiplication
		return lo / billion, lo % billion
	case hi < billion:
		return bits.Div64(hi, lo, billion)
	default:
		return math.MaxUint64, 0
	}
}

func capped(n uint64) int64 { return int64(min(n, MaxTokens)) }
