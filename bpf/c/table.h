// The forwarding table. The daemon maps these arrays into its memory, where it
// writes them with plain stores and its workers read them as this program does.
//
//   label ─────────────────────────┐
//                                  ├─► index ─► slot ─► adjacency ─► port
//   prefix ─┬──────────┬─► tunnel ─┘
//           └─► alias ─┘
#pragma once

#include "packet.h"

enum limit {
	MAX_PUSH = 8,   // labels that one slot writes
	MAX_SERVICE = 4, // labels that a prefix puts beneath them
	MAX_DEPTH = 16, // labels on an arriving frame
	MAX_PORTS = 256,
	MAX_QUEUES = 256, // of one port
	MAX_ADJACENCIES = 16384,
	USAGE_PAGE = 256,
	// An index key is a label, or this plus the number of a tunnel.
	FIRST_TUNNEL_KEY = 1 << 20,
	// The first of those are aliases, under which the index holds no slot but
	// the key of a tunnel. One store moves all the prefixes of an alias.
	MAX_ALIASES = 16384,
};

enum slot_flag {
	SLOT_LOCAL = 1 << 0, // pop, and look at what lies beneath
	SLOT_OUT = 1 << 1,   // the slot holds an NHLFE
	SLOT_PIPE = 1 << 2,  // pipe TTL model, not uniform
	SLOT_WORKER = 1 << 3, // only the workers can execute the entry
	SLOT_STATE = 1 << 4,  // and only the one that owns its state
	SLOT_BACKUP = 1 << 5, // next is no branch, but the NHLFE to use if this one cannot be
};

struct usage {
	__u64 packets, bytes;
};

// A slot is one cache line. Apart from its counters it never changes while the
// index leads to it. Slot 0 is never used, so 0 means none.
struct slot {
	__u8 flags;
	__u8 depth; // of labels
	__u16 adjacency;
	__u32 mtu;   // bound on the IP packets that enter a tunnel
	__u32 next;  // the slot of the entry's next branch
	__u32 reserved_kbit; // for the workers' egress queues
	__u32 labels[MAX_PUSH]; // outermost first, shifted into place
	struct usage shared;    // what this program could not count in usages
};

// An adjacency is one word, so that one store changes it: the neighbour's MAC
// address, then a port number and a state of one byte each.
enum adjacency_layout { ADJACENCY_PORT_SHIFT = 48, ADJACENCY_STATE_SHIFT = 56 };
enum adjacency_state { ADJACENCY_PORT_DOWN, ADJACENCY_UNRESOLVED, ADJACENCY_READY };

enum port_layout { PORT_FLAGS_SHIFT = 48 };
enum port_flag {
	PORT_EDGE = 1 << 0,
	PORT_OFFLOAD = 1 << 1,  // this program executes entries for what arrives here
	PORT_REDIRECT = 1 << 2, // this program may transmit here
	PORT_VIRTUAL = 1 << 3,  // senders may leave checksums unfinished
	PORT_GENERIC = 1 << 4,  // this program runs on socket buffers
};

// A port's number is its ifindex modulo MAX_PORTS, or the next one free.
struct port {
	__u64 link; // the MAC address, then the flags
	__u32 ifindex;
	__u32 mtu;
	__u32 max_frame; // that its AF_XDP sockets can receive
	__u32 number;
};

struct prefix4 {
	__u32 bits;
	__u8 addr[4];
};

struct prefix6 {
	__u32 bits;
	__u8 addr[16];
};

// A target is where a prefix leads.
struct target {
	__u32 key;   // of a tunnel or an alias, or 0 for an exception
	__u32 depth; // of labels
	__u32 labels[MAX_SERVICE]; // as in a slot
};

#define PREFIX_TRIE(name, prefix)                      \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_LPM_TRIE);   \
		__uint(map_flags, BPF_F_NO_PREALLOC);  \
		__uint(max_entries, 1);                \
		__type(key, prefix);                   \
		__type(value, struct target);          \
	} name SEC(".maps")

// These arrays are variables, each in a section and so a map of its own: to index one
// takes a quarter of the instructions of a map's lookup. The loader sets the lengths
// of those that have none here.
#define UNSIZED 1
__u32 indices[UNSIZED] SEC(".data.indices");
struct slot slots[UNSIZED] SEC(".data.slots");
struct usage usages[UNSIZED] SEC(".data.usages");
__u64 adjacencies[UNSIZED] SEC(".data.adjacent");
struct port ports[MAX_PORTS] SEC(".data.ports");

const volatile struct array_lengths {
	__u32 indices, slots, usages;
	__u32 processors; // that the kernel may ever have
} lengths;

PREFIX_TRIE(prefixes4, struct prefix4);
PREFIX_TRIE(prefixes6, struct prefix6);

// ELEMENT is the address of an element of an unsized array. It hides from the compiler
// which array that is, or it would take the declared length for a promise.
#define ELEMENT(array, i) ({ typeof(&(array)[0]) first = (array); barrier_var(first); first + (i); })

static __always_inline const struct port *port_at(__u8 number)
{
	return &ports[number];
}

static __always_inline const struct port *find_port(__u32 ifindex)
{
	if (likely(READ_ONCE(port_at(ifindex)->ifindex) == ifindex))
		return port_at(ifindex);
#pragma nounroll
	for (__u32 i = 1; i < MAX_PORTS; i++)
		if (READ_ONCE(port_at(ifindex + i)->ifindex) == ifindex)
			return port_at(ifindex + i);
	return NULL;
}

// slot_at returns a slot, or for a number that has none the unused slot, with no flags.
static __always_inline struct slot *slot_at(__u64 number)
{
	barrier_var(number); // the verifier must see the register that is checked being used
	return likely(number < lengths.slots) ? ELEMENT(slots, number) : slots;
}

// find_label returns the number of a label's slot.
static __always_inline __u32 find_label(__u32 lse)
{
	return READ_ONCE(*ELEMENT(indices, lse >> LSE_LABEL_SHIFT));
}

// find_slot returns the number of the slot under an index key.
static __always_inline __u32 find_slot(__u64 key)
{
	barrier_var(key);
	return likely(key < lengths.indices) ? READ_ONCE(*ELEMENT(indices, key)) : 0;
}

static __always_inline __u64 adjacency_at(__u32 number)
{
	return READ_ONCE(*ELEMENT(adjacencies, number % MAX_ADJACENCIES));
}

static __always_inline __u32 state_of(__u64 adjacency)
{
	__u64 state = adjacency >> ADJACENCY_STATE_SHIFT;

	barrier_var(state); // or each comparison would take two 64-bit constants
	return state;
}

static __always_inline __u32 flags_of(const struct port *port)
{
	return READ_ONCE(((const __u16 *)&port->link)[PORT_FLAGS_SHIFT / 16]);
}
