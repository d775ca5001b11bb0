// Package bpf loads and attaches lsrd's XDP program, and gives Go the memory of
// its tables. The program's source is in the folder c. Its compiled form is
// committed, so that building lsrd needs only Go.
package bpf

//go:generate go tool bpf2go -cc clang-14 -strip llvm-strip-14 -target bpfel -type limit -type slot_flag -type adjacency_layout -type adjacency_state -type port_layout -type port_flag -type counter xdp c/lsrd.c -- -mcpu=v3 -fno-strict-aliasing -Wall -Werror
