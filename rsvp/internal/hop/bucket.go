package hop

import "time"

// bucket is a token bucket, kept as the time at which it will be full again.
// The zero value is full.
type bucket struct{ full time.Duration }

// wait returns how long it is until a bucket of a given depth, which gains rate
// tokens a second, holds a token.
func (b *bucket) wait(now time.Duration, rate, depth int) time.Duration {
	return max(0, b.full-now-time.Duration(depth-1)*(time.Second/time.Duration(rate)))
}

// take removes a token, if there is one.
func (b *bucket) take(now time.Duration, rate, depth int) bool {
	if b.wait(now, rate, depth) > 0 {
		return false
	}
	b.full = max(b.full, now) + time.Second/time.Duration(rate)
	return true
}
