package wire

import (
	"bytes"
	"fmt"
)

// objectHeaderLen is the size of an object's header (RFC 2205 section 3.1.2).
const objectHeaderLen = 4

// Object is one object of a message. Decode returns values, never pointers.
type Object interface {
	// Kind returns the class and C-Type that the object is sent with.
	Kind() Kind
	// AppendBody appends what follows the object's header. AppendObject pads
	// it to whole words.
	AppendBody(b []byte) []byte
}

// Kind names an object's format.
type Kind struct {
	Class Class
	CType uint8
}

func (k Kind) String() string { return fmt.Sprintf("%v, C-Type %d", k.Class, k.CType) }

// Unknown is an object of a class or a C-Type that this package does not know.
type Unknown struct {
	Class Class
	CType uint8
	Body  string
}

// Kind implements Object.
func (o Unknown) Kind() Kind { return Kind{o.Class, o.CType} }

// AppendBody implements Object.
func (o Unknown) AppendBody(b []byte) []byte { return append(b, o.Body...) }

// Rule returns what to do with the object. An unknown C-Type of a known class
// rejects the message (RFC 2205 section 3.10), except in the classes that a
// router is free not to implement: there the class number decides, as it
// would in a router that had never heard of them.
func (o Unknown) Rule() Rule { return o.Class.Rule() }

// Reason returns the error with which to reject the object.
func (o Unknown) Reason() Reason {
	code := CodeUnknownClass
	if o.Class.Known() {
		code = CodeUnknownCType
	}
	return NewReason(code, uint16(o.Class)<<8|uint16(o.CType))
}

// Null is the NULL object, which may appear anywhere and means nothing.
type Null struct {
	CType uint8
	Body  string
}

// Kind implements Object.
func (o Null) Kind() Kind { return Kind{ClassNull, o.CType} }

// AppendBody implements Object.
func (o Null) AppendBody(b []byte) []byte { return append(b, o.Body...) }

// AppendObject appends o with its header.
func AppendObject(b []byte, o Object) []byte {
	start, k := len(b), o.Kind()
	b = pad(o.AppendBody(append(b, 0, 0, byte(k.Class), k.CType)), start)
	putLength(b[start:], len(b)-start)
	return b
}

// Equal reports whether two objects encode alike. Unlike ==, it is safe for
// objects that hold a list. Either may be nil.
func Equal(a, b Object) bool {
	if a == nil || b == nil {
		return a == b
	}
	buf := scratch.Get().(*[]byte)
	defer scratch.Put(buf)
	first := AppendObject((*buf)[:0], a)
	*buf = AppendObject(first, b)
	return bytes.Equal(first, (*buf)[len(first):])
}

// A format says how to decode one kind of object.
type format struct {
	ctype uint8
	// The body has size bytes, then any number of items of step bytes.
	size, step int
	// decode gets a body of a valid length. It returns nil if that is malformed.
	decode func(body []byte) Object
}

func (f format) fits(n int) bool {
	return n == f.size || n > f.size && f.step > 0 && (n-f.size)%f.step == 0
}

