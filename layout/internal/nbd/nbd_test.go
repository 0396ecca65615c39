package nbd

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"
)

var addresses = map[string][3]string{
	"nbd://node":                       {"tcp", "node:10809", ""},
	"NBD://node:99/a%20b/c?timeout=1s": {"tcp", "node:99", "a b/c"},
	"nbds://[::1]/x?tls-hostname=node": {"tcp", "[::1]:10809", "x"},
	"nbd+unix:///x?socket=/run/s":      {"unix", "/run/s", "x"},
	"nbd://":                           {},
	"nbd://node:port":                  {},
	"nbd://user@node":                  {},
	"nbd+vsock://1":                    {},
	"nbd+unix:///x":                    {},
	"nbd+unix://node?socket=/run/s":    {},
	"nbd://node?socket=/run/s":         {},
	"nbd://node?tls-certificates=/etc": {}, // It would not be encrypted.
	"nbd://node?timeout=0s":            {},
	"nbd://node?reconnect=soon":        {},
}

func TestParseAddress(t *testing.T) {
	for uri, want := range addresses {
		a, err := ParseAddress(uri)
		if got := [3]string{a.Network, a.Target, a.Export}; err == nil && got != want || (err == nil) != (want[0] != "") {
			t.Errorf("%s gives %q, %v; want %q", uri, got, err, want)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	for uri := range addresses {
		f.Add(uri)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		if a, err := ParseAddress(uri); err == nil && (!IsAddress(uri) || a.Network == "" || a.Target == "" || a.timeout <= 0) {
			t.Errorf("%q gives %+v", uri, a)
		}
	})
}

// A script is a server that says fixed bytes, whatever it is told.
type script struct {
	net.Conn
	says io.Reader
}

func (s script) Read(p []byte) (int, error) { return s.says.Read(p) }
func (script) Write(p []byte) (int, error)  { return len(p), nil }
func (script) Close() error                 { return nil }

func FuzzServer(f *testing.F) {
	reply := func(b []byte, kind uint32, body string) []byte {
		b = be.AppendUint32(be.AppendUint32(be.AppendUint64(b, optionReplyMagic), optGo), kind)
		return append(be.AppendUint32(b, uint32(len(body))), body...)
	}
	session := reply([]byte("NBDMAGICIHAVEOPT\x00\x01"), repInfo, "\x00\x00\x00\x00\x00\x00\x04\x00\x00\x00\x00\x05")
	session = reply(reply(session, repInfo, "\x00\x03\x00\x00\x00\x01\x00\x00\x00\x04\x00\x00\x00\x04"), repAck, "")
	f.Add(append(be.AppendUint64(be.AppendUint32(be.AppendUint32(session, replyMagic), 0), 1), "data"...))
	f.Fuzz(func(t *testing.T, says []byte) {
		stream, e, err := negotiate(script{says: bytes.NewReader(says)}, Address{})
		if err != nil {
			return
		}
		if e.size < 0 || e.maxPayload <= 0 || e.maxPayload > maxPayload || Alignment%e.minBlock != 0 {
			t.Fatalf("accepted %+v", e)
		}
		c := &conn{export: e, socket: stream, stream: stream, timeout: time.Hour, ended: make(chan struct{}), pending: map[uint64]*call{}}
		data := make([]byte, 4)
		call := c.send(cmdRead, payload{[][]byte{data}, len(data)}, 0)
		c.receive()
		if err := <-call.done; err == nil && !bytes.Contains(says, data) {
			t.Errorf("read %q, which the server never sent", data)
		}
	})
}
