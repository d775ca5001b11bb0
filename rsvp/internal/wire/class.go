package wire

// Class is an object's Class-Num.
type Class uint8

// The classes that this package knows.
const (
	ClassNull                   Class = 0
	ClassSession                Class = 1
	ClassHop                    Class = 3
	ClassIntegrity              Class = 4
	ClassTimeValues             Class = 5
	ClassErrorSpec              Class = 6
	ClassScope                  Class = 7
	ClassStyle                  Class = 8
	ClassFlowspec               Class = 9
	ClassFilterSpec             Class = 10
	ClassSenderTemplate         Class = 11
	ClassSenderTSpec            Class = 12
	ClassAdspec                 Class = 13
	ClassPolicyData             Class = 14
	ClassResvConfirm            Class = 15
	ClassLabel                  Class = 16
	ClassLabelRequest           Class = 19
	ClassExplicitRoute          Class = 20
	ClassRecordRoute            Class = 21
	ClassHello                  Class = 22
	ClassMessageID              Class = 23
	ClassMessageIDAck           Class = 24
	ClassMessageIDList          Class = 25
	ClassRecoveryLabel          Class = 34
	ClassUpstreamLabel          Class = 35
	ClassS2LSubLSP              Class = 50
	ClassDetour                 Class = 63
	ClassChallenge              Class = 64
	ClassClassType              Class = 66
	ClassAcceptableLabelSet     Class = 130
	ClassRestartCap             Class = 131
	ClassCapability             Class = 134
	ClassAssociation            Class = 199
	ClassSecondaryExplicitRoute Class = 200
	ClassSecondaryRecordRoute   Class = 201
	ClassReverseLSP             Class = 203
	ClassFastReroute            Class = 205
	ClassSessionAttribute       Class = 207
)

var classNames = map[Class]string{
	ClassNull: "NULL", ClassSession: "SESSION", ClassHop: "RSVP_HOP", ClassIntegrity: "INTEGRITY",
	ClassTimeValues: "TIME_VALUES", ClassErrorSpec: "ERROR_SPEC", ClassScope: "SCOPE",
	ClassStyle: "STYLE", ClassFlowspec: "FLOWSPEC", ClassFilterSpec: "FILTER_SPEC",
	ClassSenderTemplate: "SENDER_TEMPLATE", ClassSenderTSpec: "SENDER_TSPEC", ClassAdspec: "ADSPEC",
	ClassPolicyData: "POLICY_DATA", ClassResvConfirm: "RESV_CONFIRM", ClassLabel: "LABEL",
	ClassLabelRequest: "LABEL_REQUEST", ClassExplicitRoute: "EXPLICIT_ROUTE",
	ClassRecordRoute: "RECORD_ROUTE", ClassHello: "HELLO", ClassMessageID: "MESSAGE_ID",
	ClassMessageIDAck: "MESSAGE_ID_ACK", ClassMessageIDList: "MESSAGE_ID_LIST",
	ClassS2LSubLSP: "S2L_SUB_LSP", ClassDetour: "DETOUR", ClassChallenge: "CHALLENGE",
	ClassClassType: "CLASSTYPE", ClassRestartCap: "RESTART_CAP", ClassRecoveryLabel: "RECOVERY_LABEL", ClassCapability: "CAPABILITY",
	ClassAssociation: "ASSOCIATION", ClassSecondaryExplicitRoute: "SECONDARY_EXPLICIT_ROUTE",
	ClassSecondaryRecordRoute: "SECONDARY_RECORD_ROUTE", ClassFastReroute: "FAST_REROUTE",
	ClassSessionAttribute: "SESSION_ATTRIBUTE", ClassUpstreamLabel: "UPSTREAM_LABEL",
	ClassAcceptableLabelSet: "ACCEPTABLE_LABEL_SET", ClassReverseLSP: "REVERSE_LSP",
}

func (c Class) String() string { return nameOf(classNames, c, "class") }

// Known reports whether this package decodes some C-Type of the class.
func (c Class) Known() bool {
	_, ok := classNames[c]
	return ok
}

// Rule is what a router does with an object that it does not implement.
type Rule uint8

// The rules of RFC 2205 section 3.10.
const (
	Reject  Rule = iota // refuse the whole message with an error
	Ignore              // drop the object silently
	Forward             // keep the object with the state and pass it on unchanged
)

var ruleNames = map[Rule]string{Reject: "reject", Ignore: "ignore", Forward: "forward"}

func (r Rule) String() string { return nameOf(ruleNames, r, "rule") }

// Rule returns what the class number asks of a router that does not implement
// the class, whether or not this package can decode it.
func (c Class) Rule() Rule {
	switch {
	case c >= 0b1100_0000:
		return Forward
	case c >= 0b1000_0000, c == ClassNull:
		return Ignore
	default:
		return Reject
	}
}
