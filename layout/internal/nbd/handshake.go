package nbd

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"net"
	"time"
)

// The words of the fixed newstyle handshake.
const (
	greetingMagic    = 0x4e42444d41474943 // NBDMAGIC
	optionMagic      = 0x49484156454f5054 // IHAVEOPT
	optionReplyMagic = 0x3e889045565a9

	flagFixedNewstyle = 1 << 0

	optStartTLS = 5
	optGo       = 7

	repAck   = 1
	repInfo  = 3
	repError = 1 << 31

	infoExport    = 0
	infoBlockSize = 3
)

// Transmission flags.
const (
	flagReadOnly  = 1 << 1
	flagSendFlush = 1 << 2
	flagSendFUA   = 1 << 3
)

const (
	// maxPayload is the largest request that every server takes by default.
	maxPayload = 32 << 20
	// maxReplies bounds the replies to one option.
	maxReplies = 64
)

var refusals = map[uint32]string{
	repError | 1: "it does not support that",
	repError | 2: "its policy forbids that",
	repError | 5: "it requires TLS: use nbds://",
	repError | 6: "it has no such export",
	repError | 7: "it is shutting down",
}

var be = binary.BigEndian

// An export is what the server says of the disk.
type export struct {
	size       int64
	flags      uint16
	minBlock   int
	maxPayload int
}

// dial connects to an export and returns the connection, ready for requests.
func dial(ctx context.Context, a Address) (*conn, error) {
	dialer := net.Dialer{Timeout: a.timeout}
	socket, err := dialer.DialContext(ctx, a.Network, a.Target)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	_ = socket.SetDeadline(time.Now().Add(a.timeout)) // It fails only once closed.
	stream, e, err := negotiate(socket, a)
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	_ = socket.SetDeadline(time.Time{})
	return newConn(socket, stream, e, a.timeout), nil
}

// negotiate returns the stream to go on with, which may be TLS over the first.
func negotiate(stream net.Conn, a Address) (net.Conn, export, error) {
	if err := greet(stream); err != nil {
		return nil, export{}, err
	}
	if a.secure {
		config, err := a.tlsConfig()
		if err == nil {
			err = option(stream, optStartTLS, nil, func([]byte) {})
		}
		if err == nil {
			secured := tls.Client(stream, config)
			stream, err = secured, secured.Handshake()
		}
		if err != nil {
			return nil, export{}, fmt.Errorf("starting TLS: %w", err)
		}
	}
	e, err := choose(stream, a.Export)
	if err != nil {
		return nil, export{}, fmt.Errorf("opening export %q: %w", a.Export, err)
	}
	return stream, e, nil
}

func greet(stream io.ReadWriter) error {
	var greeting struct {
		Magic, Style uint64
		Flags        uint16
	}
	switch err := binary.Read(stream, be, &greeting); {
	case err != nil:
		return fmt.Errorf("no greeting from an NBD server: %w", err)
	case greeting.Magic != greetingMagic:
		return errors.New("not an NBD server")
	case greeting.Style != optionMagic || greeting.Flags&flagFixedNewstyle == 0:
		return errors.New("the server is too old: it lacks the fixed newstyle handshake")
	}
	return binary.Write(stream, be, uint32(flagFixedNewstyle))
}

// choose selects an export and asks for its limits.
func choose(stream io.ReadWriter, name string) (export, error) {
	request := append(be.AppendUint32(nil, uint32(len(name))), name...)
	request = be.AppendUint16(be.AppendUint16(request, 1), infoBlockSize)
	e := export{size: -1, minBlock: 1, maxPayload: maxPayload}
	err := option(stream, optGo, request, func(info []byte) {
		switch {
		case len(info) == 12 && be.Uint16(info) == infoExport:
			e.size, e.flags = int64(min(be.Uint64(info[2:]), math.MaxInt64)), be.Uint16(info[10:])
		case len(info) == 14 && be.Uint16(info) == infoBlockSize:
			e.minBlock, e.maxPayload = int(be.Uint32(info[2:])), int(min(be.Uint32(info[10:]), maxPayload))
		}
	})
	switch {
	case err != nil:
		return e, err
	case e.size < 0:
		return e, errors.New("the server did not give its size")
	case bits.OnesCount(uint(e.minBlock)) != 1 || e.maxPayload < e.minBlock:
		return e, fmt.Errorf("the server's block sizes of %d to %d bytes make no sense", e.minBlock, e.maxPayload)
	case e.minBlock > Alignment:
		return e, fmt.Errorf("its blocks have %d bytes, and at most %d are supported", e.minBlock, Alignment)
	}
	e.maxPayload -= e.maxPayload % e.minBlock
	return e, nil
}

// option sends an option and hands each piece of information in the answer to info.
func option(stream io.ReadWriter, code uint32, data []byte, info func([]byte)) error {
	request := be.AppendUint32(be.AppendUint32(be.AppendUint64(nil, optionMagic), code), uint32(len(data)))
	if _, err := stream.Write(append(request, data...)); err != nil {
		return err
	}
	for range maxReplies {
		var reply struct {
			Magic                uint64
			Option, Type, Length uint32
		}
		if err := binary.Read(stream, be, &reply); err != nil {
			return err
		}
		if reply.Magic != optionReplyMagic || reply.Option != code || reply.Length > 2*maxString {
			return errProtocol
		}
		body := make([]byte, reply.Length)
		switch _, err := io.ReadFull(stream, body); {
		case err != nil:
			return err
		case reply.Type == repAck:
			return nil
		case reply.Type != repInfo:
			return refusal(reply.Type, body)
		}
		info(body)
	}
	return errProtocol
}

func refusal(code uint32, message []byte) error {
	reason, known := refusals[code]
	if !known {
		reason = fmt.Sprintf("reply %#x", code)
	}
	if len(message) > 0 {
		reason += fmt.Sprintf(" (%q)", message)
	}
	return errors.New("the server refuses: " + reason)
}
