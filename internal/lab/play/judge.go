package play

import (
	"cmp"
	"fmt"
	"slices"

	"lsrd/internal/lab/labfile"
	"lsrd/internal/units"
)

// Loss returns the share of the flow that was lost.
func (f Flow) Loss() units.Ratio {
	return units.Ratio(float64(f.Lost) / float64(max(f.Sent, 1)) * float64(units.Whole))
}

// failures lists how the flow fell short. Corruption always counts.
func (f Flow) failures() []string {
	if f.Err != nil {
		return []string{fmt.Sprintf("%s: %v", f.Name, f.Err)}
	}
	e := f.Spec.Expect
	found := slices.Concat(
		outside("corrupt", f.Corrupt, labfile.Bounds[uint64]{Max: new(uint64)}),
		outside("lost", f.Lost, e.Lost),
		outside("loss", f.Loss(), e.Loss),
		outside("duplicated", f.Duplicated, e.Duplicated),
		outside("reordered", f.Reordered, e.Reordered),
		outside("longest-gap", f.LongestGap, e.LongestGap),
		outside("delay", f.Delay.Mean(), e.Delay),
		outside("throughput", f.Throughput(), e.Throughput),
	)
	if f.Received == 0 && (e.Delay.Max != nil || e.LongestGap.Max != nil) {
		found = append(found, "nothing arrived, so nothing could be timed")
	}
	for i := range found {
		found[i] = f.Name + ": " + found[i]
	}
	return found
}

func outside[T cmp.Ordered](what string, value T, b labfile.Bounds[T]) []string {
	switch {
	case b.Min != nil && value < *b.Min:
		return []string{fmt.Sprintf("%s is %v, expected at least %v", what, value, *b.Min)}
	case b.Max != nil && value > *b.Max:
		return []string{fmt.Sprintf("%s is %v, expected at most %v", what, value, *b.Max)}
	}
	return nil
}
