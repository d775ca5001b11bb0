// Package vm tests real daemons on real NIC drivers, and against Linux's own MPLS.
// The tests run inside a virtual machine, which "make test-vm" builds with the
// script initramfs and starts with the script boot. Anywhere else they skip.
package vm