// formats holds every format that Decode knows, by class.
var formats = [256][]format{
	ClassSession:        {{1, 8, 0, decodeIPSession}, {7, 12, 0, decodeLSPSession}, {13, 12, 0, decodeP2MPSession}},
	ClassSenderTemplate: {{1, 8, 0, decodeIPSender}, {7, 8, 0, decodeLSPSender}, {12, 16, 0, decodeP2MPSender}},
	ClassFilterSpec:     {{1, 8, 0, decodeIPFilter}, {7, 8, 0, decodeLSPFilter}, {12, 16, 0, decodeP2MPFilter}},
	ClassS2LSubLSP:      {{1, 4, 0, decodeS2LSubLSP}},

	ClassHop:         {{1, 8, 0, decodeHop}},
	ClassTimeValues:  {{1, 4, 0, decodeTimeValues}},
	ClassErrorSpec:   {{1, 8, 0, decodeErrorSpec}, {3, 8, 4, decodeErrorSpec}},
	ClassScope:       {{1, 0, 4, decodeScope}},
	ClassStyle:       {{1, 4, 0, decodeStyle}},
	ClassPolicyData:  {{1, 0, 4, decodePolicyData}},
	ClassResvConfirm: {{1, 4, 0, decodeResvConfirm}},

	ClassSenderTSpec: {{2, 4, 4, decodeSenderTSpec}},
	ClassFlowspec:    {{2, 4, 4, decodeFlowspec}},
	ClassAdspec:      {{2, 4, 4, decodeAdspec}},

	ClassLabel:            {{1, 4, 0, decodeLabel}, {2, 4, 4, decodeGeneralized[GeneralizedLabel]}},
	ClassLabelRequest:     {{1, 4, 0, decodeLabelRequest}, {4, 4, 0, decodeGeneralizedLabelRequest}},
	ClassSessionAttribute: {{7, 4, 4, decodeSessionAttribute}, {1, 16, 4, decodeSessionAttributeRA}},
	ClassClassType:        {{1, 4, 0, decodeClassType}},
	ClassAssociation:      {{1, 8, 0, decodeAssociation}},
	ClassFastReroute:      {{1, 20, 0, decodeFastReroute}, {7, 16, 0, decodeFastReroute}},
	ClassDetour:           {{7, 0, 8, decodeDetour}},

	ClassUpstreamLabel:      {{2, 4, 4, decodeGeneralized[UpstreamLabel]}},
	ClassAcceptableLabelSet: {{1, 4, 4, decodeAcceptableLabelSet}},
	ClassReverseLSP:         {{1, 0, 4, decodeReverseLSP}},

	ClassExplicitRoute:          {{1, 0, 4, decodeERO}},
	ClassRecordRoute:            {{1, 0, 4, decodeRRO}},
	ClassSecondaryExplicitRoute: {{2, 0, 4, decodeSERO}},
	ClassSecondaryRecordRoute:   {{2, 0, 4, decodeSRRO}},

	ClassHello:         {{1, 8, 0, decodeHelloRequest}, {2, 8, 0, decodeHelloAck}},
	ClassRecoveryLabel: {{1, 4, 0, decodeRecoveryLabel}, {2, 4, 0, decodeGeneralizedRecoveryLabel}},
	ClassRestartCap:    {{1, 8, 0, decodeRestartCap}},
	ClassCapability:    {{1, 4, 0, decodeCapability}},
	ClassMessageID:     {{1, 8, 0, decodeMessageID}},
	ClassMessageIDAck:  {{1, 8, 0, decodeMessageIDAck}, {2, 8, 0, decodeMessageIDNack}},
	ClassMessageIDList: {{1, 4, 4, decodeMessageIDList}, {2, 4, 8, decodeSourceList}, {4, 4, 12, decodeMulticastList}},
	ClassIntegrity:     {{1, integrityFixedLen, 4, decodeIntegrity}},
	ClassChallenge:     {{1, 16, 0, decodeChallenge}},
}

func kindOf(obj []byte) Kind { return Kind{Class(obj[2]), obj[3]} }

// cutObject splits the first object off b, which is one or more whole words.
func cutObject(b []byte) (obj, rest []byte, err error) {
	n := int(be.Uint16(b))
	if n < objectHeaderLen || n%4 != 0 || n > len(b) {
		return nil, nil, fmt.Errorf("%w: %v has length %d where %d bytes remain", ErrObject, kindOf(b), n, len(b))
	}
	return b[:n:n], b[n:], nil
}

func decodeObjects(b []byte) ([]Object, error) {
	var few [24]Object // on the stack, so that the result is allocated once
	objects := few[:0]
	for len(b) > 0 {
		raw, rest, err := cutObject(b)
		if err != nil {
			return nil, err
		}
		o, err := decodeObject(kindOf(raw), raw[objectHeaderLen:])
		if err != nil {
			return nil, err
		}
		objects, b = append(objects, o), rest
	}
	return append([]Object(nil), objects...), nil
}

func decodeObject(k Kind, body []byte) (Object, error) {
	if k.Class == ClassNull {
		return Null{k.CType, string(body)}, nil
	}
	for _, f := range formats[k.Class] {
		if f.ctype != k.CType {
			continue
		}
		if !f.fits(len(body)) {
			return nil, fmt.Errorf("%w: %v cannot have length %d", ErrObject, k, objectHeaderLen+len(body))
		}
		if o := f.decode(body); o != nil {
			return o, nil
		}
		return nil, fmt.Errorf("%w: %v has a missing or ill-sized part", ErrObject, k)
	}
	return Unknown{k.Class, k.CType, string(body)}, nil
}
