// Packets that test an LSP, which the workers pass to the control plane. Nothing
// here runs for a frame that is being label-switched.
// dataplane/internal/forward/probe.go is its twin.
#pragma once

#include "packet.h"
#include "table.h"

#define LABEL_GAL 13
#define ECHO_PORT 3503

// is_echo_request reports whether ip is UDP to the echo port at 127/8, which the
// kernel would drop as a martian (RFC 8029 section 4.3).
static __always_inline bool is_echo_request(const struct ipv4 *ip, const void *end)
{
	if ((void *)(ip + 1) > end || bpf_ntohl(ip->dst) >> 24 != 127 || ip->protocol != PROTO_UDP ||
	    ip->version_ihl >> 4 != 4)
		return false;
	const __be16 *ports = (void *)ip + (ip->version_ihl & 0xf) * 4;

	return (void *)(ports + 2) <= end && ports[1] == bpf_htons(ECHO_PORT);
}

// hides_echo_request reports whether one lies beneath the frame's labels.
__noinline int hides_echo_request(struct xdp_md *ctx)
{
	const __be32 *stack = frame_start(ctx) + ETH_LEN;
	const void *end = frame_end(ctx);

#pragma nounroll
	for (int i = 0; i < MAX_DEPTH && (void *)(stack + 1) <= end; i++)
		if (*stack++ & bpf_htonl(LSE_BOTTOM))
			return is_echo_request((void *)stack, end);
	return false;
}

// has_channel_header reports whether version 0 of the associated channel header
// follows a GAL (RFC 5586 section 2).
static __always_inline bool has_channel_header(__u32 gal, const __u8 *next, const void *end)
{
	return gal & LSE_BOTTOM && (void *)(next + 1) <= end && *next == 0x10;
}
