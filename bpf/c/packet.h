// Wire formats.
#pragma once

#include "kernel.h"

#define ETH_LEN 14
#define ETH_IPV4 bpf_htons(0x0800)
#define ETH_IPV6 bpf_htons(0x86dd)
#define ETH_MPLS bpf_htons(0x8847)
#define ETH_MPLS_UPSTREAM bpf_htons(0x8848)

#define PROTO_HOP_BY_HOP 0
#define PROTO_TCP 6
#define PROTO_UDP 17
#define PROTO_ROUTING 43
#define PROTO_RSVP 46
#define PROTO_AH 51
#define PROTO_DESTINATION_OPTIONS 60

// Where the checksum lies in each header.
#define TCP_CHECKSUM 16
#define UDP_CHECKSUM 6

// A MAC address is handled as the low 48 bits of a little-endian word.
#define MAC_MASK 0xffffffffffffULL

struct eth {
	__u16 dst[3];
	__u16 src[3];
	__be16 type;
};

struct ipv4 {
	__u8 version_ihl;
	__u8 tos;
	__be16 length;
	__be16 id;
	__be16 fragment;
	__u8 ttl;
	__u8 protocol;
	__u16 checksum;
	__be32 src;
	__be32 dst;
};

#define IPV4_NO_OPTIONS 0x45
#define IPV4_IS_FRAGMENT bpf_htons(0x3fff)

struct ipv6 {
	__u8 version_class;
	__u8 flow[3];
	__be16 length;
	__u8 next_header;
	__u8 hop_limit;
	__be32 src[4];
	__be32 dst[4];
};

// Label stack entries (RFC 3032 section 2.1), in host byte order.
#define LSE_LEN 4
#define LSE_TTL 0xff
#define LSE_BOTTOM 0x100
#define LSE_TC 0xe00
#define LSE_TC_SHIFT 9
#define LSE_LABEL_SHIFT 12

#define LABEL_IPV4_NULL 0
#define LABEL_ROUTER_ALERT 1
#define LABEL_IPV6_NULL 2
#define LABEL_MIN_UNRESERVED 16

static __always_inline void *frame_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

static __always_inline void *frame_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

static __always_inline __u32 frame_length(const struct xdp_md *ctx)
{
	return frame_end(ctx) - frame_start(ctx);
}

// The addresses are moved in two words, whose alignment the supported processors ignore.
static __always_inline bool is_sent_to(const struct eth *eth, __u64 mac)
{
	return !((*(const __u64 *)eth ^ mac) << 16);
}

static __always_inline void put_macs(struct eth *eth, __u64 dst, __u64 src)
{
	*(__u64 *)eth = (dst & MAC_MASK) | src << 48;
	((__u32 *)eth)[2] = src >> 16;
}

// ip_type returns the EtherType of the IP header at p, or 0 if there is none.
static __always_inline __be16 ip_type(const __u8 *p, const void *end)
{
	if ((void *)p + sizeof(struct ipv4) > end)
		return 0;
	if (*p >> 4 == 4)
		return ETH_IPV4;
	if (*p >> 4 == 6 && (void *)p + sizeof(struct ipv6) <= end)
		return ETH_IPV6;
	return 0;
}
