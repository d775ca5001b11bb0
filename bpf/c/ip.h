// Unlabelled frames: find the tunnel, if any, that takes them. Whatever needs
// more of a router than a lookup is left to the kernel, whose route into the
// daemon's TUN device brings back what belongs in an LSP.
#pragma once

#include "checksum.h"
#include "probe.h"
#include "verdict.h"

// A steered frame is a job that only functions which are inlined see, so that the
// compiler can keep it in registers. Its fields are those of struct job.
struct steered {
	__u32 length, port_flags, slot, type, tc, ttl;
	const struct target *target;
};

static __always_inline bool is_rsvp(const struct eth *eth, const void *end)
{
	const struct ipv4 *v4 = (void *)(eth + 1);
	const struct ipv6 *v6 = (void *)(eth + 1);
	const __u8 *options = (void *)(v6 + 1);

	if (eth->type == ETH_IPV4)
		return (void *)(v4 + 1) <= end && v4->protocol == PROTO_RSVP;
	if (eth->type != ETH_IPV6 || (void *)(v6 + 1) > end)
		return false;
	if (v6->next_header == PROTO_HOP_BY_HOP) // which holds the Router Alert
		return (void *)(options + 1) <= end && *options == PROTO_RSVP;
	return v6->next_header == PROTO_RSVP;
}

// routable4 excludes "this network", loopback, link-local, multicast and
// broadcast (RFC 1812 section 5.3.7, RFC 3927 section 7).
static __always_inline bool routable4(__be32 addr)
{
	__u32 first = addr & 0xff;

	if (likely(first - 1 < 223))
		return first != 127 && (__be16)addr != bpf_htons(0xa9fe);
	return first >= 240 && addr != 0xffffffff;
}

// routable6 excludes unspecified, loopback, link-local and multicast (RFC 4291
// section 2.4). IPv4-mapped addresses pass: ICMP errors come from them.
static __always_inline bool routable6(const __be32 addr[4])
{
	__u32 a = bpf_ntohl(addr[0]);

	return a >> 24 != 0xff && a >> 22 != 0xfe80 >> 6 && (a | addr[1] | addr[2]);
}

// Hop-by-hop options are a router's business. The others are not, but they may
// hide a checksum that has to be finished.
static __always_inline bool has_options6(const struct ipv6 *ip)
{
	return ip->next_header == PROTO_HOP_BY_HOP || ip->next_header == PROTO_ROUTING ||
	       ip->next_header == PROTO_AH || ip->next_header == PROTO_DESTINATION_OPTIONS;
}

static __always_inline struct target *find_target4(struct steered *job, const struct ipv4 *ip, const void *end)
{
	struct prefix4 key = {.bits = 32};

	if ((void *)(ip + 1) > end || ip->version_ihl != IPV4_NO_OPTIONS)
		return NULL;
	__u32 length = bpf_ntohs(ip->length);

	if (length < sizeof(*ip) || ETH_LEN + length > job->length || fold(sum_words(ip, 5)) != 0xffff ||
	    !routable4(ip->src) || !routable4(ip->dst))
		return NULL;
	job->ttl = ip->ttl;
	job->tc = ip->tos >> 5 << LSE_TC_SHIFT;
	*(__be32 *)key.addr = ip->dst;
	return bpf_map_lookup_elem(&prefixes4, &key);
}

static __always_inline struct target *find_target6(struct steered *job, const struct ipv6 *ip, const void *end)
{
	struct prefix6 key = {.bits = 128};

	if ((void *)(ip + 1) > end || ip->version_class >> 4 != 6 || has_options6(ip) ||
	    ETH_LEN + sizeof(*ip) + bpf_ntohs(ip->length) > job->length || !routable6(ip->src) ||
	    !routable6(ip->dst))
		return NULL;
	job->ttl = ip->hop_limit;
	job->tc = (ip->version_class >> 1 & 7) << LSE_TC_SHIFT;
	__builtin_memcpy(key.addr, ip->dst, sizeof(key.addr));
	return bpf_map_lookup_elem(&prefixes6, &key);
}

// resolve_ip finds the tunnel that takes a frame, or passes the frame on.
static __always_inline int resolve_ip(struct xdp_md *ctx, struct steered *job)
{
	const struct eth *eth = frame_start(ctx);
	const void *end = frame_end(ctx);
	const struct target *target = NULL;

	if ((void *)(eth + 1) > end)
		return XDP_ABORTED;
	job->type = eth->type;
	if (job->type == ETH_IPV4)
		target = find_target4(job, (void *)(eth + 1), end);
	else if (job->type == ETH_IPV6)
		target = find_target6(job, (void *)(eth + 1), end);
	if (!target) { // an echo request has lost its label to the penultimate hop
		bool core = !(job->port_flags & PORT_EDGE);

		return core && job->type == ETH_IPV4 && is_echo_request((void *)(eth + 1), end) ? TO_WORKER : XDP_PASS;
	}
	job->target = target;
	__u32 key = target->key;

	if (key - FIRST_TUNNEL_KEY < MAX_ALIASES)
		key = find_slot(key);
	// The key of an exception is 0: a reserved label, which has no slot.
	job->slot = find_slot(key);
	if (!job->slot)
		return XDP_PASS;
	return job->port_flags & PORT_OFFLOAD ? RESOLVED : TO_WORKER;
}
