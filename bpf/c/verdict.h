// What becomes of a frame, and the counters that say so.
#pragma once

#include "packet.h"
#include "table.h"

// The workers count the same events under the same numbers.
enum counter {
	COUNT_FORWARDED,
	COUNT_DELIVERED,
	DROP_EDGE_LABELLED,
	DROP_EDGE_RSVP,
	DROP_TRUNCATED_STACK,
	DROP_STACK_TOO_DEEP,
	DROP_RESERVED_LABEL,
	DROP_UNKNOWN_LABEL,
	DROP_PORT_DOWN,
	DROP_NO_NEIGHBOR,
	DROP_FRAME_TOO_LONG,
	DROP_NO_SOCKET,
	COUNTERS,
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, COUNTERS);
	__type(key, __u32);
	__type(value, __u64);
} counters SEC(".maps");

// The key is a port's number times MAX_QUEUES, plus the queue.
struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, MAX_PORTS * MAX_QUEUES);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

// A job is what the stages know about one frame. It holds no pointer, so that
// it can be passed to global functions. The verifier checks those once each,
// and not once for every path that leads to them.
struct job {
	__u32 length;     // as the frame arrived
	__u32 port_flags; // of the port where it did
	__u32 slot;       // the entry to execute; 0 delivers to the kernel
	__u32 removed;    // labels to take off the frame
	__u32 type;       // the EtherType of what follows them, or 0 if unknown
	__u32 tc;         // for the labels to write, shifted into place
	__u32 ttl;        // on arrival, of the header being switched
	// The slots of the labels that this router popped for itself. They are
	// counted last, when it is certain that no worker will count them.
	__u32 pops;
	union {
		__u32 popped[MAX_DEPTH];
		struct target target; // of an unlabelled frame, which has no pops
	};
};

static __always_inline void count(__u32 counter)
{
	__u64 *n = bpf_map_lookup_elem(&counters, &counter);

	if (likely(n))
		++*n;
}

// count_entry counts a frame against a slot. Each processor has its own counters,
// which need no lock and stay in its cache: usages holds a page of them for each
// processor in turn, and then those of the next slots. It may end before the slots do.
static __always_inline void count_entry(__u32 number, __u64 length)
{
	__u32 page = number / USAGE_PAGE * lengths.processors + bpf_get_smp_processor_id();
	__u64 own = page * USAGE_PAGE + number % USAGE_PAGE;

	barrier_var(own);
	if (likely(own < lengths.usages)) {
		struct usage *u = ELEMENT(usages, own);

		u->packets++;
		u->bytes += length;
	} else {
		struct usage *u = &slot_at(number)->shared;

		__sync_fetch_and_add(&u->packets, 1);
		__sync_fetch_and_add(&u->bytes, length);
	}
}

// count_forwarded uses the counters of slot 0, which are nearer at hand than a map's.
static __always_inline void count_forwarded(void)
{
	__u64 own = bpf_get_smp_processor_id() * USAGE_PAGE;

	barrier_var(own);
	if (likely(own < lengths.usages))
		ELEMENT(usages, own)->packets++;
	else
		count(COUNT_FORWARDED);
}

static __always_inline int drop(enum counter reason)
{
	count(reason);
	return XDP_DROP;
}

// A stage returns TO_WORKER only if it has neither changed the frame nor
// counted it, because the worker starts from the beginning.
#define TO_WORKER (-1)
// RESOLVED says that the job is ready for the output stage.
#define RESOLVED (-2)

static __always_inline int steer(const struct xdp_md *ctx, const struct port *port, __u32 length)
{
	__u32 queue = ctx->rx_queue_index;

	// A port without AF_XDP sockets reaches the workers by way of the kernel.
	if (length > port->max_frame)
		return port->max_frame ? drop(DROP_FRAME_TOO_LONG) : XDP_PASS;
	if (queue >= MAX_QUEUES ||
	    bpf_redirect_map(&sockets, port->number * MAX_QUEUES + queue, XDP_DROP) != XDP_REDIRECT)
		return drop(DROP_NO_SOCKET);
	return XDP_REDIRECT;
}
