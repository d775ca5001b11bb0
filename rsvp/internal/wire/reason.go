package wire

import "fmt"

// ErrorCode is the broad kind of an error.
type ErrorCode uint8

// The codes of RFC 2205 appendix B, RFC 3209, 3270, 4124, 5284 and 5710. RFC
// 2961 adds none: a router without it answers CodeUnknownClass.
const (
	CodeConfirmation           ErrorCode = 0
	CodeAdmissionControl       ErrorCode = 1
	CodePolicyControl          ErrorCode = 2
	CodeNoPath                 ErrorCode = 3
	CodeNoSender               ErrorCode = 4
	CodeConflictingStyle       ErrorCode = 5
	CodeUnknownStyle           ErrorCode = 6
	CodeConflictingDestPorts   ErrorCode = 7
	CodeConflictingSenderPorts ErrorCode = 8
	CodeServicePreempted       ErrorCode = 12
	CodeUnknownClass           ErrorCode = 13
	CodeUnknownCType           ErrorCode = 14
	CodeAPI                    ErrorCode = 20
	CodeTrafficControl         ErrorCode = 21
	CodeTrafficControlSystem   ErrorCode = 22
	CodeRSVPSystem             ErrorCode = 23
	CodeRoutingProblem         ErrorCode = 24
	CodeNotify                 ErrorCode = 25
	CodeDiffserv               ErrorCode = 27
	CodeDiffservTE             ErrorCode = 28
	CodeUserError              ErrorCode = 33
	CodeReroute                ErrorCode = 34
)

var codeNames = map[ErrorCode]string{
	CodeConfirmation:           "confirmation",
	CodeAdmissionControl:       "admission control failure",
	CodePolicyControl:          "policy control failure",
	CodeNoPath:                 "no path state for this reservation",
	CodeNoSender:               "no sender for this reservation",
	CodeConflictingStyle:       "conflicting reservation style",
	CodeUnknownStyle:           "unknown reservation style",
	CodeConflictingDestPorts:   "conflicting destination ports",
	CodeConflictingSenderPorts: "conflicting sender ports",
	CodeServicePreempted:       "service preempted",
	CodeUnknownClass:           "unknown object class",
	CodeUnknownCType:           "unknown object C-Type",
	CodeAPI:                    "API error",
	CodeTrafficControl:         "traffic control error",
	CodeTrafficControlSystem:   "traffic control system error",
	CodeRSVPSystem:             "RSVP system error",
	CodeRoutingProblem:         "routing problem",
	CodeNotify:                 "notification",
	CodeDiffserv:               "Diffserv error",
	CodeDiffservTE:             "Diffserv-TE error",
	CodeUserError:              "an error of the vendor's own",
	CodeReroute:                "reroute requested",
}

func (c ErrorCode) String() string { return nameOf(codeNames, c, "error code") }

// Reason is an error code with its value, which means nothing without it.
type Reason uint32

// NewReason pairs a code and a value.
func NewReason(c ErrorCode, value uint16) Reason { return Reason(c)<<16 | Reason(value) }

// Code returns the error code.
func (r Reason) Code() ErrorCode { return ErrorCode(r >> 16) }

// Value returns the error value.
func (r Reason) Value() uint16 { return uint16(r) }

const (
	admission = Reason(CodeAdmissionControl) << 16
	policy    = Reason(CodePolicyControl) << 16
	traffic   = Reason(CodeTrafficControl) << 16
	routing   = Reason(CodeRoutingProblem) << 16
	notify    = Reason(CodeNotify) << 16
)

// The reasons of RFC 2205 appendix B.
const (
	DelayBoundUnmet      = admission | 1
	BandwidthUnavailable = admission | 2
	MTUTooLarge          = admission | 3
	NoPath               = Reason(CodeNoPath) << 16
	NoSender             = Reason(CodeNoSender) << 16
	UnknownStyle         = Reason(CodeUnknownStyle) << 16
	ServiceConflict      = traffic | 1
	ServiceUnsupported   = traffic | 2
	BadFlowspec          = traffic | 3
	BadTSpec             = traffic | 4
	BadAdspec            = traffic | 5
)

