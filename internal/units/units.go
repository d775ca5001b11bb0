// Package units holds the quantities that users write with a unit.
package units

// Rate is a data rate in bits per second.
type Rate uint64

// Rates count in powers of ten, as link speeds do.
const (
	Bit  Rate = 1
	Kbit      = 1000 * Bit
	Mbit      = 1000 * Kbit
	Gbit      = 1000 * Mbit
	Tbit      = 1000 * Gbit
)

// Size is an amount of memory or data in bytes.
type Size uint64

// Sizes count in powers of two.
const (
	Byte Size = 1
	KiB       = 1024 * Byte
	MiB       = 1024 * KiB
	GiB       = 1024 * MiB
)
