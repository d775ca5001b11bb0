// lsrd's XDP program. It gives each frame one of four fates:
//
//   not ours ──────────────────────────────────────────► kernel
//   labelled ─► label.h ─┐            ┌─ stateless ────► a port, or the kernel
//                        ├─► output.h ┤
//   IP ───────► ip.h ────┘            └─ anything else ► a worker, by AF_XDP
//   refused ───────────────────────────────────────────► a drop counter

#include "ip.h"
#include "label.h"
#include "output.h"

// bpf2go gives Go only the types that the object mentions. This function is
// never loaded; a variable would cost a map.
struct shared_enums {
	enum limit limit;
	enum slot_flag slot_flag;
	enum adjacency_layout adjacency_layout;
	enum adjacency_state adjacency_state;
	enum port_layout port_layout;
	enum port_flag port_flag;
	enum counter counter;
};

int mention_types(const struct shared_enums *enums)
{
	return 0;
}

static __always_inline int classify(struct xdp_md *ctx, const struct port *port, struct job *job)
{
	const struct eth *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	__u64 link = READ_ONCE(port->link);

	if ((void *)(eth + 1) > end)
		return XDP_PASS;
	job->length = end - (void *)eth;
	job->port_flags = link >> PORT_FLAGS_SHIFT;
	bool edge = job->port_flags & PORT_EDGE;
	bool for_us = get_mac(eth->dst) == (link & MAC_MASK);

	if (eth->type == ETH_MPLS && !edge) {
		if (!for_us)
			return XDP_PASS;
		return job->port_flags & PORT_OFFLOAD ? resolve_labels(ctx, job) : TO_WORKER;
	}
	if (edge && (eth->type == ETH_MPLS || eth->type == ETH_MPLS_UPSTREAM))
		return drop(DROP_EDGE_LABELLED);
	if (is_rsvp(eth, end))
		return edge ? drop(DROP_EDGE_RSVP) : XDP_PASS;
	// What exceeds the MTU is a GSO super-frame, which the kernel will segment.
	if (!for_us || job->length > ETH_LEN + port->mtu)
		return XDP_PASS;
	return resolve_ip(ctx, job);
}

static __always_inline int execute(struct xdp_md *ctx, const struct job *job)
{
	struct slot *slot = slot_at(job->slot);

	return slot ? forward(ctx, job, slot) : deliver(ctx, job);
}

SEC("xdp")
int lsrd(struct xdp_md *ctx)
{
	const struct port *port = find_port(ctx->ingress_ifindex);
	struct job job = {};

	if (!port)
		return XDP_PASS;
	int verdict = classify(ctx, port, &job);

	if (verdict == RESOLVED)
		verdict = execute(ctx, &job);
	if (verdict == TO_WORKER)
		return steer(ctx, port, job.length);
	if (job.pops)
		count_popped(&job);
	return verdict;
}