// The reasons of RFC 3209 section 7.3, with RFC 2750's for policy, RFC 3473's
// for label sets and RFC 5710's for maintenance.
const (
	PolicyRejected         = policy | 3
	FlowPreempted          = policy | 5
	BadExplicitRoute       = routing | 1
	BadStrictNode          = routing | 2
	BadLooseNode           = routing | 3
	BadInitialSubobject    = routing | 4
	NoRoute                = routing | 5
	UnacceptableLabel      = routing | 6
	RoutingLoop            = routing | 7
	NonRSVPRouter          = routing | 8
	LabelAllocationFailure = routing | 9
	UnsupportedL3PID       = routing | 10
	BadLabelSet            = routing | 11
	RROTooLarge            = notify | 1
	RRONotification        = notify | 2
	TunnelLocallyRepaired  = notify | 3 // RFC 4090 section 6.5.1
	LinkMaintenance        = notify | 7
	NodeMaintenance        = notify | 8
)

// The reasons of RFC 3473 section 13.2 and RFC 7551 section 6.3.
const (
	UnsupportedSwitching = routing | 12
	UnsupportedEncoding  = routing | 14
	ReverseLSPFailure    = admission | 6
)

// The reasons of RFC 4875 section 20.3.
const (
	UnableToBranch           = routing | 23
	UnsupportedLSPIntegrity  = routing | 24
	RemergeDetected          = routing | 25
	RemergeParameterMismatch = routing | 26
	EROResultedInRemerge     = routing | 27
)

var reasonNames = map[Reason]string{
	DelayBoundUnmet:          "delay bound cannot be met",
	BandwidthUnavailable:     "requested bandwidth unavailable",
	MTUTooLarge:              "packet size exceeds the interface MTU",
	ServiceConflict:          "conflicting services",
	ServiceUnsupported:       "service unsupported",
	BadFlowspec:              "bad FLOWSPEC",
	BadTSpec:                 "bad TSPEC",
	BadAdspec:                "bad ADSPEC",
	PolicyRejected:           "rejected by policy",
	FlowPreempted:            "preempted",
	BadExplicitRoute:         "bad explicit route",
	BadStrictNode:            "bad strict hop",
	BadLooseNode:             "bad loose hop",
	BadInitialSubobject:      "the explicit route does not start at this router",
	NoRoute:                  "no route to the destination",
	UnacceptableLabel:        "unacceptable label",
	RoutingLoop:              "the recorded route shows a loop",
	NonRSVPRouter:            "a router without RSVP is in the path",
	LabelAllocationFailure:   "no label could be allocated",
	UnsupportedL3PID:         "unsupported payload type",
	BadLabelSet:              "no usable label in the label set",
	RROTooLarge:              "the recorded route is too large for the MTU",
	RRONotification:          "the recorded route was dropped on the way back",
	TunnelLocallyRepaired:    "tunnel locally repaired",
	LinkMaintenance:          "a link needs maintenance",
	NodeMaintenance:          "a router needs maintenance",
	UnsupportedSwitching:     "unsupported switching type",
	UnsupportedEncoding:      "unsupported encoding",
	ReverseLSPFailure:        "the reverse LSP has failed",
	UnableToBranch:           "unable to branch",
	UnsupportedLSPIntegrity:  "LSP integrity unsupported",
	RemergeDetected:          "branches of the tree merge again",
	RemergeParameterMismatch: "merging branches have different parameters",
	EROResultedInRemerge:     "the explicit route makes branches merge again",
}

// String gives the reason in words.
func (r Reason) String() string {
	code, value := r.Code(), r.Value()
	switch name, ok := reasonNames[r]; {
	case ok:
		return code.String() + ": " + name
	case code == CodeUnknownClass, code == CodeUnknownCType:
		return fmt.Sprintf("%v: %v", code, Kind{Class(value >> 8), uint8(value)})
	case value == 0:
		return code.String()
	default:
		return fmt.Sprintf("%v: value %d", code, value)
	}
}
