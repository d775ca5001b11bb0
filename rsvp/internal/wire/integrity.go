package wire

import (
	"crypto/hmac"
	"fmt"
	"hash"
)

// KeyID names a key among those of one sender.
type KeyID uint64

// maxKeyID is the largest key identifier, and the mask of the bits that are sent.
const maxKeyID KeyID = 1<<48 - 1

const (
	// The Handshake Flag is bit 0, the most significant. Some count from the
	// other end, Wireshark for one, so either is accepted.
	handshakeBit  = 0x80
	handshakeMask = handshakeBit | 0x01

	integrityFixedLen = 16 // the body up to the digest

	// IntegrityLen is the size of an INTEGRITY object less its digest.
	IntegrityLen = objectHeaderLen + integrityFixedLen
)

// Integrity authenticates a message (RFC 2747 section 2.1).
type Integrity struct {
	// Handshake says that the sender answers an Integrity Challenge.
	Handshake bool
	KeyID     KeyID
	Sequence  uint64
	Digest    string
}

// Kind implements Object.
func (Integrity) Kind() Kind { return Kind{ClassIntegrity, 1} }

// AppendBody implements Object.
func (o Integrity) AppendBody(b []byte) []byte {
	b = be.AppendUint64(b, uint64(bitIf(o.Handshake, handshakeBit))<<56|uint64(o.KeyID&maxKeyID))
	return append(be.AppendUint64(b, o.Sequence), o.Digest...)
}

func keyIDAt(b []byte) KeyID { return KeyID(be.Uint64(b)) & maxKeyID }

func decodeIntegrity(b []byte) Object {
	return Integrity{b[0]&handshakeMask != 0, keyIDAt(b), be.Uint64(b[8:]), string(b[integrityFixedLen:])}
}

// Challenge asks a sender to prove its sequence number (RFC 2747 section 4.3).
type Challenge struct {
	KeyID  KeyID
	Cookie uint64
}

// Kind implements Object.
func (Challenge) Kind() Kind { return Kind{ClassChallenge, 1} }

// AppendBody implements Object.
func (o Challenge) AppendBody(b []byte) []byte {
	return be.AppendUint64(be.AppendUint64(b, uint64(o.KeyID&maxKeyID)), o.Cookie)
}

func decodeChallenge(b []byte) Object { return Challenge{keyIDAt(b), be.Uint64(b[8:])} }

// Sign appends to b the encoded message msg with an INTEGRITY object added after
// its header (RFC 2747 section 4.1). The object is in, with the digest that mac
// gives; mac is a keyed hash such as hmac.New returns, and is reset first. msg
// must have no INTEGRITY yet and must not overlap the room left in b. Of a
// Bundle, sign the sub-messages (RFC 2961 section 3.1).
func Sign(b, msg []byte, in Integrity, mac hash.Hash) []byte {
	start := len(b)
	b = append(b, msg[:HeaderLen]...)
	in.Digest = ""
	b = AppendObject(b, in)
	digest := len(b)
	b = append(b, make([]byte, mac.Size())...)
	putLength(b[start+HeaderLen:], IntegrityLen+mac.Size())
	b = append(b, msg[HeaderLen:]...)

	signed := b[start:]
	putLength(signed[lengthOffset:], len(signed))
	be.PutUint16(signed[checksumOffset:], 0)
	mac.Reset()
	mac.Write(signed)
	mac.Sum(b[:digest]) // in place
	Seal(signed)
	return b
}

// Verify checks the digest of an encoded message (RFC 2747 section 4.2) with a
// keyed hash, which it resets first. It does not change msg, and does not judge
// the sequence number.
func Verify(msg []byte, mac hash.Hash) error {
	start, end, err := locateIntegrity(msg)
	if err != nil {
		return err
	}
	digest := start + IntegrityLen
	buf := scratch.Get().(*[]byte)
	defer scratch.Put(buf)
	*buf = append((*buf)[:0], msg...)
	blank := *buf
	be.PutUint16(blank[checksumOffset:], 0)
	clear(blank[digest:end])
	mac.Reset()
	mac.Write(blank)
	*buf = mac.Sum(blank[:0])
	if !hmac.Equal(*buf, msg[digest:end]) {
		return ErrDigest
	}
	return nil
}

// locateIntegrity returns the bounds of a message's first INTEGRITY object. It
// should follow the header, but the digest covers it wherever it is.
func locateIntegrity(msg []byte) (start, end int, err error) {
	if err := checkHeader(msg); err != nil {
		return 0, 0, err
	}
	objects := msg[HeaderLen:]
	if MessageType(msg[typeOffset]) == MsgBundle {
		objects = bundleIntegrity(msg)
	}
	for start = HeaderLen; len(objects) > 0; {
		var obj []byte
		if obj, objects, err = cutObject(objects); err != nil {
			return 0, 0, err
		}
		if kindOf(obj) == (Integrity{}).Kind() {
			if len(obj) < IntegrityLen {
				return 0, 0, fmt.Errorf("%w: INTEGRITY of length %d", ErrObject, len(obj))
			}
			return start, start + len(obj), nil
		}
		start += len(obj)
	}
	return 0, 0, ErrNoIntegrity
}
